"""ISO 28600: a header of 128 lines, then a line for each point with a value for each channel."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import SPECTRUM, Entry, refused
from lisa_stages.io.images.probes.scans import check_extent, height_first, scan

_HEADER_LINES, _LONGEST_LINE = 128, 4096
# The header's lines, numbered from 1 as in the standard.
_MODE, _MAPPING, _FAST_AXIS, _FAST_DIRECTION, _SLOW_DIRECTION = 8, 17, 20, 21, 23
_COLUMNS, _ROWS, _X_UNIT, _Y_UNIT, _WIDTH, _HEIGHT = range(24, 30)
_ONLY_CHANNEL, _CHANNELS, _FIRST_CHANNEL, _LINES_A_CHANNEL, _MOST_CHANNELS = 69, 94, 95, 3, 8


@contextmanager
def open_iso(path: Path) -> Iterator[list[Entry]]:
    with path.open(encoding="latin-1") as file:
        line = {n: file.readline(_LONGEST_LINE).strip() for n in range(1, _HEADER_LINES + 1)}
    if line[_HEADER_LINES] != "end of header":
        raise ValueError("the header has no end")
    if line[_MODE].startswith("SPEC"):
        yield [refused("", SPECTRUM)]
        return
    if line[_MAPPING].upper().startswith("IRREGULAR"):
        raise LisaError("its points lie on no grid; resample them, as Gwyddion can, and save that")

    names = [line[_ONLY_CHANNEL]]
    if line[_MODE] == "MAP_MC":
        count = min(int(line[_CHANNELS]), _MOST_CHANNELS)
        names = [line[_FIRST_CHANNEL + _LINES_A_CHANNEL * n] for n in range(count)]
    rows, columns = int(line[_ROWS]), int(line[_COLUMNS])
    check_extent(len(names), rows, columns)
    # A value takes a digit and a separator at least.
    if 2 * len(names) * rows * columns > path.stat().st_size:
        raise ValueError("it ends before its pixels do")
    x = Step.from_file(float(line[_WIDTH]) / columns, line[_X_UNIT])
    y = Step.from_file(float(line[_HEIGHT]) / rows, line[_Y_UNIT])
    values = cache(partial(_values, path, rows * columns))

    def read(channel: int) -> np.ndarray:
        return _upright(values()[:, channel], line, rows, columns)

    yield height_first(
        [scan(name, (rows, columns), x, y, partial(read, n)) for n, name in enumerate(names)]
    )


def _values(path: Path, points: int) -> np.ndarray:
    with path.open(encoding="latin-1") as file:
        lines = (line.replace(",", " ") for line in file)
        values = np.loadtxt(lines, skiprows=_HEADER_LINES, max_rows=points, ndmin=2)
    if len(values) < points:
        raise ValueError("it ends before its pixels do")
    return values


def _upright(points: np.ndarray, line: dict[int, str], rows: int, columns: int) -> np.ndarray:
    """Points are listed in the order of the scan that the header describes."""
    by_column = line[_FAST_AXIS].upper() == "Y"
    pixels = points.reshape((rows, columns), order="F" if by_column else "C")
    directions = {line[_FAST_DIRECTION].lower(), line[_SLOW_DIRECTION].lower()}
    down, across = (-1 if way in directions else 1 for way in ("bottom to top", "right to left"))
    return pixels[::down, ::across]
