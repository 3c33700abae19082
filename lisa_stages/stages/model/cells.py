"""The primitive cell: strong peaks can suggest one that is too small."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lisa_stages.geometry import Lattice, sub_lattices
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.reflections import Residual, demodulate
from lisa_stages.stages.signal.grid import dot
from lisa_stages.stages.signal.indexing import half_plane
from lisa_stages.stages.signal.maxima import FEWEST_CYCLES

import os
DEBUG = os.environ.get("LISA_DEBUG")
# The reflections that a larger cell adds must have this ratio to their noise...
EVIDENCE = 40.0
# ...and this share of the strongest harmonic's height: more where the marks of other layers lie.
FAINTEST_ALONE, FAINTEST_STACKED = 0.06, 0.3
# Two lattices are one if they drift apart by less than this many cells across the region.
SAME_LATTICE = 0.25


def larger_cell(residual: Residual, pattern: Pattern, stacked: bool) -> Pattern | None:
    """The pattern on the sub-lattice of index 2 or 3 whose extra reflections are lit, if any."""
    options = [
        sub
        for index in (2, 3)
        for sub in sub_lattices(pattern.lattice, index)
        if residual.grid.bins(sub.reciprocal().b1) >= FEWEST_CYCLES
    ]
    if not options:
        return None
    orders = np.concatenate([_extra_orders(pattern, sub) for sub in options])
    reflections = demodulate(residual, pattern, orders)
    extra = reflections.fitted(pattern.on(reflections.nodes))
    own, known = np.nonzero((orders[:, None] == extra.orders).all(axis=-1))
    power, ratio = np.zeros((2, len(orders)))
    power[own] = abs(extra.harmonics[known]) ** 2
    ratio[own] = power[own] / extra.variance[known]
    power, ratio = power.reshape(len(options), -1), ratio.reshape(len(options), -1)

    # One more site, or one hole, lights all the new reflections; chance lights one of them.
    faintest = FAINTEST_STACKED if stacked else FAINTEST_ALONE
    height = np.sqrt(np.sort(power, axis=1)[:, -2]) / abs(pattern.harmonics).max()
    lit = (height > faintest) & (ratio.sum(axis=1) - ratio.max(axis=1) > EVIDENCE / 2)
    if DEBUG: print("   cells", height.round(3), ratio.sum(axis=1).round())
    if not lit.any():
        return None
    best = options[int(np.argmax(height * lit))]
    return pattern.in_basis(np.array([best.b1, best.b2]))


def _extra_orders(pattern: Pattern, sub: Lattice) -> np.ndarray:
    """The three lowest reflections of `sub` that the pattern lacks, as fractional orders."""
    reciprocal = sub.reciprocal()
    wave_vectors = half_plane(3, 3) @ np.array([reciprocal.b1, reciprocal.b2])
    wave_vectors = wave_vectors[np.argsort(abs(wave_vectors), kind="stable")]
    sixths = np.rint(6 * dot(wave_vectors[:, None], pattern.basis))
    return sixths[(sixths % 6).any(axis=1)][:3] / 6


def contains(pattern: Pattern, other: Pattern) -> bool:
    """Whether every reflection of `other` is one of `pattern` too, in the same place."""
    change = dot(pattern.basis[:, None], other.reciprocal)
    if abs(np.linalg.det(np.rint(change))) < 0.5:
        return False
    miss = other.reciprocal - pattern.reciprocal @ np.rint(change)
    return (
        abs(miss).max() * np.sqrt(other.area) < SAME_LATTICE
        and min(pattern.overlap(other), other.overlap(pattern)) > 0.5
    )
