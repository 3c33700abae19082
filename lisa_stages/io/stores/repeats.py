"""Find the arrays that a sample has stored already, since stages hand on much unchanged."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from lisa_stages.io.stores.arrays import Array, Original

_Description = dict[str, Any]


class Source(Protocol):
    """A store that a new one may refer to."""

    path: Path

    def descriptions(self, group: str) -> dict[str, _Description]: ...

    def values(self, group: str, name: str, description: _Description) -> np.ndarray: ...


def find_originals(
    group: str,
    arrays: Mapping[str, Array],
    descriptions: Mapping[str, _Description],
    sources: Sequence[Source],
) -> Iterator[tuple[str, Original]]:
    """Each array that repeats one in the same group of a source, or an earlier one of `arrays`."""
    if not arrays:
        return
    seen: dict[object, tuple[Source | None, str, _Description]] = {}
    for source in sources:
        for name, description in source.descriptions(group).items():
            seen.setdefault(_mark(description), (source, name, description))
    for name, array in arrays.items():
        mark = _mark(descriptions[name])
        if mark not in seen:
            seen[mark] = None, name, descriptions[name]
            continue
        store, first, description = seen[mark]
        values = store.values(group, first, description) if store else arrays[first].values
        # Checksums can agree by chance.
        if np.asarray(values).tobytes() == np.asarray(array.values).tobytes():
            yield name, Original(store.path if store else None, first)


def _mark(description: _Description) -> object:
    return tuple(description["shape"]), description["dtype"], description["crc32"]
