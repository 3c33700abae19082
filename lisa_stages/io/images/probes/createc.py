"""Createc dat: `key=value` lines, then every channel forwards and every channel backwards."""

import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from math import prod
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.common.limits import refuse_too_large
from lisa_stages.io.images.entry import Entry
from lisa_stages.io.images.probes.scans import (
    check_extent,
    directed,
    header_text,
    height_first,
    mapped,
    scan,
)

_USUAL_HEADER, _LONGEST_HEADER = 2**14, 2**17
_COMPRESSED = re.compile(rb"DATA(?=x[\x01\x5e\x9c\xda])")
# The older variants are not compressed.
_PLAIN_TYPES = {b"[Parameter]": "<i2", b"[Paramet32]": "<f4"}
# By their bits in Channelselectval.
_SIGNALS = {0: "Topography", 1: "Current"}
_DIRECTION_NOTE = "The slow scan ran the unusual way, and its lines were left in the stored order."


@contextmanager
def open_dat(path: Path) -> Iterator[list[Entry]]:
    with path.open("rb") as file:
        start = file.read(_LONGEST_HEADER)
    dtype = _PLAIN_TYPES.get(start[:11])
    compressed = None if dtype else _COMPRESSED.search(start)
    if not (dtype or compressed):
        raise ValueError("the header has no end")
    end = compressed.end() if compressed else _USUAL_HEADER
    header = _fields(header_text(start[:end]))
    count, rows, columns = (int(header[key]) for key in ("channels", "num.y", "num.x"))
    check_extent(count, rows, columns)

    # One number that is no pixel comes first.
    shape = (count, rows, columns)
    if dtype:
        blocks = mapped(path, dtype, end + np.dtype(dtype).itemsize, shape)
    else:
        refuse_too_large(count * rows, columns)
        blocks = _inflated(path, end, 1 + prod(shape))[1:].reshape(shape)
    x, y = (_step(header, axis, side) for axis, side in (("x", columns), ("y", rows)))
    entries = [
        scan(name, (rows, columns), x, y, block.view)
        for name, block in zip(_names(header, count), blocks, strict=True)
    ]
    notes = () if header.get("scanydirec", "1") == "1" else (_DIRECTION_NOTE,)
    entries = [replace(entry, notes=notes) for entry in entries]
    yield height_first(entries)


def _fields(text: str) -> dict[str, str]:
    """A key may be followed by its name on screen: `Num.X / Num.X=512`."""
    pairs = (line.split("=", 1) for line in text.split("\n") if "=" in line)
    return {key.partition(" / ")[0].strip().lower(): value.strip() for key, value in pairs}


def _inflated(path: Path, offset: int, count: int) -> np.ndarray:
    data = zlib.decompressobj().decompress(path.read_bytes()[offset:], 4 * count)
    if len(data) < 4 * count:
        raise ValueError("it ends before its pixels do")
    return np.frombuffer(data, "<f4")


def _step(header: dict[str, str], axis: str, pixels: int) -> Step | None:
    length = header.get(f"length {axis}[a]") or header.get(f"length {axis}[å]")
    return Step.from_file(float(length.replace(",", ".")) / 10 / pixels, "nm") if length else None


def _names(header: dict[str, str], count: int) -> list[str]:
    selected = int(header.get("channelselectval", 0))
    bits = [bit for bit in range(32) if selected >> bit & 1]
    if count not in (len(bits), 2 * len(bits)):
        bits = list(range(count if count % 2 else count // 2))
    names = [_SIGNALS.get(bit, f"Signal {bit}") for bit in bits]
    return [directed(name, backward) for backward in (False, True) for name in names][:count]
