"""Park Systems: a TIFF whose page is only a preview. The scan and its header lie in tags."""

import struct
from typing import Any

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import SPECTRUM, Entry, refused
from lisa_stages.io.images.probes.scans import check_extent, scan

_MARK_TAG, _MARK, _VERSION, _DATA, _HEADER = 50432, 0x0E031301, 50433, 50434, 50435
# The kind of record, its signal, the columns and rows, the sides in µm, and three terms of scale.
_LAYOUT, _IMAGE_KIND = struct.Struct("<I64s32x2I32x2d64x3d"), 0
# The first version holds short integers. Later ones name one of these types, at this offset.
_FIRST_VERSION, _TYPES, _TYPE_OFFSET = 0x01000001, ("<i2", "<i4", "<f4"), 348


def is_park(tiff: Any) -> bool:
    return tiff.pages.first.tags.valueof(_MARK_TAG) == _MARK


def park_entry(tiff: Any) -> Entry:
    header = _bytes(tiff, _HEADER)
    kind, signal, columns, rows, width, height, gain, scale, offset = _LAYOUT.unpack_from(header)
    if kind != _IMAGE_KIND:
        return refused("", f"{SPECTRUM} or a line profile")
    check_extent(1, rows, columns)
    is_first = tiff.pages.first.tags.valueof(_VERSION) == _FIRST_VERSION
    dtype = _TYPES[0 if is_first else struct.unpack_from("<I", header, _TYPE_OFFSET)[0]]

    def read() -> np.ndarray:
        # The bottom line is stored first.
        stored = np.frombuffer(_bytes(tiff, _DATA), dtype, rows * columns).reshape(rows, columns)
        return gain * (np.float64(scale or 1) * stored[::-1] + offset)

    name = signal.decode("utf-16-le", "replace").partition("\0")[0]
    x, y = Step.from_file(width * 1e3 / columns, "nm"), Step.from_file(height * 1e3 / rows, "nm")
    return scan(name, (rows, columns), x, y, read)


def _bytes(tiff: Any, code: int) -> bytes:
    """As stored, whichever type the tag claims."""
    tag = tiff.pages.first.tags[code]
    tiff.filehandle.seek(tag.valueoffset)
    return tiff.filehandle.read(tag.valuebytecount)
