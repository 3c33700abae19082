"""Igor binary waves, as Asylum's microscopes write them, through igor2."""

import re
import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import Axis, Entry, array_entry
from lisa_stages.io.images.probes.scans import directed, height_first

_VERSION, _HEADER_BYTES = 5, 64
_OTHER_VERSIONS = {
    **dict.fromkeys((1, 2, 3), "a 1-D wave, not an image; save a 2-D wave"),
    7: "a newer kind of wave, with a long name; save it with names of at most 31 bytes",
}
# Asylum's name for a channel. What is left of a longer name may follow it.
_ASYLUM = re.compile(r"(.+?)(Trace|Retrace)(Mod\d+)?")


@contextmanager
def open_ibw(path: Path) -> Iterator[list[Entry]]:
    from igor2 import binarywave

    _check_header(path)
    wave = binarywave.load(path)["wave"]
    data = wave["wData"]
    if data.ndim < 2:
        yield [array_entry("", data)]
        return
    x, y = (_axis(wave, number) for number in range(2))
    # A wave's first index is x, and its y axis points up.
    layers = data[:: -1 if x.size < 0 else 1, :: -1 if y.size > 0 else 1]
    labels = [label.decode("latin-1") for label in wave["labels"][2][1:]]
    if data.ndim == 3 and len(labels) == data.shape[2] and all(labels):
        yield height_first(
            [array_entry(_name(label), layers[..., n], [x, y]) for n, label in enumerate(labels)]
        )
    else:
        stack = [_axis(wave, number) for number in range(2, data.ndim)]
        yield [array_entry("", layers, [x, y, *stack])]


def _check_header(path: Path) -> None:
    """igor2 sets aside whatever sizes the header gives, which can take minutes."""
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
    version, *sizes = struct.unpack(f"{'<' if header[0] else '>'}H2x13I8x", header)
    if version in _OTHER_VERSIONS:
        raise LisaError(f"it is {_OTHER_VERSIONS[version]}")
    if version != _VERSION or sum(sizes) > path.stat().st_size:
        raise ValueError("its header does not fit it")


def _axis(wave: dict[str, Any], number: int) -> Axis:
    header, lengths = wave["wave_header"], wave["bin_header"]["dimEUnitsSize"]
    # Units of more than three letters are kept apart, end to end.
    long_unit = wave["dimension_units"][sum(lengths[:number]) :][: lengths[number]]
    return Axis(
        ("x", "y", "frame", "frame")[number],
        header["sfA"][number],
        long_unit or b"".join(header["dimUnits"][number]),
    )


def _name(label: str) -> str:
    found = _ASYLUM.match(label)
    return (
        directed(f"{found[1]} {found[3] or ''}".strip(), found[2] == "Retrace") if found else label
    )
