"""Groups of arrays in one HDF5 file, laid out as netCDF-4 so that plain xarray opens them.

This uses h5py's low-level calls: a sample has a hundred small arrays, and xarray's own writer
would take longer over them than the stages take to compute them.
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from h5py import h5a, h5d, h5ds, h5g, h5p, h5s, h5t, h5z

from lisa_stages.io.hdf5_files import open_unlocked
from lisa_stages.io.stores import deflate
from lisa_stages.io.stores.arrays import Array, Original, padded, pieces

# netCDF's mark for a dimension that has no coordinates.
_BARE_DIMENSION = b"This is a netCDF dimension but not a netCDF variable.%10d"
# From 1.10 on, an array of one chunk needs no 2 kB chunk index.
_FILE_FORMAT = ("v110", "v110")
# No locks: a store has its name only once it is whole, and they fail on some Lustre and NFS mounts.
# No chunk cache: it would put off writes until an array is let go, where their errors are ignored.
_ACCESS = {"locking": False, "rdcc_nbytes": 0}
_TEXT = h5py.string_dtype()
_TEXT_TYPES = h5t.py_create(_TEXT, logical=True), h5t.py_create(_TEXT)
_SCALAR = h5s.create(h5s.SCALAR)
# A smaller array lies in its own header: chunks and compression would gain nothing.
_SMALL_BYTES = 2**13
# Describing an array to HDF5 takes as long as writing a small one, so descriptions are reused.
_DESCRIPTIONS_KEPT = 256


class Writer:
    def __init__(self, path: Path) -> None:
        self._file = h5py.File(path, "w", libver=_FILE_FORMAT, **_ACCESS)

    def can_share(self, array: Array) -> bool:
        """Only a whole map is worth making one file depend on another."""
        return array.dims[-2:] == ("y", "x") and array.values.size > 0

    def put(self, name: str, arrays: Mapping[str, Array], attrs: Mapping[str, Any]) -> None:
        group = h5g.create(self._file.id, name.encode())
        _set_attrs(group, attrs)
        made = {key: _write(group, name, key, array) for key, array in arrays.items()}
        scales = {key: made[key] for key, array in arrays.items() if array.dims == (key,)}
        for key, scale in scales.items():
            h5ds.set_scale(scale, key.encode())
        for key, array in arrays.items():
            for axis, dim in enumerate(() if key in scales else array.dims):
                if dim not in scales:
                    scales[dim] = _bare_dimension(group, dim, array.values.shape[axis])
                h5ds.attach_scale(made[key], scales[dim], axis)

    def finish(self, attrs: Mapping[str, Any]) -> None:
        _set_attrs(self._file.id, attrs)

    def close(self) -> None:
        self._file.close()


class Reader:
    NEEDS_ORIGINALS = True  # a repeated array is virtual: it only says where its values are

    def __init__(self, path: Path) -> None:
        self._file = open_unlocked(path, rdcc_nbytes=0)

    def has(self, group: str) -> bool:
        return self._file.id.links.exists(group.encode())

    def attr(self, group: str, name: str) -> Any:
        stored = h5a.open(self._file.id, name.encode(), obj_name=f"/{group}".encode())
        content = np.empty((), stored.dtype)
        if stored.shape:  # HDF5 would write past the end of `content`
            raise OSError(f"its attribute {name} is not one value")
        stored.read(content)
        return content.item()

    def fill(self, group: str, name: str, values: np.ndarray, first: int = 0) -> None:
        """With the whole array, or with the plane `first` of one that was streamed."""
        stored = h5d.open(self._file.id, f"{group}/{name}".encode())
        options = stored.get_create_plist() if values.nbytes >= _SMALL_BYTES else None
        if options and _filters(options) == [h5z.FILTER_SHUFFLE, h5z.FILTER_DEFLATE]:
            chunks = options.get_chunk()
            for corner, piece in pieces(values, chunks):
                _, content = stored.read_direct_chunk((first, *corner[1:]) if first else corner)
                deflate.decode(content, chunks, piece)
        else:
            stored.read(_space(values.shape), h5s.ALL, values, _number_type(values.dtype))

    def close(self) -> None:
        self._file.close()


def _write(group: h5g.GroupID, group_name: str, name: str, array: Array) -> h5d.DatasetID:
    values, kind = array.values, _number_type(array.values.dtype)
    create = partial(h5d.create, group, name.encode(), kind, _space(values.shape))
    if array.original:
        stored = create(_virtual(group_name, array.original, values))
    elif values.nbytes < _SMALL_BYTES:
        stored = create(_options(h5d.COMPACT if values.size else h5d.CONTIGUOUS))
        stored.write(h5s.ALL, h5s.ALL, values, kind)
    else:
        stored = create(_compressed(array.chunks))
        for corner, piece in pieces(values, array.chunks):
            stored.write_direct_chunk(corner, deflate.encode(padded(piece, array.chunks)))
    _set_attrs(stored, array.attrs)
    return stored


def _bare_dimension(group: h5g.GroupID, name: str, length: int) -> h5d.DatasetID:
    options = _options(h5d.CONTIGUOUS)
    scale = h5d.create(group, name.encode(), h5t.IEEE_F32BE, _space((length,)), options)
    h5ds.set_scale(scale, _BARE_DIMENSION % length)
    return scale


def _filters(options: h5p.PropDCID) -> list[int]:
    return [options.get_filter(number)[0] for number in range(options.get_nfilters())]


def _set_attrs(owner: Any, attrs: Mapping[str, Any]) -> None:
    for name, value in attrs.items():
        if isinstance(value, str):
            content, (on_disk, in_memory) = np.array(value, _TEXT), _TEXT_TYPES
        else:
            content = np.array(value)
            on_disk = in_memory = _number_type(content.dtype)
        h5a.create(owner, name.encode(), on_disk, _SCALAR).write(content, in_memory)


@cache
def _number_type(dtype: np.dtype) -> h5t.TypeID:
    return h5t.py_create(dtype)


@lru_cache(_DESCRIPTIONS_KEPT)
def _space(shape: tuple[int, ...]) -> h5s.SpaceID:
    return h5s.create_simple(shape)


@cache
def _options(layout: int) -> h5p.PropDCID:
    options = h5p.create(h5p.DATASET_CREATE)
    options.set_obj_track_times(False)
    options.set_layout(layout)
    return options


@lru_cache(_DESCRIPTIONS_KEPT)
def _compressed(chunks: tuple[int, ...]) -> h5p.PropDCID:
    options = _options(h5d.CHUNKED).copy()
    options.set_chunk(chunks)
    options.set_shuffle()
    options.set_deflate(1)
    return options


def _virtual(group: str, original: Original, values: Any) -> h5p.PropDCID:
    """HDF5 looks for the original's file beside this one, and reads the fill value without it."""
    options, space = _options(h5d.CONTIGUOUS).copy(), _space(values.shape)
    file = original.store.name if original.store else "."
    options.set_virtual(space, file.encode(), f"/{group}/{original.name}".encode(), space)
    if values.dtype.kind == "f":
        options.set_fill_value(np.array(np.nan, values.dtype))
    return options
