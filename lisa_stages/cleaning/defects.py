"""What does not repeat in a view, and so tells one cell of its lattice from the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from lisa_stages.cleaning.correlation import Correlation, Weights, scatter

# A view may be a cell out where it matches itself this well, and repeats where it does this well.
_SIMILAR, _SAME = 0.2, 0.7
# The lattice at a pixel is judged from so many of the nearest cells.
_NEIGHBOURS = 8
# So many cells measure the noise, which is greatest on the atoms, but at most so many times that
# between them. More than that is defects, out of place.
_NEAR_CELLS, _ON_ATOMS = 24, 1.5
# What is left of the lattice lifts the agreement at no shift by about so many σ.
_LEAKED = 1.5


class Hop(NamedTuple):
    gain: float
    shift: complex


class Cells:
    """The whole shifts at which a specimen resembles itself, the nearest first."""

    def __init__(self, power: np.ndarray, weights: Weights) -> None:
        itself = Correlation(np.ones_like(power), power, weights.whole)
        self.shifts = itself.peaks(_SIMILAR)[1:]
        same = self.shifts[itself.at_each(self.shifts) > _SAME * itself.at(0)][:_NEIGHBOURS]
        self._opposites = {
            (int(it.imag), int(it.real)) for it in same if (it.imag, it.real) > (0, 0)
        }

    def without_lattice(self, pixels: np.ndarray) -> np.ndarray:
        """Each pixel less its like in the cells around it, which follows strain and needs no taper.

        Cells are taken in opposite pairs, whose errors from rounding their shifts cancel.
        """
        if not self._opposites:
            return pixels
        total, pairs = np.zeros_like(pixels), np.zeros_like(pixels)
        for shift in self._opposites:
            before, here, after = (_inner(pixels.shape, shift, way) for way in (-1, 0, 1))
            total[here] += pixels[here] - (pixels[before] + pixels[after]) / 2
            pairs[here] += 1
        return total / np.maximum(pairs, 1)

    def hop(self, defects: Correlation, certainty: float) -> Hop | None:
        """The cell at which two views' defects agree better than they do now, by so many σ."""
        rows, columns = defects.values.shape
        near = self.shifts[
            (abs(self.shifts.imag) < rows / 2) & (abs(self.shifts.real) < columns / 2)
        ]
        if not len(near):
            return None
        heights = defects.at_each(near)
        noise = np.clip(scatter(heights[:_NEAR_CELLS]), defects.noise, _ON_ATOMS * defects.noise)
        # The more cells lie as near, the likelier that one of them agrees by chance.
        margin = heights - noise * np.sqrt(certainty**2 + 2 * np.log(1 + np.arange(len(near))))
        best = margin.argmax()
        gain = heights[best] - defects.at(0)
        is_clear = margin[best] > 0 and gain > (certainty - _LEAKED) * noise
        return Hop(gain, near[best]) if is_clear else None


def _inner(shape: tuple[int, ...], shift: tuple[int, int], way: int) -> tuple[slice, ...]:
    """The pixels from which a shift stays inside in both directions, moved by it in one."""
    return tuple(
        slice(abs(by) + way * by, max(side - abs(by), abs(by)) + way * by)
        for side, by in zip(shape, shift, strict=True)
    )
