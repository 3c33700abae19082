"""The one test of whether a crystal earns its place beside the others."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import cross

import os
DEBUG = os.environ.get("LISA_DEBUG")
# The price of a crystal, in log-likelihood against noise: about that of finding its two wave
# vectors by luck.
PRICE = 25.0
# Fewer cells than this are a cluster of particles.
FEWEST_CELLS = 9
# Layers do not add exactly, and no fit is perfect, so each crystal leaves echoes where it lies.
# They reach this share of its height anywhere...
ECHO_ANYWHERE = 0.08
# ...and this share beside its reflections and at their sums and differences with another's.
ECHO_AT_MIXES = 0.5
# A mix this much coarser than its parents is a moiré at any height.
MOIRE_COARSER = 1.8
# Side bands lie within this share of the shortest wave vector.
SIDE_BAND = 0.2
_PARENT_REFLECTIONS = 9


def objection(pattern: Pattern, others: list[Pattern]) -> str | None:
    """Why the pattern is no crystal, or None if it is one."""
    if not pattern.amplitude.any() or len(pattern.orders) < 2:
        return "its reflections do not appear in the same place"
    if pattern.area < FEWEST_CELLS * pattern.lattice.area:
        return f"it covers fewer than {FEWEST_CELLS} cells"
    gain = np.maximum(abs(pattern.harmonics) ** 2 / pattern.variance - 4, 0)
    if DEBUG: print(f"   verdict gain {off_row(pattern, gain):.0f} cells {pattern.area / pattern.lattice.area:.0f} height {height(pattern):.3f} coh {pattern.region.mean():.2f}", [(round(height(o), 3), round(pattern.overlap(o), 2)) for o in others])
    if off_row(pattern, gain) < PRICE:
        return "it does not stand out from the noise in two directions"
    if off_row(pattern, gain * ~_echoes(pattern, others)) < PRICE:
        return "it is a moiré or a side band of other crystals"
    return None


def off_row(pattern: Pattern, values: NDArray) -> float:
    """The sum of `values` over the reflections, less the largest sum along one row of them."""
    direction = pattern.orders // np.gcd(*pattern.orders.T)[:, None]
    same_row = (direction[:, None] == direction).all(axis=-1)
    return float(values.sum() - (same_row @ values).max())


def height(pattern: Pattern) -> float:
    """The particles' height, as the harmonics give it when all crest together."""
    return float(2 * abs(pattern.harmonics).sum())


def _strongest(pattern: Pattern, count: int) -> NDArray[np.complex128]:
    wave_vectors = pattern.wave_vectors[np.argsort(-abs(pattern.harmonics))[:count]]
    return np.concatenate([wave_vectors, -wave_vectors])


def _echoes(pattern: Pattern, others: list[Pattern]) -> NDArray[np.bool_]:
    """Which of the pattern's reflections the crystals that lie over it would give anyway."""
    cover = np.array([pattern.overlap(other) for other in others])
    parents = [other for other, share in zip(others, cover, strict=True) if share > 0.15]
    if cover.sum() < 0.6 or not parents:
        return np.zeros(len(pattern.orders), bool)
    own = height(pattern)
    typical = float(np.median([height(parent) for parent in parents]))
    wave_vectors = pattern.wave_vectors[:, None]
    faint = abs(pattern.harmonics) < ECHO_ANYWHERE * np.median([abs(p.harmonics).max() for p in parents])
    echo = faint & (own < ECHO_AT_MIXES * typical)
    resolution = 1.0 / np.sqrt(pattern.area)
    for number, parent in enumerate(parents):
        reflections = _strongest(parent, _PARENT_REFLECTIONS)
        if own < ECHO_AT_MIXES * height(parent):
            reach = SIDE_BAND * abs(parent.lattice.reciprocal().b1)
            echo |= abs(wave_vectors - _strongest(parent, 99)).min(axis=1) < max(reach, resolution)
        for other in parents[:number]:
            weak = own < ECHO_AT_MIXES * min(height(parent), height(other))
            coarse = pattern.lattice.area > MOIRE_COARSER**2 * max(
                parent.lattice.area, other.lattice.area
            )
            if weak or coarse:
                mixes = np.add.outer(reflections, _strongest(other, _PARENT_REFLECTIONS)).ravel()
                echo |= abs(wave_vectors - mixes).min(axis=1) < resolution
    # What is left must be more than the fringe of an echo.
    power = abs(pattern.harmonics) ** 2
    if off_row(pattern, power * ~echo) < 0.3 * off_row(pattern, power):
        return np.ones_like(echo)
    return echo
