"""HDF5, with its links and virtual datasets. netCDF-4 is HDF5 too."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lisa_stages.cleaning.arrays import with_gaps
from lisa_stages.errors import LisaError
from lisa_stages.io.hdf5_files import open_unlocked
from lisa_stages.io.images.containers.conventions import Conventions
from lisa_stages.io.images.containers.tree import Node, Tree
from lisa_stages.io.images.entry import Entry

# Enough missing files to recognise them by.
_MOST_NAMED = 3


@contextmanager
def open_hdf5(path: Path) -> Iterator[list[Entry]]:
    with open_tree(path) as tree:
        yield Conventions(tree).all_entries()


@contextmanager
def open_tree(path: Path) -> Iterator[Tree]:
    with _opened(path) as file:
        yield Tree(_nodes(file))


def _opened(path: Path) -> h5py.File:
    try:
        return open_unlocked(path)
    except OSError as error:
        if "open for write" not in str(error):
            raise
        return open_unlocked(path, swmr=True)  # Its writer may allow readers.


def _nodes(file: h5py.File) -> dict[str, Node]:
    """Links come last, so that an array goes by its own name and they are its aliases."""
    nodes, seen = {"": Node(file.attrs)}, {file["/"].id}
    waiting = deque((file, name, name) for name in file)
    links: deque[tuple[h5py.Group, str, str]] = deque()
    while waiting or links:
        followed = not waiting
        group, name, path = (waiting or links).popleft()
        link = group.get(name, getlink=True)
        if not (followed or isinstance(link, h5py.HardLink)):
            links.append((group, name, path))
        elif (item := group.get(name)) is None:
            target = getattr(link, "filename", None) or link.path
            nodes[path] = Node({}, refusal=f"a link to {target}, which is missing")
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            nodes[path] = replace(_dataset(item), alias=item.id in seen)
            seen.add(item.id)
        elif isinstance(item, h5py.Group):
            nodes[path] = Node(item.attrs)
            # Of a group met before only the arrays are taken, since links can form a circle.
            names = [
                each for each in item if item.id not in seen or hasattr(item.get(each), "shape")
            ]
            waiting += [(item, each, f"{path}/{each}") for each in names]
            seen.add(item.id)
    return dict(sorted(nodes.items()))


def _dataset(dataset: h5py.Dataset) -> Node:
    dims = tuple(dim[0].name if len(dim) else dim.label for dim in dataset.dims)
    node = Node(dataset.attrs, dataset, dims, labels=tuple(dim.label for dim in dataset.dims))
    if dataset.dtype.kind not in "iuf":
        return node
    if not dataset.is_virtual:
        return replace(node, array=_Filtered(dataset), fill=dataset.fillvalue or None)
    sources, holder = dataset.virtual_sources(), Path(dataset.file.filename)
    names = {(each.file_name, each.dset_name) for each in sources}
    absent = {name for name in names if not _exists(*name, holder)}
    present = [each for each in sources if (each.file_name, each.dset_name) not in absent]
    lost = ", ".join(sorted({file for file, _ in absent})[:_MOST_NAMED])
    if not present:
        return replace(node, refusal=f"a virtual dataset whose source is missing ({lost})")
    notes = (f"A source of this virtual dataset is missing ({lost}), and its part was left out.",)
    return replace(node, array=_Virtual(dataset, present), notes=notes if lost else ())


def _exists(file_name: str, dataset: str, holder: Path) -> bool:
    """Whether a virtual dataset's source is there."""
    if "%b" in file_name + dataset:  # A pattern, which ends with its last file.
        return True
    if (place := _place(file_name, holder)) is None:
        return False
    with _opened(place) as file:
        return file.get(dataset) is not None


def _place(file_name: str, holder: Path) -> Path | None:
    """Where HDF5 finds a file that another one names."""
    if file_name == ".":
        return holder
    name = Path(file_name)
    return next(filter(Path.is_file, (holder.parent / name, holder.parent / name.name, name)), None)


def linked_files(path: Path) -> list[Path]:
    """The other files that a file's links and virtual datasets lead to, if it can be opened."""
    names = set()

    def note(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            names.add(link.filename)
        elif isinstance(link, h5py.HardLink) and getattr(item := file[name], "is_virtual", False):
            names.update(source.file_name for source in item.virtual_sources())

    with suppress(OSError, RuntimeError, KeyError, ValueError), _opened(path) as file:
        file.visititems_links(note)
    return sorted({place for name in names - {"."} if (place := _place(name, path))})


class _Filtered:
    """A dataset that names the compression that it cannot be read without."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self.dataset, self.shape, self.dtype = dataset, dataset.shape, dataset.dtype

    def __getitem__(self, index: Any) -> np.ndarray:
        try:
            return self.dataset[index]
        except OSError as error:
            stages = self.dataset.id.get_create_plist()
            codes = [stages.get_filter(n)[0] for n in range(stages.get_nfilters())]
            if all(map(h5py.h5z.filter_avail, codes)):
                raise
            raise LisaError(
                "it is compressed by an HDF5 plugin that is not installed; set HDF5_PLUGIN_PATH "
                "to the folder of that plugin, or repack the file with gzip"
            ) from error


class _Virtual(_Filtered):
    """NaN where no source lies, for which HDF5 gives a fill value that looks like data."""

    def __init__(self, dataset: h5py.Dataset, sources: list[Any]) -> None:
        super().__init__(dataset)
        self.parts = [_part(source.vspace, self.shape) for source in sources]

    def __getitem__(self, index: Any) -> np.ndarray:
        pixels = super().__getitem__(index)
        if not isinstance(index, tuple):
            return pixels
        missing = np.ones(pixels.shape, bool)
        for part in self.parts:
            along = [inside[at] for inside, at in zip(part, index, strict=True)]
            if all(each.any() for each in along):
                missing[np.ix_(*[each for each in along if each.ndim])] = False
        return with_gaps(pixels, missing) if missing.any() else pixels


def _part(space: Any, shape: tuple[int, ...]) -> list[np.ndarray]:
    """Along each axis, which indices a source fills."""
    if space.get_select_type() != h5py.h5s.SEL_HYPERSLABS or not space.is_regular_hyperslab():
        return [np.ones(side, bool) for side in shape]
    part = []
    for side, start, stride, count, block in zip(
        shape, *space.get_regular_hyperslab(), strict=True
    ):
        offsets = np.arange(side) - start
        period = side if count == 1 else stride
        part.append((offsets >= 0) & (offsets // period < count) & (offsets % period < block))
    return part
