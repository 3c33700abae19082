"""Take samples out of a store, without reading or writing the arrays of those that stay."""

from __future__ import annotations

import json
import shutil
from collections.abc import Collection, Mapping
from contextlib import closing
from dataclasses import asdict
from pathlib import Path

from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.store import Index, Store


def remove_groups(path: Path, groups: Mapping[str, str]) -> None:
    """`groups` has the group of each entry that leaves the index. The store keeps its date."""
    with closing(Store(path)) as store:
        old = store.index
    if groups.keys().isdisjoint(old.checksums):
        return
    index = Index(
        old.key,
        {entry: each for entry, each in old.checksums.items() if entry not in groups},
        {entry: each for entry, each in old.failed.items() if entry not in groups},
        [entry for entry in old.finished if entry not in groups],
    )
    remove = _from_zarr if path.suffix == layout.SUFFIXES["zarr"] else _from_hdf5
    remove(path, groups.values(), json.dumps(asdict(index)))


def _from_hdf5(path: Path, groups: Collection[str], index: str) -> None:
    """On a copy, since a kill would leave a file that is open for writing unreadable."""
    import h5py

    with whole_files.replacing(path) as partial:
        shutil.copy(path, partial)
        with h5py.File(partial, "r+", libver=("v110", "v110"), locking=False) as file:
            for group in set(groups).intersection(file):
                del file[group]
            file.attrs["index"] = index
        shutil.copystat(path, partial)


def _from_zarr(path: Path, groups: Collection[str], index: str) -> None:
    """The index goes last, so that a removal that was cut short is taken up again."""
    for group in groups:
        if (path / group).exists():
            shutil.rmtree(path / group)
    root = json.loads((path / "zarr.json").read_bytes())
    root["attributes"]["index"] = index
    with whole_files.replacing(path / "zarr.json") as partial:
        partial.write_text(json.dumps(root))
