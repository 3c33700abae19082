"""Chunks as HDF5's shuffle and deflate filters store them, made in a tenth of their time."""

from __future__ import annotations

import zlib
from typing import Any

import numpy as np
from imagecodecs import deflate_adler32, deflate_decode, deflate_encode, zlibng_encode

from lisa_stages.io.stores.arrays import as_bytes, trimmed


def encode(chunk: np.ndarray) -> Any:
    planes: Any = np.ascontiguousarray(as_bytes(chunk).reshape(-1, chunk.itemsize).T)
    if chunk.dtype.kind != "f":  # masks and labels are long runs, which zlib-ng is quickest at
        return zlibng_encode(planes, level=2)
    if chunk.dtype != np.float32:
        return deflate_encode(planes, level=1)
    # Of a noisy map only the bytes of the exponents shrink, so the others go in as they are.
    plain = zlib.compressobj(level=0)
    head = plain.compress(planes[:-1]) + plain.flush(zlib.Z_SYNC_FLUSH)
    tail = deflate_encode(planes[-1], level=1, raw=True)
    return b"".join([head, tail, deflate_adler32(planes).to_bytes(4, "big")])


def decode(content: bytes, chunks: tuple[int, ...], piece: np.ndarray) -> None:
    """Fill `piece`, which may be smaller than a chunk."""
    planes = np.empty((piece.itemsize, *chunks), np.uint8)
    deflate_decode(content, out=as_bytes(planes))
    target = piece[..., None].view(np.uint8)
    for number, plane in enumerate(planes):
        target[..., number] = trimmed(plane, piece.shape)
