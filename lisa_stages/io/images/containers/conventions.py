"""What CF, NeXus, EMD and HyperSpy say of an array: its axes, its size and its part in the file."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from math import prod
from typing import Any

from lisa_stages.common.calibration import coordinate_step
from lisa_stages.io.images.containers.packing import Unpacked
from lisa_stages.io.images.containers.tree import Node, Tree, groups_above, leaf, parent
from lisa_stages.io.images.entry import Axis, Entry, array_entries, array_entry, navigated, refused
from lisa_stages.io.images.pixel_sizes import is_size_or_unit, with_stated_size
from lisa_stages.io.images.times import seconds_in

# Coordinates are read only up to this length, so that a header cannot make us allocate.
_LONGEST_AXIS = 2**24
# A stated size has a value for each axis at most.
_MOST_SIZES = 3
_METADATA_GROUP = re.compile(r"meta|calib|param|header|info", re.IGNORECASE)
_UNIT_KEYS = ("units", "unit", "Units", "Unit")


class Conventions:
    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        # A group may hold thousands of arrays, which share these.
        self._coordinates, self._stated = cache(self._list_coordinates), cache(self._list_stated)

    def all_entries(self) -> list[Entry]:
        return [entry for path in self.tree.nodes for entry in self.entries(path)]

    def entries(self, path: str, axes: list[Axis] | None = None) -> list[Entry]:
        node, group = self.tree.nodes[path], self.tree.nodes[parent(path)]
        if node.refusal:
            return [refused(path, node.refusal, "put that back beside this file")]
        if node.array is None:
            return []
        if (rank := len(node.array.shape)) < 2:
            return [array_entry(path, node.array)]
        axes = axes or self._axes(path, rank)
        signal = leaf(path) in group.text("signal").split() or node.text("signal") == "1"
        derived = node.alias or leaf(path) in self._coordinates(parent(path))
        sized = (self.with_size(each, path) for each in array_entries(path, Unpacked(node), axes))
        return [
            replace(entry, preferred=signal, derived=entry.derived or derived).noting(*node.notes)
            for entry in sized
        ]

    def with_size(self, entry: Entry, path: str) -> Entry:
        """Calibrate by the attributes and small arrays around an array; the nearer ones win."""
        groups = reversed(list(groups_above(path)))
        around = {key: value for group in groups for key, value in self._stated(group).items()}
        return with_stated_size(entry, around | _telling(self.tree.nodes[path]))

    def _axes(self, path: str, rank: int) -> list[Axis]:
        members = self.tree.members(parent(path))
        hyperspy = [members[name] for n in range(rank) if (name := f"axis-{n}") in members]
        if leaf(path) != "data" or len(hyperspy) < rank:
            return [self._axis(path, number) for number in range(rank)]
        axes = [Axis(it.text("name"), it.attrs.get("scale"), it.text("units")) for it in hyperspy]
        return navigated(axes, [bool(each.attrs.get("navigate")) for each in hyperspy])

    def _axis(self, path: str, number: int) -> Axis:
        node = self.tree.nodes[path]
        name, unit = node.dim_name(number), None
        # A coordinate may also give the edges of the pixels.
        shapes = [(node.array.shape[number] + extra,) for extra in (0, 1)]
        for candidate in self._coordinate_names(path, number):
            found = self.tree.find(candidate, path)
            if found is None or found.array is None or found.array.shape not in shapes:
                continue
            name, its_unit = name or found.text("name") or leaf(candidate), found.text(*_UNIT_KEYS)
            readable = its_unit and found.array.shape[0] <= _LONGEST_AXIS
            if readable and (step := coordinate_step(Unpacked(found)[:], its_unit)):
                return Axis(name, *step)
            if readable and seconds_in(its_unit):
                return Axis(name, None, its_unit, values=Unpacked(found)[:])
            unit = unit or its_unit
        return Axis(name, None, unit)

    def _coordinate_names(self, path: str, number: int) -> Iterator[str]:
        """What may be the coordinate along an axis, from the surest to the merely customary."""
        node, group = self.tree.nodes[path], self.tree.nodes[parent(path)]
        members, rank = self.tree.members(parent(path)), len(node.array.shape)
        if node.dims and (dim := leaf(node.dims[number])):
            yield node.dims[number]
            for name in (*self._coordinates(parent(path)), "x", "y"):
                if name in members and [*map(leaf, members[name].dims)] == [dim]:
                    yield name
        nexus = re.findall(r"[^\s:,\[\]]+", node.text("axes") or group.text("axes"))
        yield from (name for name in nexus if group.text(f"{name}_indices") == str(number))
        if len(nexus) == rank:
            yield nexus[number]
        if f"dim{rank}" in members or "dim0" in members:
            yield f"dim{number + ('dim0' not in members)}"
        if rank - number <= 2 and not any(node.dims) and not nexus:
            yield "yx"[number - rank]

    def _list_coordinates(self, group: str) -> list[str]:
        """The members that are declared as coordinates."""
        members = self.tree.members(group)
        around = [self.tree.nodes[group], *members.values()]
        declared = {name for each in around for name in each.text("coordinates").split()}
        return sorted(declared & members.keys())

    def _list_stated(self, group: str) -> dict[str, Any]:
        # A detector's pixels are not the specimen's.
        if self.tree.nodes[group].text("NX_class") == "NXdetector":
            return {}
        values: dict[str, Any] = {}
        for name, node in self.tree.members(group).items():
            if node.array is None:
                if _METADATA_GROUP.search(name):
                    values |= self._stated(f"{group}/{name}".strip("/"))
            elif is_size_or_unit(name) and prod(node.array.shape) <= _MOST_SIZES:
                values[name] = node.array[...]
                if unit := node.text(*_UNIT_KEYS):
                    values[f"{name}_unit"] = unit
        return values | _telling(self.tree.nodes[group])


def _telling(node: Node) -> dict[str, Any]:
    return {key: node.attrs[key] for key in node.attrs if is_size_or_unit(key)}
