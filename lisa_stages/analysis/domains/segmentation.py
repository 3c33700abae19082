"""Sites sorted into domains: patches that are parted by a step in their offsets.

Tilt and thickness change the offsets gradually, and within one domain often by as much as a wall
does. So domains are not told by their offsets, but by how abruptly these change between them.
"""

from __future__ import annotations

import heapq
from collections import defaultdict

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.maps.smoothing import Nodes
from lisa_stages.analysis.neighbours import search_tree
from lisa_stages.common.crystal import as_pairs

# A wall is a step of at least this share of the usual offset, and so many times its own noise.
_LEAST_STEP, _SIGNIFICANT = 0.3, 2
# Steps are sought under a window of at least so many cells, and a wider one in noise.
_NARROWEST_CELLS = 1.5
# A domain covers at least so many squares of the window's width: 45 cells at the narrowest.
_FEWEST_WINDOWS = 20
# Nodes along a cell, so that a wall is placed between the right sites.
_NODES_A_CELL = 2


def find_domains(points: NDArray, offsets: NDArray, cell: float) -> NDArray[np.intp]:
    """Each site's domain, numbered from the largest."""
    from skimage.segmentation import watershed  # slow to load, and few crystals are polar

    around = search_tree(points).query(as_pairs(points), min(9, len(points)))[1]
    # The median of a Rayleigh distribution, for a difference of two.
    noise = np.median(abs(offsets[around[:, 1:]] - offsets[:, None])) / np.sqrt(4 * np.log(2))
    usual = np.quantile(abs(offsets[around].mean(axis=1)), 0.9)
    # A step's noise is a site's over the window's width in cells.
    window = max(_NARROWEST_CELLS, _SIGNIFICANT * noise / (2 * _LEAST_STEP * usual))
    least = max(_LEAST_STEP * usual, _SIGNIFICANT * noise / window)

    x, y = (np.array([part.min(), part.max() + cell]) for part in (points.real, points.imag))
    nodes = Nodes.over(x, y, cell / _NODES_A_CELL)
    places = nodes.x + 1j * nodes.y[:, None]
    field = offsets[search_tree(points).query(as_pairs(places))[1]]
    width = window * _NODES_A_CELL
    scale = np.sqrt(2 * np.pi) * width  # from a slope to the sharp step that would give it
    down, across = (scale * ndimage.gaussian_filter(field, width, n) for n in ((1, 0), (0, 1)))
    basins = watershed(np.hypot(abs(down), abs(across)))
    fewest = _FEWEST_WINDOWS * width**2
    patches = _Patches(basins, field, down, across, fewest).merged(least)
    patches = np.unique(patches[basins.ravel()[nodes.nearest(points)]], return_inverse=True)[1]
    return np.argsort(np.argsort(-np.bincount(patches), kind="stable"))[patches]


class _Patches:
    """The basins between the ridges of the offsets' slope, joined at the weakest border first."""

    def __init__(
        self, basins: NDArray, field: NDArray, down: NDArray, across: NDArray, fewest: float
    ) -> None:
        self._fewest, self._sizes = fewest, np.bincount(basins.ravel())
        self._sums = np.zeros(len(self._sizes), complex)
        np.add.at(self._sums, basins, field)
        # From one patch into another, the sum of the steps along their border, and its length.
        self._borders: dict[int, dict[int, NDArray]] = defaultdict(
            lambda: defaultdict(lambda: np.zeros(2, complex))
        )
        for labels, steps in ((basins, down), (basins.T, across.T)):
            cut = labels[1:] != labels[:-1]
            for a, b, step in zip(labels[:-1][cut], labels[1:][cut], steps[1:][cut], strict=True):
                self._borders[a][b] += (step, 1)
                self._borders[b][a] += (-step, 1)

    def merged(self, least: float) -> NDArray[np.intp]:
        """Each basin's patch, once every border that is left has this contrast."""
        borders, patches = self._borders, np.arange(len(self._sizes))
        queue = [(self._contrast(a, b), a, b) for a in borders for b in borders[a] if a < b]
        heapq.heapify(queue)
        while queue and queue[0][0] < least:
            contrast, a, b = heapq.heappop(queue)
            if b not in borders[a] or contrast != self._contrast(a, b):
                continue  # changed since it was queued
            patches[patches == b] = a
            self._sizes[a] += self._sizes[b]
            self._sums[a] += self._sums[b]
            for other, sums in borders.pop(b).items():
                back = borders[other].pop(b)
                if other != a:
                    borders[a][other] += sums
                    borders[other][a] += back
            for other in borders[a]:
                heapq.heappush(queue, (self._contrast(a, other), a, other))
        return patches

    def _contrast(self, a: int, b: int) -> float:
        """Two domains differ both at their border and on the whole, and neither is a speck."""
        total, length = self._borders[a][b]
        apart = abs(self._sums[a] / self._sizes[a] - self._sums[b] / self._sizes[b])
        smaller = min(self._sizes[a], self._sizes[b]) / self._fewest
        return float(min(abs(total / length), apart) * min(smaller, 1) ** 2)
