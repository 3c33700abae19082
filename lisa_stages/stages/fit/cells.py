"""A pattern's image, cell by cell."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import Grid

# The averaged cell's crest is placed on so many samples a side, or more if its harmonics need them.
_SAMPLES = 16


def cell_heights(pattern: Pattern, image: NDArray, grid: Grid) -> tuple[NDArray, NDArray]:
    """How much of the averaged cell each one holds, if any, and its weight in the pattern."""
    box = grid.box(*pattern.nodes.clip(*pattern.bounds(0)))
    image, grid = image[box], grid[box]
    even = np.zeros(grid.shape, np.float32)
    replace(pattern, amplitude=np.ones_like(pattern.amplitude)).add_to(even, grid)
    cell = pattern.cell(max(_SAMPLES, 3 * abs(pattern.orders).max()))
    crest = np.divide(np.divmod(cell.argmax(), len(cell)), len(cell))[:, None, None]
    fields = np.array([*pattern.phase - crest, pattern.amplitude * pattern.region], np.float32)
    first, second, amplitude = pattern.nodes.resample(fields, grid)
    first, second = (
        np.rint(each - np.floor(each.min())).astype(np.intp) for each in (first, second)
    )
    number = (first * (second.max() + 1) + second).ravel()
    found, whole, weight = (
        np.bincount(number, (even * each).ravel()) for each in (image, even, even * amplitude**2)
    )
    seen = (whole > whole.max() / 2) & (weight > 0)
    return np.maximum(found[seen] / whole[seen], 0), weight[seen]
