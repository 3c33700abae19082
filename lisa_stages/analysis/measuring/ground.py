"""What the particles stand on: a smooth ground, and an offset for each scan line.

Both are read from what the particles leave of the image, so neither takes any of their signal.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, sparse

from lisa_stages.analysis.frame import Frame

# The ground is smoothed over this many cells, on nodes one cell apart.
_WINDOW_CELLS = 1.5
# Holds a slope at zero where the window sees a single node, as a share of its variance.
_RIDGE = 1e-4
# The lines' means are compared with so many slow waves along the lines, which offsets leave alone.
_WAVES_BESIDE = 4
# Their spectra are smoothed over so many frequencies.
_FREQUENCIES = 31
# Offsets are believed as far as they have more than this many times the power of those waves.
_ABOVE_NOISE = 2
# Noise alone gives them about half this share of the means.
_BY_CHANCE = 0.1
# The median of a real wave's power is about half its mean, and offsets never reach 50 times that.
# What does is the particles' misfit, which repeats with their rows.
_PERIODIC = 100


class Smoothing:
    """Local linear regression over a frame's used pixels, which a slope passes unchanged."""

    def __init__(self, frame: Frame, cell: float) -> None:
        self._tents = [_tents(len(axis), cell / (axis[1] - axis[0])) for axis in (frame.y, frame.x)]
        self._weights = self._gathered(frame.used.astype(np.float32))

    def __call__(self, image: NDArray[np.float32]) -> NDArray[np.float32]:
        sums, weights = self._gathered(image), self._weights
        for axis in (0, 1):
            sums, weights = _fit_lines(sums, weights, axis)
        nodes = (sums / np.maximum(weights, np.finfo(float).tiny)).astype(np.float32)
        down, across = self._tents
        return down @ np.ascontiguousarray((across @ nodes.T).T)

    def _gathered(self, image: NDArray[np.float32]) -> NDArray[np.float64]:
        down, across = self._tents
        return (across.T @ (down.T @ image).T).T.astype(float)


def _tents(length: int, step: float) -> sparse.csr_array:
    """By pixel and node, the weights of linear interpolation."""
    gaps = max(int(length / max(step, 2)), 1)
    places = np.linspace(0, gaps, length)
    before = np.minimum(places.astype(int), gaps - 1)
    weights = np.column_stack([1 + before - places, places - before]).astype(np.float32)
    nodes = np.column_stack([before, before + 1])
    starts = 2 * np.arange(length + 1)
    return sparse.csr_array((weights.ravel(), nodes.ravel(), starts), (length, gaps + 1))


def _fit_lines(sums: NDArray, weights: NDArray, axis: int) -> tuple[NDArray, NDArray]:
    """The same again, for the values of a line fitted under the window at each node."""
    offsets = np.arange(-np.ceil(4 * _WINDOW_CELLS), np.ceil(4 * _WINDOW_CELLS) + 1) / _WINDOW_CELLS

    def moment(values: NDArray, power: int) -> NDArray:
        window = offsets**power * np.exp(-(offsets**2) / 2)
        return ndimage.correlate1d(values, window, axis, mode="constant")

    w0, w1, w2 = (moment(weights, power) for power in range(3))
    w2 += _RIDGE * w0
    # That is the inverse of the value's variance, so a value that is extrapolated counts little.
    certainty = w0 - w1**2 / np.maximum(w2, np.finfo(float).tiny)
    return moment(sums, 0) - w1 * moment(sums, 1) / np.maximum(w2, np.finfo(float).tiny), certainty


@dataclass(frozen=True)
class Lines:
    """The share of the lines' means that is offset, at each frequency across them.

    The lines are the rows or the columns, since an image may have been turned after the scan.
    """

    used: NDArray[np.bool_]
    axis: int  # along the lines
    counts: NDArray[np.float32]  # of the used pixels in each line
    shares: NDArray[np.float32]

    @classmethod
    def found_in(cls, left: NDArray[np.float32], used: NDArray[np.bool_]) -> Lines | None:
        """From what the particles and the ground have left; None if that shows no offsets."""
        lines = max(
            (cls._along(axis, left, used) for axis in (1, 0)), key=lambda it: it.shares.mean()
        )
        return lines if lines.shares.mean() > _BY_CHANCE else None

    @classmethod
    def _along(cls, axis: int, left: NDArray[np.float32], used: NDArray[np.bool_]) -> Lines:
        length = left.shape[axis]
        phases = np.outer((np.arange(length) + 0.5) * np.pi / length, np.arange(_WAVES_BESIDE + 1))
        waves = (np.cos(phases) * np.where(phases[0], np.sqrt(2), 1)).astype(np.float32)
        lines, shown = (each if axis else each.T for each in (left, used))
        counts = np.maximum(np.count_nonzero(used, axis=axis), 1).astype(np.float32)
        sums = lines @ waves
        if not used.all():  # a line's offset would show in its waves through its gaps
            sums[:, 1:] -= (sums[:, :1] / counts[:, None]) * (shown @ waves[:, 1:])
        power = fft.dct(sums / counts[:, None], axis=0) ** 2
        size = min(_FREQUENCIES, len(power))
        streak, beside = (
            ndimage.median_filter(each, size, mode="mirror")
            for each in (power[:, 0], power[:, 1:].mean(axis=1) / 2)
        )
        # Rows of particles a little off the lines have their misfit in the waves beside.
        beside = np.maximum(beside, ndimage.uniform_filter1d(power[:, 1:].mean(axis=1), 3) / 6)
        shares = np.maximum(1 - _ABOVE_NOISE * beside / (streak + np.finfo(np.float32).tiny), 0)
        shares *= (streak > 0) & (power[:, 0] < _PERIODIC * streak)
        return cls(used, axis, counts, shares)

    def remove(self, image: NDArray[np.float32]) -> None:
        """Take each line's offset from an image, in place."""
        means = np.einsum("ij->i" if self.axis else "ij->j", image) / self.counts
        image -= np.expand_dims(fft.idct(fft.dct(means) * self.shares), self.axis)
        image *= self.used
