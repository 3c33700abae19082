"""A stack of maps that is too large to hold, whose planes are made when they are asked for."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from xarray.core import indexing

# The key of a variable's encoding under which it keeps its planes.
PLANES = "planes"


class Planes(xr.backends.BackendArray):
    """It keeps the plane that was last asked for, which a store takes piece by piece."""

    def __init__(self, shape: tuple[int, ...], make: Callable[[int], NDArray[np.float32]]) -> None:
        self.shape, self.dtype, self._make = shape, np.dtype(np.float32), make
        self._last: tuple[int, NDArray[np.float32]] | None = None

    def plane(self, number: int) -> NDArray[np.float32]:
        if not self._last or self._last[0] != number:
            self._last = number, self._make(number)
        return self._last[1]

    def variable(self, dims: tuple[str, ...], attrs: dict[str, Any]) -> xr.Variable:
        return xr.Variable(dims, indexing.LazilyIndexedArray(self), attrs, {PLANES: self})

    def __getitem__(self, key: indexing.ExplicitIndexer) -> NDArray[np.float32]:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self.part)

    def part(self, key: tuple) -> NDArray[np.float32]:
        """What a tuple of numbers and slices picks."""
        numbers, rest = range(self.shape[0])[key[0]], key[1:]
        if isinstance(numbers, int):
            return self.plane(numbers)[rest]
        shape = np.broadcast_to(0, self.shape[1:])[rest].shape
        stack = np.empty((len(numbers), *shape), self.dtype)
        for place, number in enumerate(numbers):
            stack[place] = self.plane(number)[rest]
        return stack
