"""MRC, through mrcfile."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lisa_stages.io.images.entry import Axis, Entry, array_entry

# The header is in ångströms, and writers that know no size put 1 for a pixel or for the whole.
_UNKNOWN_SIZE = 1
# IMOD's mark in the header, where it is, and the flag after it that makes bytes signed.
_IMOD_STAMP, _IMOD_OFFSET, _IMOD_SIGNED = 1146047817, 152, 1
# Pure noise would split evenly between the two readings of integers.
_CLEAR_MAJORITY = 0.75
_FRAMES_EXAMINED = 5
_UNSIGNED_NOTE = (
    "The header calls the values signed, but read so they would wrap round from the brightest to "
    "the darkest. They were read as unsigned."
)


@contextmanager
def open_mrc(path: Path) -> Iterator[list[Entry]]:
    import mrcfile

    # Many microscopes leave out the header's identifying marks, which a strict read asks for.
    with mrcfile.mmap(path, permissive=True) as mrc:
        if mrc.data is None:
            raise ValueError("the header does not match the data")
        header, data = mrc.header.copy(), _Sections(path, mrc.data)
        axes = _axes(header, mrc.voxel_size)[-len(data.shape) :]
    notes = []
    if data.dtype.kind == "i":
        stated = _is_stated_unsigned(header, data.dtype)
        notes = [_UNSIGNED_NOTE] if not stated and _wraps(data) else []
        if stated or notes:
            data.dtype = np.dtype(data.dtype.str.replace("i", "u"))
    yield [array_entry("", data, axes).noting(*notes)]


class _Sections:
    """Mapped anew for each read, or every frame of a movie would count as the job's memory."""

    def __init__(self, path: Path, mapped: np.memmap) -> None:
        self.path, self.offset = path, mapped.offset
        self.shape, self.dtype = mapped.shape, mapped.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return np.array(np.memmap(self.path, self.dtype, "r", self.offset, self.shape)[index])


def _axes(header: Any, voxel: Any) -> list[Axis]:
    sizes = {axis: float(voxel[axis]) for axis in "xyz"}
    placeholders = [(sizes["x"], sizes["y"]), (header.cella.x, header.cella.y)]
    known = min(sizes["x"], sizes["y"]) > 0 and (_UNKNOWN_SIZE,) * 2 not in placeholders
    # It says which axis runs through the sections, the rows and the columns, if anything valid.
    order = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    names = ["xyz"[axis - 1] for axis in order] if sorted(order) == [1, 2, 3] else "zyx"
    return [Axis(), *(Axis(name, sizes[name] / 10, "nm" if known else None) for name in names)]


def _is_stated_unsigned(header: Any, dtype: np.dtype) -> bool:
    """Integers are signed by the standard, but many writers came before it."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, _IMOD_OFFSET)
    by_imod = dtype.itemsize == 1 and stamp == _IMOD_STAMP and not flags & _IMOD_SIGNED
    return bool(by_imod or header.dmax > np.iinfo(dtype).max)


def _wraps(data: _Sections) -> bool:
    """Whether neighbours of unlike sign lie at the two ends of the range, and not about zero."""
    stack = data.shape[:-2]
    far = []
    for frame in np.unique(np.linspace(0, np.prod(stack) - 1, _FRAMES_EXAMINED, dtype=int)):
        pixels = data[np.unravel_index(frame, stack) if stack else ()]
        left, right = pixels[:, :-1], pixels[:, 1:]
        unlike = (left < 0) != (right < 0)
        far.append(abs(left[unlike].astype(int) - right[unlike]) > np.iinfo(data.dtype).max)
    votes = np.concatenate(far)
    return bool(votes.sum() > _CLEAR_MAJORITY * votes.size)
