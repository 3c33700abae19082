"""Which points lie close to which."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import ndimage
from scipy.spatial import KDTree

from lisa_stages.common.crystal import as_pairs

# Dots this many widths apart no longer disturb each other's fit.
FAR_WIDTHS = 3.0
# Local means are worked out on nodes, so many to the window's standard deviation.
_NODES_A_WINDOW = 2.5


def search_tree(points: NDArray) -> KDTree:
    """Each tree is searched once, so one that is quick to build wins."""
    return KDTree(as_pairs(points), balanced_tree=False, compact_nodes=False)


def close_pairs(points: NDArray, reach: float) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The indices of every two points within reach of each other, both ways round."""
    first, second = search_tree(points).query_pairs(reach, output_type="ndarray").T
    return np.concatenate([first, second]), np.concatenate([second, first])


def nearest_neighbours(
    points: Sequence[NDArray], widths: Sequence[float], counted: NDArray | None = None
) -> list[tuple[NDArray, NDArray]]:
    """For each layer's points, the widths to the nearest `counted` one of any layer, and its layer.

    The distance is infinite where no point is close enough to matter.
    """
    counts = [len(each) for each in points]
    clearance, nearest = np.full(sum(counts), np.inf), np.full(sum(counts), -1)
    if len(points) > 1:
        every, width = np.concatenate(points), np.repeat(widths, counts)
        own, other = close_pairs(every, FAR_WIDTHS * max(widths))
        if counted is not None:
            own, other = own[counted[other]], other[counted[other]]
        gaps = 2 * abs(every[own] - every[other]) / (width[own] + width[other])
        np.minimum.at(clearance, own, gaps)
        least = gaps == clearance[own]
        nearest[own[least]] = np.repeat(np.arange(len(points)), counts)[other[least]]
    splits = np.cumsum(counts)[:-1]
    return list(zip(np.split(clearance, splits), np.split(nearest, splits), strict=True))


def local_means(points: NDArray, values: ArrayLike, weights: NDArray, window: float) -> NDArray:
    """Each row of values, averaged around each point under a Gaussian window."""
    if not len(points):
        return np.asarray(values)
    places = as_pairs(points).T / (window / _NODES_A_WINDOW)
    places -= places.min(axis=1, keepdims=True)
    nearest = np.rint(places).astype(int)
    shape = nearest.max(axis=1) + 1
    rows = np.vstack([weights, np.asarray(values) * weights])
    sums = np.zeros((*shape, len(rows)), rows.dtype)
    np.add.at(sums, tuple(nearest), rows.T)
    smooth = ndimage.gaussian_filter(sums, _NODES_A_WINDOW, mode="constant", axes=(0, 1))
    total, *sums = smooth[tuple(nearest)].T
    return np.array(sums) / np.maximum(total.real, np.finfo(float).tiny)
