"""Which points lie close to which."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import KDTree

from lisa_stages.common.compiled import compiled
from lisa_stages.common.crystal import as_pairs

# Dots this many widths apart no longer disturb each other's fit.
FAR_WIDTHS = 3.0
# Local means are worked out on nodes, so many to the window's standard deviation.
_NODES_A_WINDOW = 2.5
_WINDOW = np.exp(-((np.arange(-10, 11) / _NODES_A_WINDOW) ** 2) / 2)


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
    rows = np.vstack([weights, np.asarray(values) * weights])
    parts = np.concatenate([rows.real, rows.imag[1:]]) if np.iscomplexobj(rows) else rows
    places = np.array([points.real, points.imag]) / (window / _NODES_A_WINDOW)
    nodes = np.rint(places - places.min(axis=1, keepdims=True)).astype(np.uint64)
    total, *sums = _window_sums(nodes, np.ascontiguousarray(parts, float), _WINDOW)
    means = np.array(sums) / np.maximum(total, np.finfo(float).tiny)
    return means[: len(rows) - 1] + 1j * means[len(rows) - 1 :] if parts is not rows else means


@compiled
def _window_sums(nodes: NDArray, rows: NDArray, window: NDArray) -> NDArray[np.float64]:
    """Each row's values gathered on the nodes, smoothed along both axes, and read there again."""
    taps, sums = len(window), np.empty_like(rows)
    height, width = int(nodes[0].max()) + 1, int(nodes[1].max()) + 1
    for row in range(len(rows)):
        gathered = np.zeros((height + taps, width + taps))
        smooth = np.zeros((height, width + taps))
        inner = gathered[taps // 2 :, taps // 2 :]
        for n in range(rows.shape[1]):
            inner[nodes[0, n], nodes[1, n]] += rows[row, n]
        for i in range(height):
            for tap in range(taps):
                for j in range(width + taps):
                    smooth[i, j] += window[tap] * gathered[i + tap, j]
        for n in range(rows.shape[1]):
            total = 0.0
            for tap in range(taps):
                total += window[tap] * smooth[nodes[0, n], nodes[1, n] + np.uint64(tap)]
            sums[row, n] = total
    return sums
