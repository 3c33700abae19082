"""Gwyddion's own files, through gwyfile."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from lisa_stages.io.images.entry import Axis, Entry, array_entry
from lisa_stages.io.images.probes.scans import header_text, height_first

_CHANNEL = re.compile(r"/(\d+)/data")


@contextmanager
def open_gwy(path: Path) -> Iterator[list[Entry]]:
    container = _load(path)
    entries, lengths = [], []
    # The file lists its channels in no order.
    for number in sorted(int(it[1]) for it in map(_CHANNEL.fullmatch, container) if it):
        field = container[f"/{number}/data"]
        unit, z_unit = (field.get(f"si_unit_{axes}", {}).get("unitstr") for axes in ("xy", "z"))
        axes = [Axis(axis, field[f"{axis}real"] / field[f"{axis}res"], unit) for axis in "yx"]
        title = container.get(f"/{number}/data/title", str(number))
        entries.append(array_entry(title, field.data, axes))
        lengths += [title] * (z_unit == "m")
    yield height_first(entries, lengths)


def _load(path: Path) -> Any:
    from gwyfile import load

    with path.open("rb") as file:
        try:
            return load(file)
        except UnicodeDecodeError:
            file.seek(0)
            return load(SimpleNamespace(read=lambda: _AnyText(file.read())))


class _AnyText(bytes):
    """Gwyddion passes on an instrument's text as it finds it, where gwyfile expects UTF-8."""

    def __getitem__(self, index: Any) -> Any:
        part = super().__getitem__(index)
        return _AnyText(part) if isinstance(index, slice) else part

    def decode(self, *_: Any, **__: Any) -> str:
        return header_text(bytes(self))
