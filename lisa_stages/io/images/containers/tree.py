"""A container's arrays and groups by their paths, whatever the format."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Node:
    """An array, or a group if it has none."""

    attrs: Mapping[str, Any]
    array: Any = None
    # Each dimension's name, or the path of its coordinate.
    dims: tuple[str, ...] = ()
    # The value that the format gives to what was never written.
    fill: Any = None
    # Names that the dimensions have besides.
    labels: tuple[str, ...] = ()
    # Whether it is a second name for an array, or else what it lacks.
    alias: bool = False
    refusal: str | None = None
    notes: tuple[str, ...] = ()

    def dim_name(self, number: int) -> str:
        names = (leaf(each[number]) for each in (self.labels, self.dims) if each)
        return next(filter(None, names), "")

    def text(self, *keys: str) -> str:
        """The first of these attributes that it has, as one text."""
        return " ".join(next((_words(self.attrs[key]) for key in keys if key in self.attrs), []))


@dataclass
class Tree:
    nodes: dict[str, Node]
    _members: dict[str, dict[str, Node]] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        for path, node in self.nodes.items():
            if path:
                self._members.setdefault(parent(path), {})[leaf(path)] = node

    def members(self, group: str) -> dict[str, Node]:
        return self._members.get(group, {})

    def find(self, name: str, beside: str) -> Node | None:
        """The node that an attribute names: by its whole path, or in the nearest group above."""
        places = [""] if name.startswith("/") else groups_above(beside)
        found = (self.nodes.get(f"{place}/{name}".strip("/")) for place in places)
        return next(filter(None, found), None) if name else None


def parent(path: str) -> str:
    return path.rpartition("/")[0]


def leaf(path: str) -> str:
    return path.rpartition("/")[2]


def groups_above(path: str) -> Iterator[str]:
    """From the nearest to the root."""
    while path:
        yield (path := parent(path))


def _words(value: Any) -> list[str]:
    """An attribute's texts, be it a string, bytes, or an array of either."""
    items = np.ravel(np.asarray(value, object))
    return [it.decode(errors="replace") if isinstance(it, bytes) else str(it) for it in items]
