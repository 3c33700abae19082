"""Bruker NanoScope: lists of `\\key: value` lines, then a block of integers for each channel.

Read here because pySPM is heavy, and swaps the sides of a scan that is not square.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from math import isclose, prod
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import Entry, refused
from lisa_stages.io.images.probes.scans import (
    check_extent,
    directed,
    header_text,
    height_first,
    mapped,
    scan,
)

_LONGEST_HEADER = 2**20
# From this version on, a pixel takes four bytes whatever its list says.
_WIDE_VERSION = 0x09200000
# Such as `V [Sens. Zsens] (0.0067 V/LSB) 440 V`: the sensitivity's name, and the whole range.
_Z_SCALE = re.compile(r"V\s*(?:\[([^]]*)\]\s*)?(?:\(.*/LSB\)\s*)?([-+.\deE]+)")
# Sizes and ratios are written to some six digits.
_ROUNDING = 1e-4

_Fields = dict[str, str]


@contextmanager
def open_spm(path: Path) -> Iterator[list[Entry]]:
    lists = _lists(path)
    images = [fields for title, fields in lists if title.endswith("image list")]
    general = {
        key: value
        for title, fields in lists
        if "image" not in title
        for key, value in fields.items()
    }
    if "force" in lists[0][0]:
        yield [refused("", "force curves")]
        return
    check_extent(len(images), 1, 1)
    wide = int(lists[0][1].get("version", "0"), 16) >= _WIDE_VERSION
    yield height_first([_image(path, fields, general, wide) for fields in images])


def _lists(path: Path) -> list[tuple[str, _Fields]]:
    """Each list's title and fields, with keys in lower case and without their group's number."""
    with path.open("rb") as file:
        text, end, _ = file.read(_LONGEST_HEADER).partition(b"\\*File list end")
    if not text.startswith(b"\\*"):
        raise LisaError(
            "it is neither NanoScope's nor ISO 28600; open it in Gwyddion and save it as gwy"
        )
    if not end:
        raise ValueError("the header has no end")
    lists: list[tuple[str, _Fields]] = []
    for line in map(header_text, text.split(b"\n")):
        if line.startswith("\\*"):
            lists.append((line[2:].strip().lower(), {}))
        else:
            key, _, value = line.partition(": ")
            lists[-1][1][re.sub(r"^\\@?(\d:)?", "", key).lower()] = value.strip()
    return lists


def _image(path: Path, fields: _Fields, general: _Fields, wide: bool) -> Entry:
    depth = int(fields.get("bytes/pixel", 2))
    if depth not in (2, 4):
        raise ValueError(f"its header gives {depth} bytes a pixel")
    counts = _counts(path, fields, (4, depth) if wide else (depth,))
    rows, columns = counts.shape
    name = fields["image data"].removesuffix('"').rpartition('"')[2]
    backward = fields.get("line direction", "").lower() == "retrace"
    scale = np.float64(_z_range(fields, general) / 256**depth)
    x, y = _steps(fields, general, rows, columns)
    # The bottom line is stored first and each line from the left, however they were scanned.
    return scan(directed(name, backward), (rows, columns), x, y, lambda: scale * counts[::-1])


def _counts(path: Path, fields: _Fields, depths: tuple[int, ...]) -> np.ndarray:
    """The part of the grid that was scanned, which may be all that is stored of it."""
    grid = int(fields["number of lines"]), int(fields["samps/line"])
    check_extent(1, *grid)
    rows, columns = (
        min(int(fields.get(f"valid data len {axis}", 0)) or side, side)
        for axis, side in zip("yx", grid, strict=True)
    )
    offset, length = int(fields["data offset"]), int(fields["data length"])
    for depth in depths:
        if length >= depth * prod(grid):
            top, left = (int(fields.get(f"valid data start {axis}", 0)) for axis in "yx")
            return mapped(path, f"<i{depth}", offset, grid)[top:, left:][:rows, :columns]
        if length >= depth * rows * columns:
            return mapped(path, f"<i{depth}", offset, (rows, columns))
    # Older versions tell of a stop only by the length.
    rows, rest = divmod(length, depths[0] * columns)
    if rest or rows < 1:
        raise ValueError("it ends before its pixels do")
    return mapped(path, f"<i{depths[0]}", offset, (rows, columns))


def _z_range(fields: _Fields, general: _Fields) -> float:
    """What the integers' whole range stands for, in the channel's unit."""
    if not (found := _Z_SCALE.match(fields.get("z scale", ""))):
        return 1
    sensitivity = general.get((found[1] or "?").lower(), "V 1").split()[1]
    return float(found[2]) * float(sensitivity) or 1


def _steps(fields: _Fields, general: _Fields, rows: int, columns: int) -> list[Step | None]:
    *sides, unit = fields["scan size"].replace("~m", "µm").split()
    width, height = float(sides[0]), float(sides[-1])
    samples, lines = int(fields["samps/line"]), int(fields["number of lines"])
    # The scan's own list no longer describes a channel that was cropped or resampled.
    plan = general if general.get("samps/line") == fields["samps/line"] else {}
    # A stopped channel's ratio is arbitrary, so the scan's comes first.
    across, _, down = plan.get("aspect ratio", fields.get("aspect ratio", "1")).partition(":")
    aspect = float(across) / float(down or 1)
    if width != height and not isclose(width, height * aspect, rel_tol=_ROUNDING):
        pitch = height / rows
    elif isclose(columns, rows * aspect, rel_tol=_ROUNDING):
        pitch = width / samples  # It is whole, whatever the lists say of its lines.
    elif rows < lines == samples and fields.get("aspect ratio") == "1:1":
        pitch = height / lines  # The channel describes a square grid, of which this is a part.
    else:
        # Both sides may be the width. The height is that of all the lines that were planned.
        pitch = width / aspect / max(lines, int(plan.get("lines", 0)))
    return [Step.from_file(width / samples, unit), Step.from_file(pitch, unit)]
