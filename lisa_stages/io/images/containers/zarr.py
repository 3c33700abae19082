"""Zarr, and OME's pyramids in it."""

from base64 import b64decode
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from lisa_stages.errors import LisaError
from lisa_stages.io.images.containers.conventions import Conventions
from lisa_stages.io.images.containers.tree import Node, Tree, groups_above
from lisa_stages.io.images.entry import Axis, Entry


@contextmanager
def open_zarr(path: Path) -> Iterator[list[Entry]]:
    root = zarr.open(zarr.storage.LocalStore(path, read_only=True), mode="r")
    members = root.members(max_depth=None) if isinstance(root, zarr.Group) else ()
    items = {"": root, **dict(sorted(members, key=lambda member: member[0]))}
    tree = Tree({name: _node(item) for name, item in items.items()})
    conventions = Conventions(tree)
    yield [entry for name in tree.nodes for entry in _entries(conventions, name)]


def _node(item: Any) -> Node:
    attrs: dict[str, Any] = dict(item.attrs)
    if not isinstance(item, zarr.Array):
        return Node(attrs)
    metadata: dict[str, Any] = item.metadata.to_dict()
    if "pickle" in str([metadata.get(key) for key in ("codecs", "filters", "compressor")]).lower():
        raise LisaError("it holds pickled data, which is never unpickled; save it as plain numbers")
    dims = metadata.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS", ())
    fill = item.fill_value
    if metadata["zarr_format"] > 2:
        # Here xarray keeps its own mark, a float's in Base64, and leaves the format's at 0.
        fill = fill or None
        if isinstance(mark := attrs.get("_FillValue"), str):
            attrs["_FillValue"] = np.frombuffer(b64decode(mark), "<f8")
    return Node(attrs, item, tuple(dim or "" for dim in dims), fill)


def _entries(conventions: Conventions, path: str) -> list[Entry]:
    tree = conventions.tree
    for group in groups_above(path):
        attrs = tree.nodes[group].attrs
        ome = attrs.get("ome", attrs)
        for pyramid in ome.get("multiscales", ()):
            levels = {f"{group}/{each['path']}".strip("/"): each for each in pyramid["datasets"]}
            if path in levels:
                labels = "image-label" in ome or "labels" in group.split("/")
                finest = path == next(iter(levels))
                axes = _ome_axes(ome, pyramid, levels[path], len(tree.nodes[path].array.shape))
                return [
                    replace(entry, preferred=finest and not labels, derived=labels or not finest)
                    for entry in conventions.entries(path, axes)
                ]
    return conventions.entries(path)


def _ome_axes(
    ome: dict[str, Any], pyramid: dict[str, Any], level: dict[str, Any], rank: int
) -> list[Axis]:
    """A level's scale is in units of the pyramid's. Before version 0.4, axes have only names."""
    steps = [
        *level.get("coordinateTransformations", ()),
        *pyramid.get("coordinateTransformations", ()),
    ]
    scales = [step["scale"] for step in steps if "scale" in step]
    sizes = np.prod(scales, axis=0) if scales else [None] * rank
    axes = [
        each if isinstance(each, dict) else {"name": each}
        for each in pyramid.get("axes", "tczyx"[-rank:])
    ]
    names = tuple(each.get("label", "") for each in ome.get("omero", {}).get("channels", ()))
    return [
        Axis("channel", labels=names)
        if axis.get("type") == "channel" or axis["name"] == "c"
        else Axis(axis["name"], size, axis.get("unit"))
        for axis, size in zip(axes, sizes, strict=True)
    ]
