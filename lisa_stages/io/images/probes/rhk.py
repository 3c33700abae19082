"""RHK sm4: pages of integers, found through lists of (kind, offset, size).

Read here because spym needs a plotting stack, and swaps the sides of a scan that is not square.
"""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import SPECTRUM, Entry, refused
from lisa_stages.io.images.probes.scans import check_extent, directed, height_first, mapped, scan

# The kinds of object that lead to the pixels.
_INDEX_HEADER, _INDEX, _PAGE_HEADER, _PAGE_DATA, _STRINGS = 1, 2, 3, 4, 10
# Lists hold a few dozen objects.
_MOST_OBJECTS = 256
_IMAGE_PAGE, _LEFTWARDS = 0, 1
# A page's strings start with its label, and have the units of x and y in these places.
_X_UNIT, _Y_UNIT = 7, 8


@contextmanager
def open_sm4(path: Path) -> Iterator[list[Entry]]:
    with path.open("rb") as file:
        length, signature, count = _unpack(file, "H36s4xI")
        if not signature.startswith("STiMage 005".encode("utf-16-le")):
            raise ValueError("no SM4 signature")
        file.seek(2 + length)
        file.seek(_objects(file, count)[_INDEX_HEADER])
        pages, count = _unpack(file, "II8x")
        check_extent(pages, 1, 1)
        file.seek(_objects(file, count)[_INDEX])
        index = []
        for _ in range(pages):
            kind, count = _unpack(file, "16xI4xI4x")
            index.append((kind, _objects(file, count)))
        entries = [
            _image(path, file, objects) if kind == _IMAGE_PAGE else refused("", SPECTRUM)
            for kind, objects in index
        ]
    yield height_first(entries)


def _image(path: Path, file: IO[bytes], objects: dict[int, int]) -> Entry:
    file.seek(objects[_PAGE_HEADER])
    strings, columns, rows, direction = _unpack(file, "2xH20xII4xI16x")
    dx, dy, dz, base, count = _unpack(file, "fff12xf28xI64x")
    file.seek(_objects(file, count)[_STRINGS])
    texts = dict(enumerate(_string(file) for _ in range(min(strings, _Y_UNIT + 1))))
    check_extent(1, rows, columns)
    counts = mapped(path, "<i4", objects[_PAGE_DATA], (rows, columns))
    # The steps' signs say which way the stored rows and columns run; y points up.
    upright = counts[:: -1 if dy > 0 else 1, :: -1 if dx < 0 else 1]
    return scan(
        directed(texts.get(0, ""), direction == _LEFTWARDS),
        (rows, columns),
        Step.from_file(dx, texts.get(_X_UNIT) or "m"),
        Step.from_file(dy, texts.get(_Y_UNIT) or "m"),
        lambda: base + np.float64(dz) * upright,
    )


def _objects(file: IO[bytes], count: int) -> dict[int, int]:
    """The offset of each kind of object in a list."""
    if count > _MOST_OBJECTS:
        raise ValueError(f"its header lists {count} objects")
    return dict(_unpack(file, "II4x") for _ in range(count))


def _string(file: IO[bytes]) -> str:
    (length,) = _unpack(file, "H")
    return file.read(2 * length).decode("utf-16-le", "replace").strip("\0 ")


def _unpack(file: IO[bytes], layout: str) -> Any:
    size = struct.calcsize(f"<{layout}")
    if len(data := file.read(size)) < size:
        raise ValueError("it ends within a header")
    return struct.unpack(f"<{layout}", data)
