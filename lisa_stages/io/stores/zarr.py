"""Groups of arrays in one Zarr 3 store, with the dimension names that plain xarray looks for.

This writes and reads the format's files itself: a sample has over a hundred small arrays, and the
Zarr library would take longer over them than the stages take to compute them.
"""

from __future__ import annotations

import json
import os
import shutil
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import CRC32C, Blosc, blosc

from lisa_stages.io.stores.arrays import CHUNK_BYTES, Array, padded, pieces, trimmed

_METADATA = "zarr.json"
# In blocks as large as a chunk, the shuffled exponents lie together and compress best.
_BLOSC = {"cname": "zstd", "clevel": 1, "blocksize": CHUNK_BYTES}
# Blosc crashes on a chunk that was cut short, so a checksum is tested before it.
_COMPRESSOR, _CHECKSUM = Blosc(shuffle=Blosc.SHUFFLE, **_BLOSC), CRC32C()
blosc.use_threads = False  # as the Zarr library has it; a job keeps to its own core


class Writer:
    def __init__(self, path: Path) -> None:
        path.mkdir()
        self._path = path
        self._described: dict[str, Path] = {}  # the first file of each array's metadata

    def can_share(self, array: Array) -> bool:
        return array.values.size > 0

    def put(self, name: str, arrays: Mapping[str, Array], attrs: Mapping[str, Any]) -> None:
        (self._path / name).mkdir()
        _describe_group(self._path / name, attrs)
        for key, array in arrays.items():
            folder = self._path / name / key
            folder.mkdir()
            self._describe(folder / _METADATA, json.dumps(_array_metadata(array)))
            # Chunks of zeros are written too, so that a missing chunk always means damage.
            for corner, piece in pieces(array.values, array.chunks):
                file = folder / _chunk_name(corner, array.chunks)
                if array.original:
                    store, original = array.original
                    _link((store or self._path) / name / original / file.name, file)
                else:
                    content = _COMPRESSOR.encode(padded(piece, array.chunks))
                    file.write_bytes(_CHECKSUM.encode(content))

    def finish(self, attrs: Mapping[str, Any]) -> None:
        _describe_group(self._path, attrs)

    def close(self) -> None:
        pass

    def _describe(self, file: Path, text: str) -> None:
        if text in self._described:
            _link(self._described[text], file)
        else:
            file.write_text(text)
            self._described[text] = file


class Reader:
    NEEDS_ORIGINALS = False  # a repeated array has hard links to its chunks, which outlive it

    def __init__(self, path: Path) -> None:
        self._path = path

    def has(self, group: str) -> bool:
        return (self._path / group).exists()

    def attr(self, group: str, name: str) -> Any:
        return _metadata(self._path / group)["attributes"][name]

    def fill(self, group: str, name: str, values: np.ndarray, first: int = 0) -> None:
        """With the whole array, or with the plane `first` of one that was streamed."""
        folder = self._path / group / name
        chunks = _metadata(folder)["chunk_grid"]["configuration"]["chunk_shape"]
        for corner, piece in pieces(values, chunks):
            file = folder / _chunk_name((first, *corner[1:]) if first else corner, chunks)
            try:
                content = _COMPRESSOR.decode(_CHECKSUM.decode(file.read_bytes()))
            except FileNotFoundError:
                raise OSError(f"its chunk {group}/{name}/{file.name} is missing") from None
            piece[...] = trimmed(np.frombuffer(content, values.dtype).reshape(chunks), piece.shape)

    def close(self) -> None:
        pass


def _array_metadata(array: Array) -> dict[str, Any]:
    values = array.values
    compression = {"typesize": values.itemsize, "shuffle": "shuffle", **_BLOSC}
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": values.shape,
        "data_type": values.dtype.name,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": array.chunks}},
        # Chunks beside their array's metadata, as folders of them would double the inodes.
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": 0,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": sys.byteorder}},
            {"name": "blosc", "configuration": compression},
            {"name": "crc32c"},
        ],
        "attributes": array.attrs,
        "dimension_names": array.dims,
    }


def _describe_group(folder: Path, attrs: Mapping[str, Any]) -> None:
    metadata = {"zarr_format": 3, "node_type": "group", "attributes": attrs}
    (folder / _METADATA).write_text(json.dumps(metadata))


def _metadata(folder: Path) -> dict[str, Any]:
    return json.loads((folder / _METADATA).read_bytes())


def _chunk_name(corner: Sequence[int], chunks: Sequence[int]) -> str:
    numbers = (start // side for start, side in zip(corner, chunks, strict=True))
    return ".".join(["c", *map(str, numbers)])


def _link(original: Path, file: Path) -> None:
    try:
        os.link(original, file)
    except OSError:  # this file system has no hard links, or no more of them
        shutil.copyfile(original, file)
