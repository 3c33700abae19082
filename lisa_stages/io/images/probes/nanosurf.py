"""Nanosurf nid: sections of `key=value` lines, then a block of integers for each channel.

Read here because NSFopen fails on a tunnelling microscope's files, which name no cantilever.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import SPECTRUM, Entry, refused
from lisa_stages.io.images.probes.scans import (
    check_extent,
    directed,
    height_first,
    mapped,
    read_header,
    scan,
    sections,
)

_HEADER_END = re.compile(rb"\n#!")
_CHANNEL = re.compile(r"Gr(\d+)-Ch(\d+)")


@contextmanager
def open_nid(path: Path) -> Iterator[list[Entry]]:
    text, offset = read_header(path, _HEADER_END)
    header = sections(text, "=")
    listed = {
        (int(found[1]), int(found[2])): title
        for key, title in header["DataSet"].items()
        if (found := _CHANNEL.fullmatch(key))
    }
    check_extent(len(listed), 1, 1)
    entries = []
    for fields in (header[listed[place]] for place in sorted(listed)):
        shape = int(fields["Lines"]), int(fields["Points"])
        check_extent(1, *shape)
        order = "<" if fields.get("SaveOrder", "Intel") == "Intel" else ">"
        kind = "i" if fields.get("SaveSign", "Signed") == "Signed" else "u"
        counts = mapped(path, f"{order}{kind}{int(fields['SaveBits']) // 8}", offset, shape)
        offset += counts.nbytes
        entries.append(_channel(fields, counts))
    yield height_first(entries)


def _channel(fields: dict[str, str], counts: np.ndarray) -> Entry:
    frame = fields.get("Frame", "scan").lower()
    if "scan" not in frame:
        return refused("", SPECTRUM)
    rows, columns = counts.shape
    x, y = (
        Step.from_file(float(fields[f"{axis}Range"]) / side, fields.get(f"{axis}Unit"))
        for axis, side in (("Dim0", columns), ("Dim1", rows))
    )
    # The integers' whole range spans the channel's, and the bottom line is stored first.
    scale = np.float64(fields["Dim2Range"]) / 256**counts.itemsize
    base = float(fields["Dim2Min"]) - scale * np.iinfo(counts.dtype).min
    signal = fields.get("Dim2Name", "") + " (second pass)" * frame.startswith("2nd")
    name = directed(signal, "backward" in frame)
    return scan(name, (rows, columns), x, y, lambda: base + scale * counts[::-1])
