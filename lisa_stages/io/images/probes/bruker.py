"""Bruker NanoScope: lists of `\\key: value` lines, then a block of integers for each channel.

Read here because pySPM is heavy, and swaps the sides of a scan that is not square.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import Entry, refused
from lisa_stages.io.images.probes.scans import check_extent, directed, height_first, mapped, scan

_LONGEST_HEADER = 2**20
# From this version on, a pixel takes four bytes whatever its list says.
_WIDE_VERSION = 0x09200000
# Such as `V [Sens. Zsens] (0.0067 V/LSB) 440 V`: the sensitivity's name, and the whole range.
_Z_SCALE = re.compile(r"V\s*(?:\[([^]]*)\]\s*)?(?:\(.*/LSB\)\s*)?([-+.\deE]+)")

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
        text, end, _ = file.read(_LONGEST_HEADER).decode("latin-1").partition("\\*File list end")
    if not text.startswith("\\*"):
        raise LisaError(
            "it is neither NanoScope's nor ISO 28600; open it in Gwyddion and save it as gwy"
        )
    if not end:
        raise ValueError("the header has no end")
    lists: list[tuple[str, _Fields]] = []
    for line in text.split("\n"):
        if line.startswith("\\*"):
            lists.append((line[2:].strip().lower(), {}))
        else:
            key, _, value = line.partition(": ")
            lists[-1][1][re.sub(r"^\\@?(\d:)?", "", key).lower()] = value.strip()
    return lists


def _image(path: Path, fields: _Fields, general: _Fields, wide: bool) -> Entry:
    rows, columns = int(fields["number of lines"]), int(fields["samps/line"])
    check_extent(1, rows, columns)
    depth = int(fields.get("bytes/pixel", 2))
    if depth not in (2, 4):
        raise ValueError(f"its header gives {depth} bytes a pixel")
    stored = 4 if wide and int(fields["data length"]) >= 4 * rows * columns else depth
    counts = mapped(path, f"<i{stored}", int(fields["data offset"]), (rows, columns))
    name = fields["image data"].removesuffix('"').rpartition('"')[2]
    backward = fields.get("line direction", "").lower() == "retrace"
    scale = np.float64(_z_range(fields, general) / 256**depth)
    x, y = _steps(fields, general, rows, columns)
    # The bottom line is stored first and each line from the left, however they were scanned.
    return scan(directed(name, backward), (rows, columns), x, y, lambda: scale * counts[::-1])


def _z_range(fields: _Fields, general: _Fields) -> float:
    """What the integers' whole range stands for, in the channel's unit."""
    if not (found := _Z_SCALE.match(fields.get("z scale", ""))):
        return 1
    sensitivity = general.get((found[1] or "?").lower(), "V 1").split()[1]
    return float(found[2]) * float(sensitivity) or 1


def _steps(fields: _Fields, general: _Fields, rows: int, columns: int) -> list[Step | None]:
    *sides, unit = fields["scan size"].replace("~m", "µm").split()
    width, height = float(sides[0]), float(sides[-1])
    if width == height:
        # That is the width twice. The height follows from the aspect ratio, and is that of all
        # the lines that were planned, even if the scan was stopped.
        across, _, down = fields.get("aspect ratio", "1").partition(":")
        height *= float(down or 1) / float(across)
        if general.get("samps/line") == fields["samps/line"]:
            rows = max(rows, int(general.get("lines", 0)))
    return [Step.from_file(width / columns, unit), Step.from_file(height / rows, unit)]
