"""Whether the image bears a told lattice out."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual

# Noise gives a reflection a power of 1, and a fit that may move picks the luckiest. Only what is
# beyond the first figure counts, and the sum of that must reach the second.
LUCKY, BORNE_OUT = 6.0, 30.0
# Fringes that bend fan out, so a row of reflections is as wide as the angle of this sine.
ROW = 0.3
# However clean the image, a reflection under this share of the strongest one's power is leakage.
LEAKAGE = 1e-4


def evidence(pattern: Pattern, residual: Residual) -> NDArray[np.float64]:
    """For each reflection, against what is left in the crystal's region at the same frequency.

    The fit's own variances will not do, since a frame of a few cells leaves them too few nodes.
    """
    part = residual.within(*pattern.bounds(0))
    grid, nodes = part.grid, pattern.nodes
    weight = nodes.resample(pattern.amplitude, grid).clip(0) * nodes.spans(grid)
    weight = weight if part.valid is None else weight * part.valid
    power = abs(fft.rfft2(part.pixels * weight) / (np.sum(weight**2) + 1e-9)) ** 2
    down, across = fft.fftfreq(grid.shape[0], grid.dy), fft.rfftfreq(grid.shape[1], grid.dx)
    step = abs(pattern.lattice.reciprocal().b1) / 2
    ring = np.rint(np.hypot(down[:, None], across) / step).astype(np.intp).ravel()
    floor = np.bincount(ring, power.ravel()) / np.maximum(np.bincount(ring), 1)
    noise = np.interp(abs(pattern.wave_vectors) / step, np.arange(len(floor)), floor)
    noise += LEAKAGE * max(pattern.powers.max(), LEAKAGE)
    return np.maximum(pattern.powers / noise - LUCKY, 0)


def off_row(waves: NDArray, values: NDArray) -> NDArray:
    """The sum over reflections without the row that adds most, since one alone is fringes."""
    in_row = abs(np.sin(np.angle(waves[:, None] / waves))) < ROW
    return values.sum(axis=0) - np.tensordot(in_row.astype(values.dtype), values, 1).max(axis=0)


def times_too_large(orders: NDArray, evidence: NDArray) -> int:
    """A prime by which the cell can be divided without losing a reflection that shows; or 1."""
    for prime in (2, 3, 5, 7):
        for rule in [(0, 1), *((1, k) for k in range(prime))]:
            if evidence @ (orders @ rule % prime > 0) < BORNE_OUT / 2:
                return prime
    return 1
