"""Nanonis sxm: a text header, then a block of floats for each channel and direction.

Read here because nanonispy takes every channel to have both directions.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import Entry
from lisa_stages.io.images.probes.scans import (
    check_extent,
    directed,
    height_first,
    mapped,
    read_header,
    scan,
)

_HEADER_END = re.compile(rb":SCANIT_END:\s*\x1a\x04")


@contextmanager
def open_sxm(path: Path) -> Iterator[list[Entry]]:
    header, start = _header(path)
    columns, rows = map(int, header["SCAN_PIXELS"].split())
    titles, *table = (line.strip().split("\t") for line in header["DATA_INFO"].splitlines())
    channels = [
        (channel["Name"], direction == "backward")
        for channel in (dict(zip(titles, row, strict=False)) for row in table)
        for direction in ("forward", "backward")
        if channel["Direction"] in ("both", direction)
    ]
    check_extent(len(channels), rows, columns)
    width, height = map(float, header["SCAN_RANGE"].split())
    x, y = Step.from_file(width / columns, "m"), Step.from_file(height / rows, "m")
    order = "<" if "LSBFIRST" in header["SCANIT_TYPE"] else ">"
    blocks = mapped(path, f"{order}f4", start, (len(channels), rows, columns))
    # Points are stored as they are taken: from the bottom in an upward scan, and from the right
    # on the way back.
    down = -1 if header.get("SCAN_DIR", "").lower() == "up" else 1
    yield height_first(
        [
            scan(
                directed(name, back),
                (rows, columns),
                x,
                y,
                block[::down, :: -1 if back else 1].view,
            )
            for (name, back), block in zip(channels, blocks, strict=True)
        ],
        has_feedback=_has_feedback(header),
    )


def _has_feedback(header: dict[str, str]) -> bool:
    """With the controller off, Z holds only the tilt, drift and the noise of its readout."""
    table = [line.strip().split("\t") for line in header.get("Z-CONTROLLER", "").splitlines()]
    controller = dict(zip(*table[:2], strict=False)) if len(table) > 1 else {}
    return controller.get("on") != "0" and header.get("Z-Controller>Controller status") != "OFF"


def _header(path: Path) -> tuple[dict[str, str], int]:
    """The header's fields, and where it ends."""
    text, end = read_header(path, _HEADER_END)
    _, *parts = re.split(r"^:(.+):[ \t\r]*$", text, flags=re.M)
    return {key: text.strip() for key, text in zip(parts[::2], parts[1::2], strict=True)}, end
