"""Where the crystals are: how much each covers, and which are stacked or side by side."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations, count

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.common.crystal import Crystal, Fields

STACKED, SIDE_BY_SIDE = "stacked", "side_by_side"

# A region's outline is known to about a cell, so neighbouring grains may part or overlap that much.
OUTLINE_CELLS = 1.5
# Crystals are stacked when they share a point this deep in both, or most of the smaller one.
_STACKED_DEPTH_CELLS = 2 * OUTLINE_CELLS
_STACKED_SHARE = 0.6
# The depth of a crystal that has no outline in the frame; finite, so that it interpolates.
_BOUNDLESS = 1e6


@dataclass(frozen=True)
class Layout:
    """How the crystals lie in the frame."""

    depths: list[NDArray[np.float64]]  # at the fields' nodes: cells inside (+) or outside (-)
    shares: list[float]  # of the frame
    contacts: dict[tuple[int, int], str]  # each pair that overlaps or touches, and how
    sheets: list[int]  # crystals of one sheet tile the plane: no two of them are stacked

    def beside(self, crystal: int) -> NDArray[np.bool_]:
        """The nodes that a neighbour holds, or may hold for all that its outline says."""
        pairs = [pair for pair, how in self.contacts.items() if how == SIDE_BY_SIDE]
        held = np.zeros(self.depths[crystal].shape, bool)
        for other in (sum(pair) - crystal for pair in pairs if crystal in pair):
            held |= self.depths[other] > -OUTLINE_CELLS
        return held

    def is_stacked(self, crystal: int) -> bool:
        return any(how == STACKED and crystal in pair for pair, how in self.contacts.items())


def lay_out(crystals: Sequence[Crystal], x: NDArray, y: NDArray) -> Layout:
    """The layout of crystals in the frame whose pixels are at `x` and `y`."""
    if not crystals:
        return Layout([], [], {}, [])
    weights = _frame_share_of_nodes(crystals[0].fields, x, y)
    depths = [_depth(crystal) for crystal in crystals]
    shares = [float(weights[crystal.fields.region].sum()) for crystal in crystals]
    contacts = {}
    for first, second in combinations(range(len(crystals)), 2):
        both = np.minimum(depths[first], depths[second])
        if both.max() < -OUTLINE_CELLS:
            continue
        shared = weights[both > 0].sum() > _STACKED_SHARE * min(shares[first], shares[second])
        stacked = shared or both.max() > _STACKED_DEPTH_CELLS
        contacts[first, second] = STACKED if stacked else SIDE_BY_SIDE
    return Layout(depths, shares, contacts, _sheets(len(crystals), contacts))


def cell_size(crystal: Crystal) -> float:
    """The side of a square as large as the crystal's cell."""
    return float(np.sqrt(crystal.lattice.area))


def _frame_share_of_nodes(fields: Fields, x: NDArray, y: NDArray) -> NDArray[np.float64]:
    def shares(nodes: NDArray, pixels: NDArray) -> NDArray[np.float64]:
        nearest = np.searchsorted((nodes[1:] + nodes[:-1]) / 2, pixels)
        return np.bincount(nearest, minlength=len(nodes)) / len(pixels)

    return np.outer(shares(fields.y, y), shares(fields.x, x))


def _depth(crystal: Crystal) -> NDArray[np.float64]:
    fields = crystal.fields
    if fields.region.all() or not fields.region.any():
        return np.where(fields.region, _BOUNDLESS, -_BOUNDLESS)
    step = np.array([fields.y[1] - fields.y[0], fields.x[1] - fields.x[0]]) / cell_size(crystal)
    # The outline runs half-way between a node inside and one outside.
    inside = ndimage.distance_transform_edt(fields.region, step) - step.min() / 2
    outside = ndimage.distance_transform_edt(~fields.region, step) - step.min() / 2
    return np.where(fields.region, inside, -outside)


def _sheets(crystals: int, contacts: dict[tuple[int, int], str]) -> list[int]:
    """For each crystal, the first sheet that holds nothing stacked on it."""
    sheets: list[int] = []
    for crystal in range(crystals):
        taken = {
            sheet for other, sheet in enumerate(sheets) if contacts.get((other, crystal)) == STACKED
        }
        sheets.append(next(sheet for sheet in count() if sheet not in taken))
    return sheets
