"""The image less the patterns taken from it, and its spectrum."""

from __future__ import annotations

from copy import copy

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import Grid

# A part of more than this share of the frame saves too little to be cut out.
_LARGEST_PART = 0.7


class Residual:
    def __init__(self, image: NDArray[np.float32], valid: NDArray | None, grid: Grid) -> None:
        self.pixels, self.grid = image.copy(), grid
        self.valid = None if valid is None or valid.all() else valid
        self._spectrum: NDArray | None = None

    def copy(self) -> Residual:
        twin = copy(self)
        twin.pixels = self.pixels.copy()
        return twin

    def within(self, low: complex, high: complex) -> Residual:
        """The part between two corners, or the whole if that is not much more."""
        box = self.grid.box(low, high)
        if self.pixels[box].size > _LARGEST_PART * self.pixels.size:
            return self
        valid = self.valid[box] if self.valid is not None else None
        return Residual(self.pixels[box], valid, self.grid[box])

    @property
    def power(self) -> float:
        return float(np.vdot(self.pixels, self.pixels))

    @property
    def variance(self) -> float:
        return self.power / self.pixels.size

    def exchange(self, old: list[Pattern], new: list[Pattern]) -> None:
        """Put the `old` patterns back and take the `new` ones away."""
        for patterns, factor in [(old, 1), (new, -1)]:
            for pattern in patterns:
                pattern.add_to(self.pixels, self.grid, factor)
        if self.valid is not None:
            self.pixels *= self.valid
        self._spectrum = None

    def spectrum(self, margin: float) -> NDArray[np.complex64]:
        """Padded by at least `margin`, so that one edge does not wrap round onto the other."""
        steps = (self.grid.dy, self.grid.dx)
        least = [n + int(margin / step) for n, step in zip(self.grid.shape, steps, strict=True)]
        if self._spectrum is None or np.less(self._spectrum.shape, least).any():
            shape = [fft.next_fast_len(length, real=True) for length in least]
            self._spectrum = fft.fft2(self.pixels, shape, norm="forward")
        return self._spectrum
