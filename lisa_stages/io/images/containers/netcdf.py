"""Classic netCDF, through xarray and SciPy."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import xarray as xr

from lisa_stages.io.images.containers.conventions import Conventions
from lisa_stages.io.images.containers.tree import Node, Tree
from lisa_stages.io.images.entry import Entry


@contextmanager
def open_netcdf(path: Path) -> Iterator[list[Entry]]:
    with xr.open_dataset(path, engine="scipy", decode_cf=False, cache=False) as file:
        nodes = {
            str(name): Node(variable.attrs, variable, tuple(map(str, variable.dims)))
            for name, variable in file.variables.items()
        }
        yield Conventions(Tree({"": Node(file.attrs), **nodes})).all_entries()
