"""Values at scattered points to a smooth field with slopes, by local linear regression."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# Holds a slope at zero where the window sees only a line of points, as a share of its variance.
_RIDGE = 1e-3
# Far below what rounding leaves of any sum.
_FARTHEST_EXPONENT = 200


@dataclass(frozen=True)
class Nodes:
    """A square grid that starts at the frame's first pixel and covers its last."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    step: float

    @classmethod
    def over(cls, x: NDArray, y: NDArray, step: float) -> Nodes:
        step = float(min(step, x[-1] - x[0], y[-1] - y[0]))
        across, down = (v[0] + step * np.arange(np.ceil((v[-1] - v[0]) / step) + 1) for v in (x, y))
        return cls(across, down, step)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    def places(self, points: NDArray) -> NDArray[np.float64]:
        """Rows and columns, not rounded."""
        return np.array([points.imag - self.y[0], points.real - self.x[0]]) / self.step

    def nearest(self, points: NDArray) -> NDArray[np.intp]:
        """The flat index of each point's node."""
        return np.ravel_multi_index(
            tuple(np.rint(self.places(points)).astype(int)), self.shape, "clip"
        )

    def interpolation(self, points: NDArray) -> sparse.csr_array:
        """The bilinear weights by (point, node). Beyond the grid, its edge holds."""
        last = np.array(self.shape)[:, None] - 1
        places = np.clip(self.places(points), 0, last)
        row, column = corner = np.minimum(places.astype(int), last - 1)
        down, across = (np.array([1 - share, share]) for share in places - corner)
        nodes = (row * len(self.x) + column)[:, None] + [0, 1, len(self.x), len(self.x) + 1]
        weights = np.einsum("in,jn->nij", down, across)
        return sparse.csr_array(
            (weights.ravel(), nodes.ravel(), 4 * np.arange(len(points) + 1)),
            (len(points), len(self.y) * len(self.x)),
        )

    def around(self, points: NDArray) -> tuple[Nodes, tuple[slice, slice]]:
        """The part of the grid that holds the points and one more node, and where it lies."""
        places = self.places(points)
        rows, columns = (slice(max(int(each.min()) - 1, 0), int(each.max()) + 3) for each in places)
        return Nodes(self.x[columns], self.y[rows], self.step), (rows, columns)


@dataclass(frozen=True)
class Smooth:
    """A complex field and its slopes at the nodes."""

    planes: NDArray[np.complex128]  # the value, its slope along x and its slope along y
    misfit: float  # the mean square of what it leaves of the points' values, on one axis

    # Both follow from the kernel of two passes, 2·G(width) − G(√2·width).
    @staticmethod
    def freedom(area: float, width: float) -> float:
        """The degrees of freedom that a window spends on an area."""
        return 3 + 0.75 * area / (np.pi * width**2)

    @staticmethod
    def slope_noise(variance: float, density: float, width: float) -> float:
        """The standard error of a slope, from points of this variance and density."""
        return float(np.sqrt(89 / 36 * variance / (8 * np.pi * density)) / width**2)


class Smoother:
    """Weighted values at points, binned to the nodes once for windows of any width."""

    def __init__(self, nodes: Nodes, points: NDArray, values: NDArray, weights: NDArray) -> None:
        self._nodes, self._values, self._weights = nodes, values, weights / weights.mean()
        self._nearest, self._at_points = nodes.nearest(points), nodes.interpolation(points)
        x, y = points.real, points.imag
        powers = self._weights * np.array([np.ones_like(x), x, y, x * x, y * y, x * y])
        self._levers, self._moments = powers[:3], self._bin(powers)
        self._binned = self._bin_values(values)

    @property
    def occupied(self) -> NDArray[np.bool_]:
        """The nodes that are nearest to some point, of whatever weight."""
        return self._bin(np.ones((1, len(self._nearest))))[0] > 0

    def smooth(self, width: float) -> Smooth:
        """Fit a plane under a Gaussian window at every node, then once more to what that leaves.

        The second pass (Tukey's twicing) gives back most of what one window flattens of a curve.
        """
        nodes = self._nodes
        down, across = (_window(each, width) for each in (nodes.y, nodes.x))
        total, *moments = down @ self._moments @ across
        total += np.finfo(float).eps
        mean_x, mean_y, xx, yy, xy = moments / total
        xx += _RIDGE * width**2 - mean_x**2
        yy += _RIDGE * width**2 - mean_y**2
        xy -= mean_x * mean_y
        xx, yy, xy = np.array([xx, yy, xy]) / (xx * yy - xy**2)

        def fitted(binned: NDArray) -> NDArray[np.complex128]:
            parts = down @ binned @ across / total
            level, with_x, with_y = parts[:3] + 1j * parts[3:]
            with_x, with_y = with_x - level * mean_x, with_y - level * mean_y
            along_x, along_y = yy * with_x - xy * with_y, xx * with_y - xy * with_x
            value = level + along_x * (nodes.x - mean_x) + along_y * (nodes.y[:, None] - mean_y)
            return np.array([value, along_x, along_y])

        planes = fitted(self._binned)
        planes += fitted(self._bin_values(self._left_by(planes)))
        return Smooth(planes, float(np.mean(self._weights * abs(self._left_by(planes)) ** 2) / 2))

    def _left_by(self, planes: NDArray) -> NDArray[np.complex128]:
        return self._values - self._at_points @ planes[0].ravel()

    def _bin_values(self, values: NDArray) -> NDArray[np.float64]:
        return self._bin(np.concatenate([self._levers * values.real, self._levers * values.imag]))

    def _bin(self, quantities: NDArray) -> NDArray[np.float64]:
        """Each quantity's sum over the points that are nearest to each node."""
        rows, columns = self._nodes.shape
        sums = [np.bincount(self._nearest, each, rows * columns) for each in quantities]
        return np.reshape(sums, (-1, rows, columns))


def _window(axis: NDArray, width: float) -> NDArray[np.float64]:
    # Levelled off, since products of far tails are denormal numbers, which are far slower.
    exponent = 0.5 * ((axis[:, None] - axis) / width) ** 2
    return np.exp(-np.minimum(exponent, _FARTHEST_EXPONENT))
