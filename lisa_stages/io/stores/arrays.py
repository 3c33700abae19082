"""A variable as either format takes it, and its division into chunks."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from imagecodecs import deflate_crc32  # zlib's checksum, in a fraction of zlib's time

if TYPE_CHECKING:
    from lisa_stages.common.planes import Planes

# Large enough for few files and seeks, small enough to read a corner of a huge image cheaply.
CHUNK_BYTES = 2**21


class Original(NamedTuple):
    """An array of the same sample that holds the same values."""

    store: Path | None  # None for the store being written
    name: str


class Streamed:
    """Planes that are written, and can be read again, one at a time."""

    def __init__(self, planes: Planes) -> None:
        self._planes, self.shape, self.dtype = planes, planes.shape, planes.dtype
        self.size, self.itemsize = math.prod(self.shape), self.dtype.itemsize
        self.nbytes = self.size * self.itemsize

    def __getitem__(self, key: tuple) -> np.ndarray:
        return self._planes.part(key)

    def checksums(self) -> dict[str, Any]:
        whole, each = 0, []
        for plane in map(self._planes.plane, range(self.shape[0])):
            whole = deflate_crc32(as_bytes(plane), whole)
            each.append(crc32(plane))
        return {"crc32": whole, "plane_crc32": each}


class Array(NamedTuple):
    dims: tuple[str, ...]
    values: np.ndarray | Streamed
    attrs: dict[str, Any]
    original: Original | None = None

    @property
    def description(self) -> dict[str, Any]:
        """All that a reader needs besides the values, and a checksum of those."""
        form = {"dims": self.dims, "shape": self.values.shape, "dtype": self.values.dtype.name}
        if isinstance(self.values, Streamed):
            return {**form, "attrs": self.attrs, **self.values.checksums()}
        return {**form, "attrs": self.attrs, "crc32": crc32(self.values)}

    @property
    def chunks(self) -> tuple[int, ...]:
        """Found by halving, so that the chunks at the edges are nearly full."""
        sides, size = [max(side, 1) for side in self.values.shape], self.values.nbytes
        if isinstance(self.values, Streamed):
            sides[0], size = 1, size // sides[0]
        while size > CHUNK_BYTES:
            longest = sides.index(max(sides))
            sides[longest], size = (sides[longest] + 1) // 2, size // 2
        return tuple(sides)


def pieces(
    values: np.ndarray | Streamed, chunks: Sequence[int]
) -> Iterator[tuple[tuple[int, ...], np.ndarray]]:
    """Each chunk's first index, and a view of its values, which is short at the far edges."""
    starts = (range(0, length, side) for length, side in zip(values.shape, chunks, strict=True))
    for corner in product(*starts):
        spans: Any = [slice(at, at + side) for at, side in zip(corner, chunks, strict=True)]
        yield corner, values[*spans, ...]


def padded(piece: np.ndarray, chunks: tuple[int, ...]) -> np.ndarray:
    """Both formats store whole chunks, also at the edges."""
    if piece.shape == chunks:
        return np.ascontiguousarray(piece)
    return np.pad(piece, [(0, side - n) for n, side in zip(piece.shape, chunks, strict=True)])


def trimmed(chunk: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return chunk[tuple(map(slice, shape))]


def as_bytes(values: np.ndarray) -> Any:
    return values.reshape(-1).view("u1")


def crc32(values: np.ndarray) -> int:
    return deflate_crc32(as_bytes(values))
