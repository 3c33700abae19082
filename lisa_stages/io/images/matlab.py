"""MATLAB's files, through SciPy, or h5py from version 7.3."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from scipy.io import matlab

from lisa_stages.common.limits import refuse_too_large
from lisa_stages.io.images.entry import Entry, array_entry, refused
from lisa_stages.io.images.pixel_sizes import with_stated_size

_OBJECTS = ("MATLAB objects, such as tables or dates", "save the image as a plain matrix")


@contextmanager
def open_mat(path: Path) -> Iterator[list[Entry]]:
    with path.open("rb") as file:
        if (version := matlab.matfile_version(file)[0]) < 2:
            parts = [part for _, part in matlab.varmats_from_mat(file)] if version else [file]
            variables = {name: value for part in parts for name, value in _variables(part).items()}
            yield list(_entries(variables, ""))
            return

    from lisa_stages.io.images.containers.conventions import Conventions
    from lisa_stages.io.images.containers.hdf5 import open_tree

    # From version 7.3 the file is HDF5, with every array's axes in reverse.
    with open_tree(path) as tree:
        entries, conventions = [], Conventions(tree)
        for name, node in tree.nodes.items():
            if "MATLAB_object_decode" in node.attrs:
                entries.append(refused(name, *_OBJECTS))
            elif node.array is not None and not name.startswith("#subsystem#"):
                entry = array_entry(name, _Reversed(node.array), frames_last=True)
                entry = replace(entry, derived=node.text("MATLAB_class") in ("logical", "char"))
                entries.append(conventions.with_size(entry, name))
        yield entries


def _variables(file: IO[bytes]) -> dict[str, Any]:
    """SciPy can list no file with an object in it, so each variable comes as a file of its own."""
    try:
        shapes = [shape for _, shape, _ in matlab.whosmat(file)]
    except TypeError:
        return {"object": matlab.MatlabOpaque(np.empty(0))}
    for shape in shapes:
        refuse_too_large(*sorted(shape)[-2:] if len(shape) > 1 else (1, 1))
    variables = matlab.loadmat(file, simplify_cells=True)
    return {name: value for name, value in variables.items() if not name.startswith("__")}


def _entries(struct: Mapping[str, Any], prefix: str) -> Iterator[Entry]:
    for name, value in struct.items():
        if isinstance(value, matlab.MatlabOpaque | matlab.MatlabFunction):
            yield refused(prefix + name, *_OBJECTS)
            continue
        if isinstance(value, list) or getattr(value, "dtype", None) == np.dtype(object):
            value = {str(number): cell for number, cell in enumerate(value, start=1)}
        if isinstance(value, Mapping):
            yield from _entries(value, f"{prefix}{name}/")
        elif isinstance(value, np.ndarray):
            yield with_stated_size(array_entry(prefix + name, value, frames_last=True), struct)


class _Reversed:
    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape[::-1], array.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return self.array[index[::-1]].T
