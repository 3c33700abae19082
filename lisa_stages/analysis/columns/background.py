"""The level that the columns stand on, in the image before it was levelled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import OUTLINE_CELLS, Layout, cell_size
from lisa_stages.common.crystal import Crystal

# The level between the columns is averaged over a window of this many cells.
_WINDOW_CELLS = 4
# The support is read in a band this many cells wide around an island of crystal.
_SUPPORT_CELLS = 3


def background_at(
    points: NDArray, frame: Frame, dots: NDArray, crystals: Sequence[Crystal], layout: Layout
) -> NDArray[np.float64]:
    """The level between the `dots`; or, under an island, that of its support if it is lower.

    The columns' tails raise the level between them, and belong to them. Only an island shows
    by how much.
    """
    cell = min(map(cell_size, crystals))
    sides = np.maximum(np.rint(cell / frame.steps).astype(int), 1)
    valid = frame.valid.astype(np.float32)
    dots, image = dots * valid, frame.image * valid
    sums = np.array([_blocks(each, sides) for each in (valid, dots, image, dots**2, dots * image)])

    weight, *local = ndimage.gaussian_filter(sums, _WINDOW_CELLS, mode="constant", axes=(1, 2))
    model, seen, squares, products = local / np.maximum(weight, np.finfo(float).eps)
    slope = (products - model * seen) / np.maximum(squares - model**2, np.finfo(np.float32).eps)
    level = seen - slope * model

    y, x = (
        axis[0] + step * (side * np.arange(count) + (side - 1) / 2)
        for axis, step, side, count in zip(
            (frame.y, frame.x), frame.steps, sides, level.shape, strict=True
        )
    )
    if not any(crystal.fields.region.all() for crystal in crystals):
        middles = x + 1j * y[:, None]
        covered = crystals[0].fields.at(np.max(layout.depths, axis=0), middles) > -OUTLINE_CELLS
        _lower_to_support(level, covered, sums[2], sums[0])
    places = (np.array(frame.on_grid(points)) - (sides[:, None] - 1) / 2) / sides[:, None]
    return ndimage.map_coordinates(level, places, order=1, mode="nearest")


def _blocks(image: NDArray, sides: NDArray) -> NDArray[np.float64]:
    """The sum over each block of pixels."""
    rows = np.array([image[top : top + sides[0]].sum(0) for top in range(0, len(image), sides[0])])
    return np.add.reduceat(rows, np.arange(0, image.shape[1], sides[1]), axis=1, dtype=float)


def _lower_to_support(level: NDArray, covered: NDArray, sums: NDArray, counts: NDArray) -> None:
    """Under each island, lower the level to a plane through the bare blocks around it."""
    islands, count = ndimage.label(covered)
    design = np.stack([np.ones(level.shape), *np.indices(level.shape)], axis=-1)
    for island in (islands == number for number in range(1, count + 1)):
        if island.any(axis=0).all() or island.any(axis=1).all():
            continue
        band = ndimage.binary_dilation(island, iterations=_SUPPORT_CELLS) & ~covered & (counts > 0)
        weights = np.sqrt(counts[band])
        plane, _, rank, _ = np.linalg.lstsq(design[band] * weights[:, None], sums[band] / weights)
        if rank == len(plane):
            level[island] = np.minimum(level[island], design[island] @ plane)
