"""A run's samples: the images in its folders and its sheet."""

import logging
import os
import re
from collections import Counter
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from lisa_stages.errors import LisaError
from lisa_stages.io.images.formats import (
    BY_SUFFIX,
    TEXT,
    by_signature,
    first_bytes,
    is_channel_file,
    is_zarr,
    tia_stem,
)
from lisa_stages.io.sample_names import Sample, named_samples
from lisa_stages.io.sheets import Row, read_sheet
from lisa_stages.settings import RunSettings

# Hidden files, Office's locks, and what macOS, Windows and file servers leave in folders.
_CLUTTER = (".", "~$", "__MACOSX", "__pycache__", "$RECYCLE.BIN", "@eaDir")
# What a run writes in its output folder, besides tables that are no text matrices.
_RUN_FOLDERS = ("report", "stages", "logs", "export", "inspect")
# Files that nobody would take for an image, and so need no word when they are left out.
_NOT_IMAGES = re.compile(
    r"\.(txt|csv|tsv|asc|md|rst|log|jsonl?|ya?ml|toml|xml|ini|cfg|db|html?|pdf|docx?|xlsx?|pptx?"
    r"|py|ipynb|m|sh|smk|lock|cif|mtrx|.*\(.*_mtrx)|"
)
# Enough kinds of file to name in one line.
_MOST_KINDS = 6


class Gap(NamedTuple):
    """Something listed that gives no image, as on a disk that is not mounted."""

    path: Path
    cause: str
    remedy: str  # how to stop listing it


@dataclass
class Listing:
    inputs: list[Path]
    samples: list[Sample]
    gaps: list[Gap]

    def check(self) -> None:
        """Refuse a mistyped input, or a run without images."""
        for given in map(_absolute, self.inputs):
            if not os.path.lexists(given):
                raise LisaError(f"there is no file or folder {given}; check the path")
        if not self.samples:
            raise LisaError(
                f"there is no image in {', '.join(map(str, self.inputs))}; "
                f"files must be readable, and end in one of {' '.join(BY_SUFFIX)}"
            )


def list_samples(run: RunSettings) -> list[Sample]:
    listing = find_samples(run)
    listing.check()
    return listing.samples


def find_samples(run: RunSettings) -> Listing:
    """The sheet's samples, then those of the inputs that the sheet does not list."""
    if not run.inputs and not run.samples:
        raise LisaError("there is nothing to work on; give image files, a folder or a sample sheet")
    defaults = run.per_image()
    rows = read_sheet(_absolute(run.samples), defaults) if run.samples else []
    gaps: list[Gap] = []
    listed = {os.path.realpath(row.path) for row in rows}
    masks = {it.mask for it in (defaults, *(row.settings for row in rows)) if it.mask}
    listed |= {os.path.realpath(_absolute(Path(mask))) for mask in masks}  # which are no samples
    out = _absolute(run.out)
    files = [each for given in run.inputs for each in _files(_absolute(given), out, gaps)]
    found = [path for path, is_image in files if is_image]
    _tell_of(
        [path for path, is_image in files if not is_image and os.path.realpath(path) not in listed]
    )
    for path in _without_paired_emi(found, [row.path for row in rows]):
        if (real := os.path.realpath(path)) not in listed:
            listed.add(real)
            rows.append(Row(None, path, defaults))
    return Listing(run.inputs, named_samples(list(dict.fromkeys(rows))), gaps)


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111


def _tell_of(left_out: list[Path]) -> None:
    """Say which files may be images that no reader opens, so that none is missed unawares."""
    kinds = Counter(path.suffix.lower() for path in left_out if _may_be_image(path))
    if kinds:
        named = ", ".join(f"{count} {suffix}" for suffix, count in kinds.most_common(_MOST_KINDS))
        logging.getLogger(__name__).warning(
            "Left out files in formats that are not read: %s%s. If they are images, export them as "
            "TIFF, or from Gwyddion as gwy.",
            named,
            " and others" * (len(kinds) > _MOST_KINDS),
        )


def _may_be_image(path: Path) -> bool:
    return not _NOT_IMAGES.fullmatch(path.suffix.lower())


def _files(given: Path, out: Path, gaps: list[Gap]) -> list[tuple[Path, bool]]:
    """Each file of an input, and whether it is an image that can be read."""
    if not os.path.exists(given):  # noqa: PTH110
        gaps.append(Gap(given, "is missing", "stop listing it"))
        return [(given, True)] if os.path.lexists(given) else []
    if not given.is_dir() or _is_store(given):
        return [(given, True)]
    # The output folder may be one that has images in it, so only a run's own folders are left out.
    passed = {given.resolve(), *(out.resolve() / name for name in _RUN_FOLDERS)}
    return _search(given, passed, gaps, "stop listing it")


def _search(
    folder: Path, passed: set[Path], gaps: list[Gap], remedy: str = "remove the folder"
) -> list[tuple[Path, bool]]:
    """The files in a folder and below it. `passed` holds the folders not to enter (again)."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        logging.getLogger(__name__).warning("Left out %s: %s.", folder, error.strerror)
        gaps.append(Gap(folder, "cannot be read", remedy))
        return []
    files = []
    for entry in entries:
        path = folder / entry.name
        if entry.name.startswith(_CLUTTER):
            continue
        if entry.is_symlink() and not os.path.exists(path):  # noqa: PTH110
            gaps.append(Gap(path, "leads nowhere", "remove the link"))
            files.append((path, _is_image(path)))
        elif not entry.is_dir():
            files.append((path, _is_image(path)))
        elif _is_store(path):
            files.append((path, True))
        elif path.resolve() not in passed and not _is_a_runs_own(path):
            passed.add(path.resolve())
            files += _search(path, passed, gaps)
    if not any(is_image for _, is_image in files):
        gaps.append(Gap(folder, "has no image in it", remedy))
    return files


def _is_store(folder: Path) -> bool:
    return os.access(folder, os.X_OK) and is_zarr(folder)


def _is_a_runs_own(folder: Path) -> bool:
    """Whether an earlier run, into any output folder, wrote this one."""
    return folder.name in _RUN_FOLDERS and folder.with_name("results.jsonl").exists()


def _is_image(path: Path) -> bool:
    kind = BY_SUFFIX.get(path.suffix.lower())
    # NanoScope numbers its files in the suffix, and Createc's has that of a text matrix.
    if not (kind is TEXT or path.suffix[1:].isdecimal()):
        with suppress(OSError):
            return kind is not None or (_may_be_image(path) and is_channel_file(path))
        return False
    from lisa_stages.io.images.matrices import is_matrix

    try:
        return bool(by_signature(first_bytes(path))) or (kind is TEXT and is_matrix(path))
    except OSError:
        return True  # It fails as a sample, with the cause.


def _without_paired_emi(paths: list[Path], listed: list[Path]) -> list[Path]:
    """An emi file only describes its ser files, which are the samples."""
    pairs = {(path.parent, stem) for path in (*paths, *listed) if (stem := tia_stem(path))}
    return [
        path
        for path in paths
        if not (path.suffix.lower() == ".emi" and (path.parent, path.stem) in pairs)
    ]
