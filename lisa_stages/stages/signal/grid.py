"""Evenly spaced positions, and the separable smoothing and resampling between them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.stages.tolerances import PIXELS_AT_ONCE


@dataclass(frozen=True, eq=False)
class Grid:
    """Pixels or nodes, at positions in pixels of the input."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]

    @classmethod
    def of(cls, dataset: xr.Dataset) -> Grid:
        return cls(*(np.asarray(dataset.variables[axis].values, float) for axis in "xy"))

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.y), len(self.x)

    @cached_property
    def dx(self) -> float:
        return float(self.x[1] - self.x[0])

    @cached_property
    def dy(self) -> float:
        return float(self.y[1] - self.y[0])

    @property
    def width(self) -> float:
        return len(self.x) * self.dx

    @property
    def height(self) -> float:
        return len(self.y) * self.dy

    @property
    def centre(self) -> complex:
        return complex(self.x[0] + self.x[-1], self.y[0] + self.y[-1]) / 2

    @property
    def nyquist(self) -> float:
        return 0.5 / max(self.dx, self.dy)

    @cached_property
    def points(self) -> NDArray[np.complex128]:
        return self.x + 1j * self.y[:, None]

    @property
    def coords(self) -> dict[str, tuple]:
        return {"x": ("x", self.x, {"units": "px"}), "y": ("y", self.y, {"units": "px"})}

    def bins(self, wave_vectors: NDArray) -> NDArray[np.float64]:
        """The length of wave vectors in cycles a frame: the measure of what a spectrum resolves."""
        across, down = np.real(wave_vectors) * self.width, np.imag(wave_vectors) * self.height
        return np.sqrt(across**2 + down**2)

    def indices(self, points: NDArray) -> NDArray[np.complex128]:
        """Column + i·row, not rounded."""
        return (points.real - self.x[0]) / self.dx + 1j * (points.imag - self.y[0]) / self.dy

    def spaced(self, spacing: float) -> Grid:
        """Nodes from corner to corner of this grid, no farther apart than `spacing`."""
        x, y = (
            np.linspace(axis[0], axis[-1], int(np.ceil((axis[-1] - axis[0]) / spacing)) + 1)
            for axis in (self.x, self.y)
        )
        return Grid(x, y)

    def box(self, low: complex, high: complex) -> tuple[slice, slice]:
        """The rows and columns between two corners."""
        top, bottom = np.searchsorted(self.y, [low.imag, high.imag])
        left, right = np.searchsorted(self.x, [low.real, high.real])
        return slice(top, bottom), slice(left, right)

    def clip(self, low: complex, high: complex) -> tuple[complex, complex]:
        """A box cut down to this grid, with a hair to spare for rounding."""
        left, right = max(low.real, self.x[0] - 1e-6), min(high.real, self.x[-1] + 1e-6)
        top, bottom = max(low.imag, self.y[0] - 1e-6), min(high.imag, self.y[-1] + 1e-6)
        return complex(left, top), complex(right, bottom)

    def __getitem__(self, box: tuple[slice, slice]) -> Grid:
        return Grid(self.x[box[1]], self.y[box[0]])

    def spans(self, other: Grid) -> NDArray[np.bool_]:
        """Which points of another grid lie within this one, give or take a step of either."""
        dx, dy = min(self.dx, other.dx), min(self.dy, other.dy)
        across = (other.x > self.x[0] - dx) & (other.x < self.x[-1] + dx)
        return np.outer((other.y > self.y[0] - dy) & (other.y < self.y[-1] + dy), across)

    def resample(self, values: NDArray, onto: Grid) -> NDArray:
        """Bilinear in the last two axes, and linear beyond the ends, which keeps phases true."""
        return _along(_along(values, self.x, onto.x, -1), self.y, onto.y, -2)

    def blur(self, values: NDArray, sigma: float, onto: Grid | None = None) -> NDArray:
        """Gaussian-weighted sums over the last two axes; beyond the grid there is nothing."""
        onto = onto or self
        down, across = _gaussian(onto.y, self.y, sigma), _gaussian(onto.x, self.x, sigma)
        if np.iscomplexobj(values):  # as real pairs, which takes half the products
            for weights in (down, across):
                pairs = np.ascontiguousarray(values).view(values.real.dtype)
                values = (weights @ pairs).view(values.dtype).swapaxes(-1, -2)
            return np.ascontiguousarray(values)
        rows = values.reshape(-1, len(self.x)) @ across.T
        return down @ rows.reshape(*values.shape[:-1], len(onto.x))

    def coverage(self, sigma: float, onto: Grid) -> NDArray[np.float32]:
        """The blur of ones: the share of each point's Gaussian that lies on this grid."""
        down, across = _gaussian(onto.y, self.y, sigma), _gaussian(onto.x, self.x, sigma)
        return np.outer(down.sum(axis=1), across.sum(axis=1))


def halved(image: NDArray, grid: Grid) -> tuple[NDArray, Grid]:
    """The means of blocks of two pixels by two."""
    rows, columns = (length // 2 * 2 for length in image.shape)
    image = image[:rows:2, :columns] + image[1:rows:2, :columns]
    coarse = Grid(grid.x[:columns:2] + grid.dx / 2, grid.y[:rows:2] + grid.dy / 2)
    return (image[:, ::2] + image[:, 1::2]) / 4, coarse


def strips(lines: int, length: int) -> Iterator[slice]:
    """So many lines of this length, in parts that stay in the processor's cache."""
    step = max(1, PIXELS_AT_ONCE // length)
    return (slice(start, start + step) for start in range(0, lines, step))


def between(old: NDArray, new: NDArray) -> tuple[NDArray[np.intp], NDArray[np.float64]]:
    """For each new position, the old one before it, and its share of the way to the next."""
    position = (new - old[0]) / (old[1] - old[0])
    below = np.minimum(np.maximum(position, 0).astype(np.intp), len(old) - 2)
    return below, position - below


def _along(values: NDArray, old: NDArray, new: NDArray, axis: int) -> NDArray:
    below, share = between(old, new)
    share = share.astype(values.real.dtype).reshape(-1, *[1] * (-1 - axis))
    result = np.diff(values, axis=axis).take(below, axis)
    result *= share
    result += values.take(below, axis)
    return result


def _gaussian(new: NDArray, old: NDArray, sigma: float) -> NDArray[np.float32]:
    steps = [(axis[-1] - axis[0]) / (len(axis) - 1) / sigma for axis in (new, old)]
    return _gaussian_matrix(len(new), len(old), (new[0] - old[0]) / sigma, *steps)


@lru_cache(maxsize=64)
def _gaussian_matrix(
    rows: int, columns: int, start: float, row_step: float, column_step: float
) -> NDArray[np.float32]:
    """Distances are in standard deviations."""
    new, old = start + np.arange(rows) * row_step, np.arange(columns) * column_step
    exponent = np.subtract.outer(new, old).astype(np.float32) ** 2 / 2
    # Cut off early: products of far tails are denormal numbers, which are a hundred times slower.
    weights = np.exp(-np.minimum(exponent, 12)) * (exponent < 12)
    return weights * np.float32(column_step / np.sqrt(2 * np.pi))
