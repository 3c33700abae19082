"""Each scan line's offset, read from what the particles leave, so that it takes none of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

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


class Lines:
    """A frame's rows or its columns, since an image may have been turned after the scan."""

    def __init__(self, used: NDArray[np.bool_], axis: int) -> None:
        """`axis` runs along the lines."""
        self.used, self.axis, length = used, axis, used.shape[axis]
        phases = np.outer((np.arange(length) + 0.5) * np.pi / length, np.arange(_WAVES_BESIDE + 1))
        self._waves = (np.cos(phases) * np.where(phases[0], np.sqrt(2), 1)).astype(np.float32)
        self._shown = self._sums(used.astype(np.float32))
        self.counts = np.maximum(self._shown[:, 0], 1)

    def offsets_in(self, left: NDArray[np.float32]) -> LineOffsets:
        sums = self._sums(left) / self.counts[:, None]
        # A line's offset would show in its waves through its gaps.
        sums[:, 1:] -= sums[:, :1] * self._shown[:, 1:] / self.counts[:, None]
        power = fft.dct(sums, axis=0) ** 2
        size = min(_FREQUENCIES, len(power))
        streak, beside = (
            ndimage.median_filter(each, size, mode="mirror")
            for each in (power[:, 0], power[:, 1:].mean(axis=1) / 2)
        )
        # Rows of particles a little off the lines have their misfit in the waves beside.
        beside = np.maximum(beside, ndimage.uniform_filter1d(power[:, 1:].mean(axis=1), 3) / 6)
        shares = np.maximum(1 - _ABOVE_NOISE * beside / (streak + np.finfo(np.float32).tiny), 0)
        shares *= (streak > 0) & (power[:, 0] < _PERIODIC * streak)
        return LineOffsets(self, shares)

    def _sums(self, image: NDArray[np.float32]) -> NDArray[np.float32]:
        return image @ self._waves if self.axis else (self._waves.T @ image).T


@dataclass(frozen=True)
class LineOffsets:
    """The share of the lines' means that is offset, at each frequency across them."""

    lines: Lines
    shares: NDArray[np.float32]

    @classmethod
    def found_in(cls, left: NDArray[np.float32], either: list[Lines]) -> LineOffsets | None:
        """From what the particles and the ground have left; None if that shows no offsets."""
        found = max((each.offsets_in(left) for each in either), key=lambda it: it.shares.mean())
        return found if found.shares.mean() > _BY_CHANCE else None

    def remove(self, image: NDArray[np.float32]) -> None:
        """Take each line's offset from an image, in place."""
        axis = self.lines.axis
        means = np.einsum("ij->i" if axis else "ij->j", image) / self.lines.counts
        image -= np.expand_dims(fft.idct(fft.dct(means) * self.shares), axis)
        image *= self.lines.used
