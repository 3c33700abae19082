"""JPK: a TIFF whose first page is a thumbnail with the grid's tags, then a page a channel."""

from typing import Any

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import Entry
from lisa_stages.io.images.probes.scans import check_extent, directed, height_first, scan

_WIDTH, _HEIGHT, _REFLECTED, _COLUMNS, _ROWS = 0x8042, 0x8043, 0x8045, 0x8046, 0x8047
_CHANNEL, _RETRACE, _DEFAULT_SLOT = 0x8050, 0x8051, 0x8081
# A channel has a slot of tags for each of its calibrations, which starts with the slot's name.
_SLOTS = range(0x8090, 0x8400, 0x30)
_FACTOR, _OFFSET = 0x14, 0x15


def is_jpk(tiff: Any) -> bool:
    return all(tag in tiff.pages.first.tags for tag in (_WIDTH, _HEIGHT, _COLUMNS, _ROWS))


def jpk_entries(tiff: Any) -> list[Entry]:
    thumbnail, *pages = tiff.pages
    grid = thumbnail.tags.valueof
    check_extent(len(pages), grid(_ROWS), grid(_COLUMNS))
    x = Step.from_file(grid(_WIDTH) / grid(_COLUMNS), "m")
    y = Step.from_file(grid(_HEIGHT) / grid(_ROWS), "m")
    # The bottom line is stored first, unless the grid is reflected.
    return height_first([_channel(page, x, y, 1 if grid(_REFLECTED) else -1) for page in pages])


def _channel(page: Any, x: Step | None, y: Step | None, down: int) -> Entry:
    tag = page.tags.valueof
    slot = next((at for at in _SLOTS if tag(at) == tag(_DEFAULT_SLOT)), _SLOTS[0])
    factor, offset = np.float64(tag(slot + _FACTOR, 1)), tag(slot + _OFFSET, 0)
    name, (rows, columns) = directed(tag(_CHANNEL, ""), bool(tag(_RETRACE))), page.shape
    return scan(name, (rows, columns), x, y, lambda: offset + factor * page.asarray()[::down])
