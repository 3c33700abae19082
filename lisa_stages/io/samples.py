"""A run's samples: the images in its folders and its sheet, each with a name and settings."""

import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io.images import frame_count
from lisa_stages.io.images.formats import BY_SUFFIX, TEXT, is_zarr, tia_stem
from lisa_stages.io.sheets import Row, read_sheet
from lisa_stages.settings import RunSettings, Settings

# Hidden files, Office's locks, and what macOS, Windows and file servers leave in folders.
_CLUTTER = (".", "~$", "__MACOSX", "__pycache__", "$RECYCLE.BIN", "@eaDir")
# What a run writes in its output folder, besides tables that are no text matrices.
_RUN_FOLDERS = ("report", "stages", "logs", "export", "inspect")


@dataclass(frozen=True)
class Sample:
    """One image, or one frame of a stack. Its name is any text, so it is no file name."""

    name: str
    path: Path
    settings: Settings


def list_samples(run: RunSettings) -> list[Sample]:
    """The sheet's samples, then those of the inputs that the sheet does not list."""
    if not run.inputs and not run.samples:
        raise LisaError("there is nothing to work on; give image files, a folder or a sample sheet")
    defaults = run.per_image()
    rows = read_sheet(_absolute(run.samples), defaults) if run.samples else []
    listed = {os.path.realpath(row.path) for row in rows}
    found = [path for given in run.inputs for path in _images(_absolute(given), _absolute(run.out))]
    for path in _without_paired_emi(found, [row.path for row in rows]):
        if (real := os.path.realpath(path)) not in listed:
            listed.add(real)
            rows.append(Row(None, path, defaults))
    if not rows:
        raise LisaError(
            f"there is no image in {', '.join(map(str, run.inputs))}; "
            f"files must end in one of {' '.join(BY_SUFFIX)}"
        )
    return _named(list(dict.fromkeys(rows)))


def _absolute(path: Path) -> Path:
    return Path(os.path.abspath(os.path.expanduser(path)))  # noqa: PTH100, PTH111


def _images(given: Path, out: Path) -> list[Path]:
    if not os.path.lexists(given):
        raise LisaError(f"there is no file or folder {given}; check the path")
    if not given.is_dir() or is_zarr(given):
        return [given]
    # The output folder may be one that has images in it, so only a run's own folders are left out.
    return list(_search(given, {given.resolve(), *(out.resolve() / name for name in _RUN_FOLDERS)}))


def _search(folder: Path, passed: set[Path]) -> Iterator[Path]:
    """The images in a folder and below it. `passed` holds the folders not to enter (again)."""
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise LisaError(f"cannot list {folder}: {error.strerror}; make it readable") from None
    for entry in entries:
        path = folder / entry.name
        if entry.name.startswith(_CLUTTER):
            continue
        if not entry.is_dir():
            if _is_image(path):
                yield path
        elif is_zarr(path):
            yield path
        elif path.resolve() not in passed and not _is_a_runs_own(path):
            passed.add(path.resolve())
            yield from _search(path, passed)


def _is_a_runs_own(folder: Path) -> bool:
    """Whether an earlier run, into any output folder, wrote this one."""
    return folder.name in _RUN_FOLDERS and folder.with_name("results.jsonl").exists()


def _is_image(path: Path) -> bool:
    kind = BY_SUFFIX.get(path.suffix.lower())
    if kind is not TEXT:
        return kind is not None
    from lisa_stages.io.images.matrices import is_matrix

    try:
        return is_matrix(path)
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


def _named(rows: list[Row]) -> list[Sample]:
    """A sample for each row or frame. Names depend on the rows, never on their order."""
    names = [row.name or _text(_stem(row.path)) for row in rows]
    frames = [_frames(row) for row in rows]
    for qualify in _QUALIFIERS:
        for group in _clashes(names, frames).values():
            # A detail goes into the names only where it tells the rows apart.
            if len({qualify(rows[index], "") for index in group}) > 1:
                for index in group:
                    names[index] = rows[index].name or _text(qualify(rows[index], names[index]))
    if clashes := _clashes(names, frames):
        raise LisaError(f"two samples would be named {min(clashes)!r}; name them in a sheet")
    return [
        Sample(
            _frame_name(name, frame),
            row.path,
            row.settings if frame is None else row.settings.model_copy(update={"frame": frame}),
        )
        for row, name, row_frames in zip(rows, names, frames, strict=True)
        for frame in row_frames
    ]


def _clashes(names: list[str], frames: list[Sequence[int | None]]) -> dict[str, list[int]]:
    """The rows that share a name, be it their own or a frame's; each group of them once."""
    holders = defaultdict(list)
    for index, name in enumerate(names):
        for each in {name, *(_frame_name(name, frame) for frame in frames[index])}:
            holders[each].append(index)
    shared = {tuple(group): name for name, group in holders.items() if len(group) > 1}
    return {name: list(group) for group, name in shared.items()}


def _frames(row: Row) -> Sequence[int | None]:
    """The frames that are samples of their own, or None for the row as it stands."""
    if row.settings.frame is not None or row.settings.sum_frames:
        return [None]
    try:
        count = frame_count(row.path, row.settings)
    except LisaError:
        return [None]  # It fails later, alone and with the cause.
    return range(count) if count > 1 else [None]


def _frame_name(name: str, frame: int | None) -> str:
    # The width is fixed so that names sort, and stay as they are when a stack grows.
    return name if frame is None else f"{name}_frame{frame:04d}"


def _stem(path: Path) -> str:
    return path.stem[:-4] if path.stem.lower().endswith(".ome") else path.stem


def _text(name: str) -> str:
    """A file name's bytes need not be UTF-8, as results must be."""
    return name.encode(errors="replace").decode()


def _digest(row: Row) -> str:
    described = f"{row.name}{row.path}{row.settings.model_dump_json(exclude_defaults=True)}"
    return sha256(os.fsencode(described)).hexdigest()[:8]


def _above(row: Row, levels: int) -> str:
    return "".join(row.path.parts[-levels - 1 : -levels]).strip(os.sep)


# What is added to names that clash, in order.
_QUALIFIERS: list[Callable[[Row, str], str]] = [
    lambda row, name: f"{_above(row, 1)}_{name}",
    lambda row, name: f"{name}_{row.path.suffix[1:]}",
    lambda row, name: f"{_above(row, 2)}_{name}",
    lambda row, name: f"{name}_{row.settings.dataset}" if row.settings.dataset else name,
    lambda row, name: _frame_name(name, row.settings.frame),
    lambda row, name: f"{name}_{_digest(row)}",
]
