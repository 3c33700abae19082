"""WSxM: sections of `key: value` lines, then one channel.

Read here because AFMReader takes only square scans in nm or µm, and guesses their type by suffix.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import Entry
from lisa_stages.io.images.probes.scans import check_extent, mapped, read_header, scan, sections

_HEADER_END = re.compile(rb"\[Header end\]\r?\n")
_TYPES = {"short": "<i2", "integer": "<i4", "float": "<f4", "simple": "<f4", "double": "<f8"}


@contextmanager
def open_wsxm(path: Path) -> Iterator[list[Entry]]:
    text, offset = read_header(path, _HEADER_END)
    header = sections(text, ":")
    general, control = header["General Info"], header.get("Control", {})
    rows, columns = int(general["Number of rows"]), int(general["Number of columns"])
    check_extent(1, rows, columns)
    if (kind := general.get("Image Data Type", "short")) not in _TYPES:
        raise NotImplementedError(f"pixels of type {kind}")
    stored = mapped(path, _TYPES[kind], offset, (rows, columns))
    x = _step(control.get("X Amplitude", ""), columns)
    y = _step(control.get("Y Amplitude", control.get("X Amplitude", "")), rows)

    def read() -> np.ndarray:
        # Storage starts at the bottom right. Integers are scaled so as to span the Z amplitude.
        pixels = stored[::-1, ::-1].astype(float)
        is_scaled = stored.dtype.kind == "i" and (span := np.ptp(pixels))
        amplitude = _quantity(general.get("Z Amplitude", ""))[0]
        return pixels * (amplitude / span) if is_scaled and amplitude else pixels

    yield [scan(general.get("Acquisition channel", ""), (rows, columns), x, y, read)]


def _step(side: str, pixels: int) -> Step | None:
    length, unit = _quantity(side)
    return Step.from_file(length / pixels, unit)


def _quantity(text: str) -> tuple[float, str]:
    number, _, unit = text.partition(" ")
    return float(number.replace(",", ".") or 0), unit
