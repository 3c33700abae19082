"""HDF5, netCDF and Zarr: trees of arrays, with named axes and attributes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lisa_stages.calibration import coordinate_step
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import Axis, Entry, array_entry
from lisa_stages.io.images.pixel_sizes import with_stated_size

# Coordinates are read only up to this length, so that a header cannot make us allocate.
_LONGEST_AXIS = 2**24


@contextmanager
def open_hdf5(path: Path) -> Iterator[list[Entry]]:
    from lisa_stages.io.hdf5_files import open_unlocked

    with open_unlocked(path) as file:
        arrays = hdf5_arrays(file)
        yield [
            with_stated_size(array_entry(name, array, _hdf5_axes(array)), _beside(array))
            if array.ndim > 1
            else array_entry(name, array)
            for name, array in arrays.items()
        ]


def hdf5_arrays(file: Any) -> dict[str, Any]:
    nodes: dict[str, Any] = {}
    file.visititems(nodes.__setitem__)
    return {name: node for name, node in nodes.items() if getattr(node, "shape", None) is not None}


def _hdf5_axes(array: Any) -> list[Axis]:
    return [
        _axis(dim.label or dim[0].name.rpartition("/")[2], dim[0]) if len(dim) else Axis(dim.label)
        for dim in array.dims
    ]


def _beside(array: Any) -> dict[str, Any]:
    """The attributes and single values around an array; the nearer ones win."""
    siblings = {
        name: node[()] for name, node in array.parent.items() if getattr(node, "shape", None) == ()
    }
    return {**array.file.attrs, **siblings, **array.parent.attrs, **array.attrs}


def _axis(name: str, coordinate: Any) -> Axis:
    if coordinate is None or len(coordinate.shape) != 1 or coordinate.shape[0] > _LONGEST_AXIS:
        return Axis(name)
    unit = coordinate.attrs.get("units", coordinate.attrs.get("unit"))
    if coordinate.dtype.kind not in "iuf":
        return Axis(name)
    return Axis(name, *(coordinate_step(np.asarray(coordinate[:]), unit) or (None, unit)))


@contextmanager
def open_netcdf(path: Path) -> Iterator[list[Entry]]:
    import xarray as xr

    with path.open("rb") as file:
        classic = file.read(3) == b"CDF"
    options: dict[str, Any] = {"decode_times": False, "decode_timedelta": False, "cache": False}
    with ExitStack() as stack:
        if classic:
            groups = {"/": xr.open_dataset(path, engine="scipy", **options)}
        else:
            groups = xr.open_groups(path, engine="h5netcdf", phony_dims="sort", **options)
        for group in groups.values():
            stack.enter_context(group)
        yield [
            with_stated_size(
                array_entry(
                    f"{place}/{name}".strip("/"),
                    array.variable,
                    [
                        _axis(str(dim), array[dim] if dim in array.coords else None)
                        for dim in array.dims
                    ],
                ),
                {**group.attrs, **array.attrs},
            )
            for place, group in groups.items()
            for name, array in group.data_vars.items()
        ]


@contextmanager
def open_zarr(path: Path) -> Iterator[list[Entry]]:
    import zarr

    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    members = root.members(max_depth=None) if isinstance(root, zarr.Group) else ()
    nodes: dict[str, Any] = {"": root, **dict(sorted(members, key=lambda member: member[0]))}
    arrays = {name: node for name, node in nodes.items() if isinstance(node, zarr.Array)}
    if any("pickle" in str(_codecs(array)).lower() for array in arrays.values()):
        raise LisaError("it holds pickled data, which is never unpickled; save it as plain numbers")
    yield [_zarr_entry(name, nodes) for name in arrays]


def _codecs(array: Any) -> list[Any]:
    metadata = array.metadata.to_dict()
    return [metadata.get(key) for key in ("codecs", "filters", "compressor")]


def _zarr_entry(name: str, nodes: dict[str, Any]) -> Entry:
    array = nodes[name]
    place, _, leaf = name.rpartition("/")
    around = dict(nodes[place].attrs)
    if pyramid := around.get("ome", around).get("multiscales"):
        levels = {level["path"]: level for level in pyramid[0]["datasets"]}
        if leaf in levels:
            entry = array_entry(name, array, _ome_axes(pyramid[0], levels[leaf]))
            return replace(entry, preferred=leaf == next(iter(levels)))
    dims = getattr(array.metadata, "dimension_names", None) or array.attrs.get("_ARRAY_DIMENSIONS")
    axes = [_axis(dim or "", nodes.get(f"{place}/{dim}".lstrip("/"))) for dim in dims or ()]
    return with_stated_size(array_entry(name, array, axes), {**around, **array.attrs})


def _ome_axes(pyramid: dict[str, Any], level: dict[str, Any]) -> list[Axis]:
    """The axes of one level of an OME-Zarr pyramid, from version 0.4 on."""
    scales = [
        step["scale"] for step in level.get("coordinateTransformations", ()) if "scale" in step
    ]
    if not scales:
        return []
    pairs = zip(pyramid["axes"], scales[0], strict=True)
    return [Axis(axis["name"], size, axis.get("unit")) for axis, size in pairs]
