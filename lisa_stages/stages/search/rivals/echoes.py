"""What crystals leave in an image besides their own reflections."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.comparison import are_alike, are_stacked, contains, is_copy, is_faint
from lisa_stages.stages.model.frame import Frame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.rivals.instrument import hum
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.maxima import RESOLUTION
from lisa_stages.stages.tolerances import BESIDE, SAME_WAVE


def side_bands(
    pattern: Pattern, parent: Pattern, known: Sequence[Pattern], frame: Frame
) -> NDArray[np.float64]:
    """A bent or uneven crystal has equal peaks at g + q and g − q. A second sheet has one."""
    miss = nearest_reflections(parent.lattice, pattern.wave_vectors)[1]
    beside = abs(miss) < BESIDE * abs(parent.lattice.reciprocal().b1)
    if not beside.any():
        return np.zeros(len(miss))
    here, mirrored = frame.power_near(pattern.wave_vectors - np.outer([0, 2], miss))
    alike = np.minimum(here, mirrored) / (np.maximum(here, mirrored) + 1e-20)
    # Nor is another crystal's reflection a side band, as in three sheets turned by equal steps.
    mirrors = pattern.wave_vectors - 2 * miss
    for other in known:
        if other is not parent and not is_faint(other, parent):
            beside &= (
                frame.grid.bins(nearest_reflections(other.lattice, mirrors)[1]) > 2 * RESOLUTION
            )
    # Peaks that the frame does not part from the parent's cannot be compared.
    beside &= (frame.grid.bins(miss) > RESOLUTION) | is_faint(pattern, parent)
    return np.minimum(2 * alike, 1) * beside * (abs(pattern.wave_vectors - miss) > 0)


def satellites(pattern: Pattern, pairs: Iterable[tuple[Pattern, Pattern]], frame: Frame) -> NDArray:
    """A coarse network splits each reflection of the atoms into like peaks, one of its own
    reflections apart. A second sheet under a moiré is one such peak, and far the highest."""
    lit = np.zeros(len(pattern.orders))
    for network, atoms in pairs:
        if are_alike(pattern, atoms) and network.lattice.area > 2 * atoms.lattice.area:
            miss = nearest_reflections(atoms.lattice, pattern.wave_vectors)[1]
            g = network.lattice.reciprocal()
            ring = np.outer([1, -1], [g.b1, g.b2, g.b1 + g.b2, g.b1 - g.b2]).ravel()
            offsets = ring - miss[:, None]
            own = abs(offsets) < pattern.area**-0.5
            others = frame.power_near(pattern.wave_vectors[:, None] + offsets) * ~own
            alike = others.max(axis=1) / (frame.power_near(pattern.wave_vectors) + 1e-20)
            lit = np.maximum(lit, np.minimum(2 * alike, 1) * own.any(axis=1))
    return lit


def modulation(pattern: Pattern, parent: Pattern) -> NDArray | float:
    """One wave copies all of a crystal's reflections by the same offset. A lattice through two
    copies holds their difference, which is a reflection of the crystal, at a low order."""
    orders, miss = nearest_reflections(pattern.lattice, parent.strong_waves)
    held = (abs(miss) * np.sqrt(pattern.area) < SAME_WAVE) & (abs(orders).max(axis=1) <= 2)
    if contains(pattern, parent):
        return float(not is_copy(pattern, parent))
    return (held.any() | hum(pattern, parent)) * float(is_faint(pattern, parent))


def mixes(pattern: Pattern, pairs: Iterable[tuple[Pattern, Pattern]]) -> NDArray[np.float64]:
    """Stacked layers do not add exactly, which lights the sums of their reflections."""
    lit = np.zeros(len(pattern.orders))
    for pair in pairs:
        if are_stacked(*pair):
            sums = np.add.outer(*(each.strong_waves for each in pair)).ravel()
            lit[abs(pattern.wave_vectors[:, None] - sums).min(axis=1) < pattern.area**-0.5] = 1
    return lit


def moire_share(pattern: Pattern, others: list[Pattern]) -> float:
    """How much of it is the beat of two finer, like sheets, which can outshine them both."""
    finer = [
        e for e in others if 2 * e.lattice.area < pattern.lattice.area and are_stacked(pattern, e)
    ]
    pairs = [pair for pair in combinations(finer, 2) if are_alike(*pair)]
    return float(mixes(pattern, pairs) @ pattern.powers / pattern.powers.sum())
