"""The image less the patterns taken from it, and its spectrum."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.levels import without_background
from lisa_stages.stages.signal.transform import Transform
from lisa_stages.stages.tolerances import MOSTLY


class Residual:
    def __init__(self, image: NDArray[np.float32], valid: NDArray | None, grid: Grid) -> None:
        self.pixels, self.grid = image, grid
        self.valid = None if valid is None or valid.all() else valid
        self._spectrum: Transform | None = None

    def within(self, low: complex, high: complex) -> Residual:
        """The part between two corners, or the whole if that is not much more."""
        box = self.grid.box(low, high)
        if self.pixels[box].size > MOSTLY * self.pixels.size:
            return self
        valid = self.valid[box] if self.valid is not None else None
        return Residual(self.pixels[box], valid, self.grid[box])

    @cached_property
    def power(self) -> float:
        return float(np.vdot(self.pixels, self.pixels))

    @property
    def variance(self) -> float:
        return self.power / self.pixels.size

    def exchanged(self, old: Sequence[Pattern], new: Sequence[Pattern]) -> Residual:
        """With the `old` patterns put back and the `new` ones taken away."""
        pixels = self.pixels.copy()
        for patterns, factor in [(old, 1), (new, -1)]:
            for pattern in patterns:
                pattern.add_to(pixels, self.grid, factor)
        if self.valid is not None:
            pixels *= self.valid
        return Residual(pixels, self.valid, self.grid)

    def spectrum(self, margin: float) -> Transform:
        """Padded by at least `margin`, so that one edge does not wrap round onto the other."""
        steps = (self.grid.dy, self.grid.dx)
        least = [n + int(margin / step) for n, step in zip(self.grid.shape, steps, strict=True)]
        if self._spectrum is None or np.less(self._spectrum.shape, least).any():
            self._spectrum = Transform(self.pixels, least)
        return self._spectrum


def residual_of(frame: SearchedFrame, patterns: Sequence[Pattern], opacity: float) -> Residual:
    """What the patterns leave, where their particles hide one another by `opacity`."""
    image = frame.image
    if opacity:
        hidden = opacity * _hidden_by_overlap(patterns, frame.grid)
        image = image + without_background(hidden, frame.valid, frame.grid, frame.background_sigma)
    return Residual(image, frame.valid, frame.grid).exchanged([], patterns)


def _hidden_by_overlap(patterns: Sequence[Pattern], grid: Grid) -> NDArray[np.float32]:
    """By how much the patterns' sum exceeds their maximum, each counted from its own ground."""
    total, top = np.zeros((2, *grid.shape), np.float32)
    for pattern in patterns:
        ground = float(pattern.cell(3 * abs(pattern.orders).max() + 8).min())
        image = pattern.nodes.resample(-ground * pattern.amplitude, grid) * pattern.nodes.spans(
            grid
        )
        pattern.add_to(image, grid)
        total += image
        np.maximum(top, image, out=top)
    return total - top
