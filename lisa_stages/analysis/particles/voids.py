"""Empty sites that are no vacancies, because the crystal is not there.

A region is coarse, and can reach well past the last row of a finite array or over a hole.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, QhullError

from lisa_stages.analysis.lattices.layout import cell_size
from lisa_stages.analysis.neighbours import close_pairs, search_tree
from lisa_stages.common.crystal import Crystal, as_pairs

# Scattered vacancies make a patch that is taken for a void in one crystal of so many.
_CRYSTALS_A_MISTAKE = 100
# Fewer empty sites together are vacancies in any case.
_FEWEST = 4
# A site is beyond the filled ones from this share of a cell outside their hull.
_BEYOND_CELLS = 0.3
# A site's neighbours lie within so many of the cell's longer edge.
_NEIGHBOUR_CELLS = 1.5


def find_voids(points: NDArray, empty: NDArray[np.bool_], crystal: Crystal) -> NDArray:
    """Which sites lie in a patch beyond or far from the filled ones, too large to be chance."""
    voids = np.zeros(len(points), bool)
    holes, filled = points[empty], points[~empty]
    if not len(filled) or len(holes) < _FEWEST:
        return voids
    reach = _NEIGHBOUR_CELLS * abs(crystal.lattice.b2)
    own, other = close_pairs(holes, reach)

    def too_large(sizes: NDArray, scattered: NDArray | int) -> NDArray[np.bool_]:
        chance = (scattered + 1) / (scattered + len(filled) + 1)
        # A patch can have so many shapes that only every other site counts as evidence.
        return sizes / 2 * -np.log(chance) > np.log(_CRYSTALS_A_MISTAKE * len(points))

    sizes = _patch_sizes(own, other, len(holes))
    if not too_large(sizes, int(np.count_nonzero(sizes < _FEWEST))).any():
        return voids
    gaps, _ = search_tree(filled).query(as_pairs(holes), distance_upper_bound=reach)
    lonely, beyond = np.isinf(gaps), _outside(filled, holes) > _BEYOND_CELLS * cell_size(crystal)
    suspect = beyond | lonely | (np.bincount(own, lonely[other], len(holes)) > 0)
    linked = suspect[own] & suspect[other]
    sizes = _patch_sizes(own[linked], other[linked], len(holes))
    voids[empty] = suspect & too_large(sizes, np.maximum(np.count_nonzero(~beyond) - sizes, 0))
    return voids


def _patch_sizes(own: NDArray, other: NDArray, count: int) -> NDArray[np.intp]:
    """For each point, how many these links join it with, itself included."""
    links = sparse.coo_array((np.ones(len(own), bool), (own, other)), (count, count))
    _, patches = connected_components(links, directed=False)
    return np.bincount(patches)[patches]


def _outside(filled: NDArray, points: NDArray) -> NDArray[np.float64]:
    """How far points lie outside the convex hull of the filled sites."""
    try:
        sides = ConvexHull(as_pairs(filled)).equations
    except QhullError:  # they lie on one line
        return np.zeros(len(points))
    return (as_pairs(points) @ sides[:, :2].T + sides[:, 2]).max(axis=1)
