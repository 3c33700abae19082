"""NumPy's files. Nothing in them is ever unpickled."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from math import prod
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile

import numpy as np
from numpy.lib import format as npy

from lisa_stages.io.images.entry import Entry, array_entry
from lisa_stages.io.images.pixel_sizes import with_stated_size


@contextmanager
def open_npy(path: Path) -> Iterator[list[Entry]]:
    yield [array_entry("", _StoredArray(lambda: path.open("rb")))]


@contextmanager
def open_npz(path: Path) -> Iterator[list[Entry]]:
    with ZipFile(path) as archive:
        arrays = {
            name.removesuffix(".npy"): _StoredArray(partial(archive.open, name))
            for name in archive.namelist()
            if name.endswith(".npy")
        }
        small = {
            name: array[...]
            for name, array in arrays.items()
            if prod(array.shape) <= 2 and not array.dtype.hasobject
        }
        yield [with_stated_size(array_entry(name, each), small) for name, each in arrays.items()]


class _StoredArray:
    """An npy stream, in a file or an archive, from which a frame is read without the others."""

    def __init__(self, opener: Callable[[], IO[bytes]]) -> None:
        self.opener = opener
        with opener() as stream:
            first_version = npy.read_magic(stream) == (1, 0)
            read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
            self.shape, self.by_column, self.dtype = read_header(stream)
            self.start = stream.tell()

    def __getitem__(self, index: Any) -> np.ndarray:
        index = (slice(None),) * len(self.shape) if index is ... else index
        shape = self.shape
        if self.by_column:
            shape, index = shape[::-1], index[::-1]
        with self.opener() as stream:
            pixels = self._read(stream, self.start, shape, index)
        return pixels.T if self.by_column else pixels

    def _read(
        self, stream: IO[bytes], start: int, shape: tuple[int, ...], index: tuple[Any, ...]
    ) -> np.ndarray:
        stride = prod(shape[1:]) * self.dtype.itemsize
        if index and not isinstance(index[0], slice):
            return self._read(stream, start + index[0] * stride, shape[1:], index[1:])
        if len(shape) > 2 and any(not isinstance(each, slice) for each in index):
            # Frames along the last axis are interleaved, so they are picked out row by row.
            starts = range(start, start + shape[0] * stride, stride)
            return np.array([self._read(stream, at, shape[1:], index[1:]).copy() for at in starts])
        stream.seek(start)
        data = bytearray(stream.read(prod(shape) * self.dtype.itemsize))
        return np.frombuffer(data, self.dtype, prod(shape)).reshape(shape)[index]
