"""What the formats share: a scan's channels, and which of them is the height."""

import re
from collections.abc import Callable, Collection
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.common.limits import refuse_too_large
from lisa_stages.io.images.entry import Entry

# Titles are matched as words in lower case: `3-1 Z TraceUp` is `z trace up`.
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+")
_HEIGHT = r"(z|zsensor|height|topo[a-z]*)\b"
# Other signals that mention a height or are in metres, such as dI/dZ, and a second pass.
_NO_HEIGHT = re.compile(r"\b(err(or)?|gradient|deviation|d ?z|amp[a-z]*|defl[a-z]*|nap|second)\b")
_CURRENT = re.compile(r"((tip|tunnel[a-z]*) )?(current|it?)\b(?! d)")
_FREQUENCY_SHIFT = re.compile(r"\b(freq[a-z]* shift|d ?f)\b")
_BACKWARD = re.compile(r"\b(back(ward)?|bwd?|re ?trace|reverse|left)\b")
# A stored plane is straight to within its rounding, this share of its largest value.
_ROUNDING = 4 * float(np.finfo(np.float32).eps)
_LONGEST_HEADER = 2**20
# No instrument records more channels; a header that lists more is refused before they are built.
_MOST_CHANNELS = 1024


def scan(
    name: str,
    shape: tuple[int, int],
    x: Step | None,
    y: Step | None,
    read: Callable[[], np.ndarray],
) -> Entry:
    """One channel in one direction."""
    check_extent(1, *shape)
    return Entry(name, 1, shape, lambda _: np.array(read()), x, y)


def directed(channel: str, backward: bool) -> str:
    return f"{channel}/{'backward' if backward else 'forward'}"


def check_extent(channels: int, rows: int, columns: int) -> None:
    if min(channels, rows, columns) < 1 or channels > _MOST_CHANNELS:
        raise ValueError(f"its header gives {channels} channels of {columns} × {rows} pixels")
    refuse_too_large(rows, columns)


def mapped(path: Path, dtype: str, offset: int, shape: tuple[int, ...]) -> np.ndarray:
    """Numbers in a file, which must hold them all. None is read yet."""
    if not 0 <= offset <= path.stat().st_size - prod(shape) * np.dtype(dtype).itemsize:
        raise ValueError("it ends before its pixels do")
    return np.memmap(path, dtype, "r", offset, shape)


def read_header(path: Path, end: re.Pattern[bytes]) -> tuple[str, int]:
    """The text before a mark, and the offset after it."""
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
    if not (found := end.search(start)):
        raise ValueError("the header has no end")
    return header_text(start[: found.start()]), found.end()


def header_text(data: bytes) -> str:
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


def sections(text: str, separator: str) -> dict[str, dict[str, str]]:
    """The fields under each `[title]`."""
    _, *parts = re.split(r"^[ \t]*\[(.+)\][ \t\r]*$", text, flags=re.M)
    return {
        title: {
            key.strip(): value.strip()
            for key, _, value in (line.partition(separator) for line in body.split("\n"))
        }
        for title, body in zip(parts[::2], parts[1::2], strict=True)
    }


def height_first(
    entries: list[Entry], lengths: Collection[str] = (), has_feedback: bool = True
) -> list[Entry]:
    """Prefer the first forward height, or else a backward one. `lengths` names those in metres.

    At constant height that is a plane, and the picture is the current, or else the frequency shift.
    """
    titles = [" ".join(_WORD.findall(entry.name)).lower() for entry in entries]
    entries = [
        replace(entry, derived=bool(_BACKWARD.search(title)))
        for entry, title in zip(entries, titles, strict=True)
    ]
    order = sorted(
        (n for n, it in enumerate(entries) if it.frames), key=lambda n: entries[n].derived
    )
    plain = [n for n in order if not _NO_HEIGHT.search(titles[n])]
    heights = [n for n in plain if re.match(f"(measured )?{_HEIGHT}", titles[n])]
    heights += [n for n in plain if re.search(rf"\b{_HEIGHT}", titles[n]) and n not in heights]
    in_metres = [n for n in plain if entries[n].name in lengths and not entries[n].derived]
    heights = heights or in_metres * (len(in_metres) == 1)
    others = [n for n in order if _CURRENT.match(titles[n])]
    others += [n for n in order if _FREQUENCY_SHIFT.search(titles[n])]
    for number in (*heights, *others):
        entry, is_height = entries[number], number in heights
        if (has_feedback or not is_height) and _varies(entry.read(0), 2 if is_height else 1):
            entries[number] = replace(entry, preferred=True)
            break
        entries[number] = replace(entry, derived=True)
    return entries


def _varies(pixels: np.ndarray, order: int) -> bool:
    """Whether it is more than a constant, or with order 2 a plane."""
    pixels = pixels.astype(float)
    rounding = _ROUNDING * np.fmax.reduce(abs(pixels), axis=None)
    return any((abs(np.diff(pixels, order, axis)) > rounding).any() for axis in (0, 1))
