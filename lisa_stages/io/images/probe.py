"""Scanning probe microscopes' formats: Nanonis and Gwyddion."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from lisa_stages.io.images.entry import Axis, Entry, array_entry

_TOPOGRAPHY = re.compile(r"(z|height|topo\w*)\b(?!.*(backward|bwd|retrace))", re.IGNORECASE)
_SXM_HEADER = re.compile(rb"(.*?):SCANIT_END:\s*\x1a\x04", re.DOTALL)
_LONGEST_SXM_HEADER = 2**20


@contextmanager
def open_sxm(path: Path) -> Iterator[list[Entry]]:
    """A text header, then a block of floats for each channel and direction.

    Read here because nanonispy takes every channel to have both directions.
    """
    with path.open("rb") as file:
        found = _SXM_HEADER.match(file.read(_LONGEST_SXM_HEADER))
    if not found:
        raise ValueError("the header has no end")
    _, *parts = re.split(r"^:(.+):\s*?$", found[1].decode("latin-1"), flags=re.MULTILINE)
    header = {key: text.strip() for key, text in zip(parts[::2], parts[1::2], strict=True)}

    columns, rows = map(int, header["SCAN_PIXELS"].split())
    width, height = map(float, header["SCAN_RANGE"].split())
    axes = [Axis("y", height / rows, "m"), Axis("x", width / columns, "m")]
    titles, *table = (line.strip().split("\t") for line in header["DATA_INFO"].splitlines())
    scans = [
        (channel["Name"], direction)
        for channel in (dict(zip(titles, row, strict=False)) for row in table)
        for direction in ("forward", "backward")
        if channel["Direction"] in ("both", direction)
    ]
    order = "<" if "LSBFIRST" in header["SCANIT_TYPE"] else ">"
    blocks = np.memmap(path, f"{order}f4", "r", found.end(), (len(scans), rows, columns))
    # A backward scan is recorded from right to left.
    yield _preferring_topography(
        [
            array_entry(f"{name}/{way}", block if way == "forward" else block[:, ::-1], axes)
            for (name, way), block in zip(scans, blocks, strict=True)
        ]
    )


@contextmanager
def open_gwy(path: Path) -> Iterator[list[Entry]]:
    import gwyfile

    with path.open("rb") as file:
        container = gwyfile.load(file)
    entries = []
    for key, field in container.items():
        if channel := re.fullmatch(r"/(\d+)/data", key):
            unit = field.get("si_unit_xy", {}).get("unitstr")
            axes = [Axis(axis, field[f"{axis}real"] / field[f"{axis}res"], unit) for axis in "yx"]
            title = container.get(f"{key}/title", channel[1])
            entries.append(array_entry(title, field.data, axes))
    yield _preferring_topography(entries)


def _preferring_topography(entries: list[Entry]) -> list[Entry]:
    return [replace(entry, preferred=bool(_TOPOGRAPHY.match(entry.name))) for entry in entries]
