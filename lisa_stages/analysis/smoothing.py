"""Values at scattered points to a smooth field with slopes, by local linear regression."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# Holds a slope at zero where the window sees only a line of points, as a share of its variance.
_RIDGE = 1e-3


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

    def places(self, points: NDArray) -> NDArray[np.float64]:
        """Rows and columns, not rounded."""
        return np.array([points.imag - self.y[0], points.real - self.x[0]]) / self.step

    def bin(self, points: NDArray, quantities: Sequence[NDArray]) -> NDArray[np.float64]:
        """Each quantity's sum over the points that are nearest to each node."""
        shape = len(self.y), len(self.x)
        nearest = np.ravel_multi_index(
            tuple(np.rint(self.places(points)).astype(int)), shape, "clip"
        )
        sums = [np.bincount(nearest, each, shape[0] * shape[1]) for each in quantities]
        return np.reshape(sums, (-1, *shape))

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


def smooth(
    nodes: Nodes, points: NDArray, values: NDArray, weights: NDArray, width: float
) -> Smooth:
    """Fit a plane under a Gaussian window at every node, then once more to what that leaves.

    The second pass (Tukey's twicing) gives back most of what one window flattens of a curve.
    """
    weights = weights / weights.mean()
    down, across = (
        np.exp(-0.5 * ((each[:, None] - each) / width) ** 2) for each in (nodes.y, nodes.x)
    )
    x, y = points.real, points.imag

    def sums(*quantities: NDArray | int) -> NDArray:
        return down @ nodes.bin(points, [weights * each for each in quantities]) @ across

    total, *moments = sums(1, x, y, x * x, y * y, x * y)
    total += np.finfo(float).eps
    mean_x, mean_y, xx, yy, xy = moments / total
    xx += _RIDGE * width**2 - mean_x**2
    yy += _RIDGE * width**2 - mean_y**2
    xy -= mean_x * mean_y
    determinant = xx * yy - xy**2

    planes, left = np.zeros((3, *total.shape), complex), values
    for _ in range(2):
        parts = (
            sums(*(part * each for part in (left.real, left.imag) for each in (1, x, y))) / total
        )
        level, with_x, with_y = parts[:3] + 1j * parts[3:]
        with_x, with_y = with_x - level * mean_x, with_y - level * mean_y
        along_x = (yy * with_x - xy * with_y) / determinant
        along_y = (xx * with_y - xy * with_x) / determinant
        value = level + along_x * (nodes.x - mean_x) + along_y * (nodes.y[:, None] - mean_y)
        planes += [value, along_x, along_y]
        fitted = ndimage.map_coordinates(planes[0], nodes.places(points), order=1, mode="nearest")
        left = values - fitted
    return Smooth(planes, float(np.mean(weights * abs(left) ** 2) / 2))
