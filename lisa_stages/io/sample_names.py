"""Each sample's name: its file's stem, with just enough detail to be unique."""

import os
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io.images import frame_count
from lisa_stages.io.sheets import Row
from lisa_stages.settings import Settings


@dataclass(frozen=True)
class Sample:
    """One image, or one frame of a stack. Its name is any text, so it is no file name."""

    name: str
    path: Path
    settings: Settings


def named_samples(rows: list[Row]) -> list[Sample]:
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
