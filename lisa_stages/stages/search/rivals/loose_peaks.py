"""Sharp peaks that a lattice holds by chance."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.frame import Frame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.rivals.instrument import hum
from lisa_stages.stages.tolerances import MINOR, STRONG


def strays(pattern: Pattern) -> NDArray[np.float64]:
    """The share of each reflection beyond the subcell's that is no superstructure.

    A superstructure lights the same offset from several reflections of the subcell, whereas a
    foreign peak that a large cell has caught stands alone. A wave that only adds to the atoms
    lights the cell's lowest reflections together. The scan's own hum lights many, but always
    straight above and below the reflections, however the crystal is turned.
    """
    waves, powers = pattern.wave_vectors, pattern.powers
    extra = ~pattern.on_subcell(waves)
    if not extra.any():
        return np.zeros(len(waves))
    chosen = np.argsort(-powers * extra)[: min(extra.sum(), 8 * STRONG)]
    own, power = waves[chosen], powers[chosen]
    company = sum(pattern.on_subcell(own[:, None] + sign * own) @ power for sign in (1, -1)) - power
    lowest = abs(own) < 1.5 * abs(pattern.lattice.reciprocal().b1)
    company += lowest * (lowest @ power - power)
    alone = np.maximum(1 - company / (MINOR * power), 0)
    share = np.zeros(len(waves))
    share[chosen] = np.maximum(alone, hum(pattern, pattern)[chosen])
    return share


def five_fold(pattern: Pattern, frame: Frame) -> NDArray[np.float64]:
    """No lattice has ten equal peaks on a ring. Twins can, but each fills only its own sector."""
    if frame.share(pattern.region, pattern.nodes) < 1 / 2 or pattern.power > 1 / 3:
        return np.zeros(len(pattern.orders))
    ring = frame.power_near(np.outer(np.exp(1j * np.pi * np.arange(5) / 5), pattern.wave_vectors))
    return np.clip(4 * ring.min(axis=0) / (ring[0] + 1e-20) - 1, 0, 1)
