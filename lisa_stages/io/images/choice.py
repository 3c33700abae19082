"""Which of a file's arrays is the image."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from math import prod

from lisa_stages.common.calibration import Calibration
from lisa_stages.common.limits import SMALLEST_SIDE
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import Entry

_DERIVED_NAME = re.compile(r"thumb|preview|fft|fourier|power.?spectrum|diffractogram", re.I)
# Of several detectors, the one whose contrast is plainest to read. Each is tried if the last fails.
_DETECTORS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(^|/)haadf(/\d+)?$",
        r"(?<![a-z])haadf(?![a-z])",
        r"(^|/)[lm]?adf(/\d+)?$",
        r"(^|/)idpc(/\d+)?$",
    )
]
# An unnamed preview is at most this wide, and has under this share of the image's pixels.
_PREVIEW_SIDE = 256
_PREVIEW_SHARE = 0.25
# A message stays one readable line.
_MOST_LISTED = 20


def choose(entries: list[Entry], dataset: str | None) -> Entry:
    """The entry that `dataset` names, or else the only one that can be the image."""
    entries = _with_unique_names(entries)
    if dataset is not None:
        entries = _named_channels(entries, dataset) or entries
    if dataset is not None and any(entry.name for entry in entries):
        entries = [_named(entries, dataset)]
    images = [entry for entry in entries if not entry.refusal]
    mendable = next((entry for entry in entries if entry.remedy), None)
    if mendable and all(min(entry.shape) < SMALLEST_SIDE for entry in images):
        raise LisaError(f"it holds {mendable.refusal}; {mendable.remedy}")
    if not images:
        kinds = dict.fromkeys(str(entry.refusal) for entry in entries) or ["no array"]
        raise LisaError(
            f"it holds {' and '.join(kinds)}, not an image; give a 2-D image or a stack of them"
        )

    pictures = _narrowed(images, lambda entry: min(entry.shape) >= SMALLEST_SIDE)
    best = _narrowed(pictures, lambda entry: entry.preferred)
    best = _narrowed(best, lambda entry: not (entry.derived or _DERIVED_NAME.search(entry.name)))
    best = _narrowed(best, lambda entry: not _is_reciprocal(entry))
    largest = max(prod(entry.shape) for entry in best)
    best = _narrowed(best, lambda entry: not _is_preview(entry, largest))
    by_detector = ([it for it in best if name.search(it.name)] for name in _DETECTORS)
    if len(plainest := next(filter(None, by_detector), best)) == 1:
        best = plainest
    if len(best) > 1:
        raise LisaError(f"it holds {len(best)} images; set dataset to one of {_listed(best)}")

    chosen = best[0].noting(f"The file also holds {mendable.refusal}.") if mendable else best[0]
    if others := [entry for entry in pictures if entry is not best[0]]:
        note = f"Dataset {chosen.name!r} was used. The file also holds {_listed(others)}."
        return chosen.noting(note)
    return chosen


def _narrowed(entries: list[Entry], keep: Callable[[Entry], bool]) -> list[Entry]:
    return [entry for entry in entries if keep(entry)] or entries


def _is_reciprocal(entry: Entry) -> bool:
    calibration = entry.x and entry.y and Calibration.from_steps(entry.x, entry.y)
    return bool(calibration and calibration.reciprocal)


def _is_preview(entry: Entry, largest: int) -> bool:
    return max(entry.shape) <= _PREVIEW_SIDE and prod(entry.shape) < _PREVIEW_SHARE * largest


def _with_unique_names(entries: list[Entry]) -> list[Entry]:
    if len(entries) == 1:
        return entries
    counts = Counter(entry.name for entry in entries)
    return [
        entry
        if entry.name and counts[entry.name] == 1
        else replace(entry, name=f"{entry.name}/{number}".lstrip("/"))
        for number, entry in enumerate(entries)
    ]


def _named_channels(entries: list[Entry], dataset: str) -> list[Entry]:
    channels = (
        entry.channel(number)
        for entry in entries
        if _parts(dataset) not in _parts(entry.name)
        for number in range(len(entry.channels))
    )
    return [channel for channel in channels if _parts(dataset) in _parts(channel.name)]


def _named(entries: list[Entry], dataset: str) -> Entry:
    """The entry with that name, or with those parts in its name in any case: 'z', 'input.obs'."""
    exact = [entry for entry in entries if entry.name == dataset.strip("/")]
    alike = [entry for entry in entries if _parts(entry.name) == _parts(dataset)]
    partly = [entry for entry in entries if _parts(dataset) in _parts(entry.name)]
    images = _narrowed(partly, lambda entry: not entry.refusal)
    images = _narrowed(images, lambda entry: entry.preferred)
    matches = exact or alike or _narrowed(images, lambda entry: not entry.derived)
    if len(matches) == 1:
        return matches[0]
    choices = _listed(matches or _narrowed(entries, lambda entry: not entry.refusal))
    fault = "fits several arrays" if matches else "is not in it"
    raise LisaError(f"dataset {dataset!r} {fault}; set dataset to one of {choices}")


def _parts(name: str) -> str:
    return "/" + name.replace(".", "/").strip("/").casefold() + "/"


def _listed(entries: list[Entry]) -> str:
    names = ", ".join(repr(entry.name) for entry in entries[:_MOST_LISTED])
    more = len(entries) - _MOST_LISTED
    return f"{names} and {more} more" if more > 0 else names
