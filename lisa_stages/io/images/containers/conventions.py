"""What CF, NeXus, EMD and HyperSpy say of an array: its axes, its size and its part in the file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from typing import Any

from lisa_stages.calibration import coordinate_step, unit_name
from lisa_stages.io.images.containers.packing import Unpacked
from lisa_stages.io.images.containers.tree import Node, Tree, groups_above, leaf, parent, words
from lisa_stages.io.images.entry import Axis, Entry, array_entries, array_entry, refused
from lisa_stages.io.images.pixel_sizes import is_size_or_unit, with_stated_size

# Coordinates are read only up to this length, so that a header cannot make us allocate.
_LONGEST_AXIS = 2**24
# A stated size has a value for each axis at most.
_MOST_SIZES = 3
_METADATA_GROUP = re.compile(r"meta|calib|param|header|info", re.IGNORECASE)
_UNIT_KEYS = ("units", "unit", "Units", "Unit")


def tree_entries(tree: Tree) -> list[Entry]:
    return [entry for path in tree.nodes for entry in node_entries(tree, path)]


def node_entries(tree: Tree, path: str, axes: list[Axis] | None = None) -> list[Entry]:
    node = tree.nodes[path]
    if node.refusal:
        return [refused(path, node.refusal, "put that back beside this file")]
    if node.array is None:
        return []
    if len(node.array.shape) < 2:
        return [array_entry(path, node.array)]
    axes = axes or [_axis(tree, path, number) for number in range(len(node.array.shape))]
    signal = (
        tree.nodes[parent(path)].text("signal") == leaf(path) != "" or node.text("signal") == "1"
    )
    derived = node.alias or _is_coordinate(tree, path)
    stated = stated_values(tree, path)
    return [
        replace(
            with_stated_size(entry, stated), preferred=signal, derived=entry.derived or derived
        ).noting(*node.notes)
        for entry in array_entries(path, Unpacked(node), axes)
    ]


def _is_coordinate(tree: Tree, path: str) -> bool:
    group = parent(path)
    around = [tree.nodes[group], *tree.members(group).values()]
    return any(leaf(path) in each.text("coordinates").split() for each in around)


def _axis(tree: Tree, path: str, number: int) -> Axis:
    node, group = tree.nodes[path], parent(path)
    if (hyperspy := tree.members(group).get(f"axis-{number}")) and leaf(path) == "data":
        return Axis(hyperspy.text("name"), hyperspy.attrs.get("scale"), hyperspy.text("units"))
    name = next(
        (leaf(each[number]) for each in (node.labels, node.dims) if each and each[number]), ""
    )
    unit = None
    # A coordinate may also give the edges of the pixels.
    lengths = [(node.array.shape[number] + extra,) for extra in (0, 1)]
    for candidate in _coordinate_names(tree, path, number):
        found = tree.find(candidate, path)
        if found is None or found.array is None or found.array.shape not in lengths:
            continue
        label, its_unit = found.text("name") or leaf(candidate), found.text(*_UNIT_KEYS)
        if unit_name(its_unit) and found.array.shape[0] <= _LONGEST_AXIS:
            step = coordinate_step(Unpacked(found)[:], its_unit)
            return Axis(name or label, *step or (None, its_unit))
        name, unit = name or label, unit or its_unit
    return Axis(name, None, unit)


def _coordinate_names(tree: Tree, path: str, number: int) -> Iterator[str]:
    """What may be the coordinate along an axis, from the surest to the merely customary."""
    node, group, members = tree.nodes[path], tree.nodes[parent(path)], tree.members(parent(path))
    rank = len(node.array.shape)
    if node.dims and (dim := leaf(node.dims[number])):
        yield node.dims[number]
        yield from (name for name, each in members.items() if [*map(leaf, each.dims)] == [dim])
    nexus = re.findall(r"[^\s:,\[\]]+", node.text("axes") or group.text("axes"))
    yield from (name for name in members if _indices(group, name) == [str(number)])
    if len(nexus) == rank:
        yield nexus[number]
    if f"dim{rank}" in members or "dim0" in members:
        yield f"dim{number + ('dim0' not in members)}"
    if rank - number <= 2 and not any(node.dims) and not nexus:
        yield "yx"[number - rank]


def _indices(group: Node, name: str) -> list[str]:
    return words(group.attrs.get(f"{name}_indices", []))


def stated_values(tree: Tree, path: str) -> dict[str, Any]:
    """The attributes and small arrays around an array that could state its pixels' size."""
    values: dict[str, Any] = {}
    for group in reversed(list(groups_above(path))):  # The nearer ones win.
        # A detector's pixels are not the specimen's.
        if tree.nodes[group].text("NX_class") == "NXdetector":
            continue
        for name, member in tree.members(group).items():
            if member.array is None and _METADATA_GROUP.search(name):
                values |= _group_values(tree, f"{group}/{name}".strip("/"))
        values |= _group_values(tree, group)
    return values | _telling(tree.nodes[path])


def _group_values(tree: Tree, group: str) -> dict[str, Any]:
    values = {}
    for name, node in tree.members(group).items():
        if (
            node.array is not None
            and is_size_or_unit(name)
            and prod(node.array.shape) <= _MOST_SIZES
        ):
            values[name] = node.array[...]
            if unit := node.text(*_UNIT_KEYS):
                values[f"{name}_unit"] = unit
    return values | _telling(tree.nodes[group])


def _telling(node: Node) -> dict[str, Any]:
    return {key: node.attrs[key] for key in node.attrs if is_size_or_unit(key)}
