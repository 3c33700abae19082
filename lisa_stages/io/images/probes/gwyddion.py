"""Gwyddion's own files, through gwyfile."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lisa_stages.io.images.entry import Axis, Entry, array_entry
from lisa_stages.io.images.probes.scans import height_first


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
    yield height_first(entries)
