"""The part of the ground under an island that is its own columns' tails."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.lattices.layout import OUTLINE_CELLS, Layout, cell_size
from lisa_stages.analysis.measuring.model import Model
from lisa_stages.common.crystal import Crystal

# The support is read in a band this many cells wide around an island of crystal.
_SUPPORT_CELLS = 3


def tails_at(
    points: NDArray, model: Model, crystals: Sequence[Crystal], layout: Layout
) -> NDArray[np.float64]:
    """How far the ground stands above a plane through the support around each island.

    The columns' tails raise the level between them, and belong to them. Only an island shows
    by how much.
    """
    if any(crystal.fields.region.all() for crystal in crystals):
        return np.zeros(len(points))
    frame = model.recorded
    sides = np.maximum(np.rint(min(map(cell_size, crystals)) / frame.steps).astype(int), 1)
    counts, grounds, left = (
        _blocks(each, sides) for each in (frame.used, model.ground, model.residual)
    )
    y, x = (
        axis[0] + step * (side * np.arange(count) + (side - 1) / 2)
        for axis, step, side, count in zip(
            (frame.y, frame.x), frame.steps, sides, counts.shape, strict=True
        )
    )
    depth = np.full(layout.depths[0].shape, -np.inf)
    for each in layout.depths:
        np.maximum(depth, each, out=depth)
    covered = crystals[0].fields.at(depth, x + 1j * y[:, None]) > -OUTLINE_CELLS
    support = _support(covered, grounds + left, counts)
    tails = np.fmax(grounds / np.where(counts > 0, counts, np.nan) - support, 0)
    places = (np.array(frame.on_grid(points)) - (sides[:, None] - 1) / 2) / sides[:, None]
    return ndimage.map_coordinates(tails, places, order=1, mode="nearest")


def _blocks(image: NDArray, sides: NDArray) -> NDArray[np.float64]:
    """The sum over each block of pixels."""
    rows = np.array([image[top : top + sides[0]].sum(0) for top in range(0, len(image), sides[0])])
    return np.add.reduceat(rows, np.arange(0, image.shape[1], sides[1]), axis=1, dtype=float)


def _support(covered: NDArray, sums: NDArray, counts: NDArray) -> NDArray[np.float64]:
    """Under each island, a plane through the bare blocks around it; elsewhere NaN."""
    support = np.full(covered.shape, np.nan)
    islands, count = ndimage.label(covered)
    design = np.stack([np.ones(covered.shape), *np.indices(covered.shape)], axis=-1)
    for island in (islands == number for number in range(1, count + 1)):
        if island.any(axis=0).all() or island.any(axis=1).all():
            continue
        band = ndimage.binary_dilation(island, iterations=_SUPPORT_CELLS) & ~covered & (counts > 0)
        weights = np.sqrt(counts[band])
        plane, _, rank, _ = np.linalg.lstsq(design[band] * weights[:, None], sums[band] / weights)
        if rank == len(plane):
            support[island] = design[island] @ plane
    return support
