"""What the formats share: a scan's channels, and which of them is the height."""

import re
from collections.abc import Callable
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.common.limits import refuse_too_large
from lisa_stages.io.images.entry import Entry

_HEIGHT = re.compile(r"(z|z ?sensor|(measured ?)?height|topo[a-z]*)(?![a-z])", re.IGNORECASE)
_BACKWARD = re.compile(r"backward|bwd|retrace", re.IGNORECASE)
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


def height_first(entries: list[Entry]) -> list[Entry]:
    """Prefer the first forward height, or else a backward one.

    A flat height is that of a scan at constant height, whose picture is in another channel.
    """
    entries = [replace(each, derived=bool(_BACKWARD.search(each.name))) for each in entries]
    heights = [
        number for number, each in enumerate(entries) if _HEIGHT.match(each.name) and each.frames
    ]
    for number in sorted(heights, key=lambda number: entries[number].derived):
        pixels = entries[number].read(0)
        if np.fmin.reduce(pixels, axis=None) < np.fmax.reduce(pixels, axis=None):
            entries[number] = replace(entries[number], preferred=True)
            break
        entries[number] = replace(entries[number], derived=True)
    return entries
