"""A run's samples: the images in its folders and its sheet."""

import logging
import os
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io.images.formats import (
    BY_SUFFIX,
    TEXT,
    by_signature,
    first_bytes,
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
    r"|py|ipynb|m|sh|smk|lock)|"
)
# Enough kinds of file to name in one line.
_MOST_KINDS = 6


def list_samples(run: RunSettings) -> list[Sample]:
    """The sheet's samples, then those of the inputs that the sheet does not list."""
    if not run.inputs and not run.samples:
        raise LisaError("there is nothing to work on; give image files, a folder or a sample sheet")
    defaults = run.per_image()
    rows = read_sheet(_absolute(run.samples), defaults) if run.samples else []
    listed = {os.path.realpath(row.path) for row in rows}
    files = [each for given in run.inputs for each in _files(_absolute(given), _absolute(run.out))]
    found = [path for path, is_image in files if is_image]
    _tell_of(
        [path for path, is_image in files if not is_image and os.path.realpath(path) not in listed]
    )
    for path in _without_paired_emi(found, [row.path for row in rows]):
        if (real := os.path.realpath(path)) not in listed:
            listed.add(real)
            rows.append(Row(None, path, defaults))
    if not rows:
        raise LisaError(
            f"there is no image in {', '.join(map(str, run.inputs))}; "
            f"files must end in one of {' '.join(BY_SUFFIX)}"
        )
    return named_samples(list(dict.fromkeys(rows)))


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


def _files(given: Path, out: Path) -> list[tuple[Path, bool]]:
    """Each file of an input, and whether it is an image that can be read."""
    if not os.path.lexists(given):
        raise LisaError(f"there is no file or folder {given}; check the path")
    if not given.is_dir() or is_zarr(given):
        return [(given, True)]
    # The output folder may be one that has images in it, so only a run's own folders are left out.
    return list(_search(given, {given.resolve(), *(out.resolve() / name for name in _RUN_FOLDERS)}))


def _search(folder: Path, passed: set[Path]) -> Iterator[tuple[Path, bool]]:
    """The files in a folder and below it. `passed` holds the folders not to enter (again)."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise LisaError(f"cannot list {folder}: {error.strerror}; make it readable") from None
    for entry in entries:
        path = folder / entry.name
        if entry.name.startswith(_CLUTTER):
            continue
        if not entry.is_dir():
            yield path, _is_image(path)
        elif is_zarr(path):
            yield path, True
        elif path.resolve() not in passed and not _is_a_runs_own(path):
            passed.add(path.resolve())
            yield from _search(path, passed)


def _is_a_runs_own(folder: Path) -> bool:
    """Whether an earlier run, into any output folder, wrote this one."""
    return folder.name in _RUN_FOLDERS and folder.with_name("results.jsonl").exists()


def _is_image(path: Path) -> bool:
    kind = BY_SUFFIX.get(path.suffix.lower())
    # NanoScope numbers its files in the suffix, and Createc's has that of a text matrix.
    if not (kind is TEXT or path.suffix[1:].isdecimal()):
        return kind is not None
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
