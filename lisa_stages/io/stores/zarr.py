"""Groups of arrays in one Zarr store, with the dimension names that plain xarray looks for."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import zarr
from zarr.codecs import BloscCodec, Crc32cCodec

from lisa_stages.io.stores.store import Array


class Writer:
    def __init__(self, path: Path) -> None:
        self._root = zarr.open_group(path, mode="w-", zarr_format=3)

    def put(self, name: str, arrays: Mapping[str, Array], attrs: Mapping[str, Any]) -> None:
        group = self._root.create_group(name, attributes=dict(attrs))
        for key, array in arrays.items():
            stored = group.create_array(
                key,
                shape=array.values.shape,
                dtype=array.values.dtype,
                chunks=array.chunks,
                dimension_names=array.dims,
                attributes=array.attrs,
                # Blosc crashes on a chunk that was cut short, so a checksum is tested before it.
                compressors=(BloscCodec(cname="lz4", clevel=1), Crc32cCodec()),
                # Chunks beside their array's metadata, as folders of them would double the inodes.
                chunk_key_encoding={"name": "default", "separator": "."},
                # Chunks of zeros are written too, so that a missing chunk always means damage.
                config={"write_empty_chunks": True},
            )
            stored[...] = array.values

    def finish(self, attrs: Mapping[str, Any]) -> None:
        self._root.attrs.update(attrs)

    def close(self) -> None:
        self._root.store.close()


class Reader:
    def __init__(self, path: Path) -> None:
        self._path = path
        self._root = zarr.open_group(path, mode="r", use_consolidated=False)

    def attr(self, group: str, name: str) -> Any:
        return (self._root[group] if group else self._root).attrs[name]

    def fill(self, group: str, name: str, values: np.ndarray) -> None:
        stored = zarr.open_array(self._root.store, path=f"{group}/{name}", zarr_format=3)
        for position in np.ndindex(stored.cdata_shape):
            chunk = f"{stored.path}/{stored.metadata.encode_chunk_key(position)}"
            # Zarr itself would read the fill value in its place.
            if not (self._path / chunk).exists():
                raise OSError(f"its chunk {chunk} is missing")
        values[...] = stored[...]

    def close(self) -> None:
        self._root.store.close()
