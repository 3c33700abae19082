"""The primitive cell: strong peaks can suggest one that is too small."""

from __future__ import annotations

import numpy as np

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import dot

import os
DEBUG = os.environ.get("LISA_DEBUG")
# One of the reflections that a larger cell adds must have this ratio to its noise. They are not
# summed: particles of uneven brightness move them all together.
EVIDENCE = 30.0
# Two must reach this share of the strongest harmonic: more where other layers leave their marks.
FAINTEST_ALONE, FAINTEST_STACKED = 0.05, 0.2
# Fainter ones count only if they are this share of all that is left in the image.
MAIN_PART = 0.1
# Two lattices are one if they drift apart by less than this many cells across the region.
SAME_LATTICE = 0.12


def contains(pattern: Pattern, other: Pattern, slack: float = SAME_LATTICE) -> bool:
    """Whether every reflection of `other` is one of `pattern` too."""
    change = np.rint(dot(pattern.basis[:, None], other.reciprocal))
    miss = other.reciprocal - pattern.reciprocal @ change
    return abs(np.linalg.det(change)) > 0.5 and abs(miss).max() * np.sqrt(other.area) < slack


def index_in(pattern: Pattern, other: Pattern) -> int:
    """How many cells of `other` one of `pattern` holds."""
    return round(pattern.lattice.area / other.lattice.area)


def needs_its_cell(pattern: Pattern, smaller: Pattern, stacked: bool, unexplained: float) -> bool:
    """Whether the reflections that the pattern has beyond those of a smaller cell are lit.

    `unexplained` is the variance that the smaller cell leaves.
    """
    orders = dot(pattern.wave_vectors[:, None], smaller.basis)
    extra = abs(orders - np.rint(orders)).max(axis=1) > 0.5 / index_in(pattern, smaller)
    if extra.sum() < 2 or not contains(pattern, smaller, 2 * SAME_LATTICE):
        return False
    height = abs(pattern.harmonics)
    faintest = (FAINTEST_STACKED if stacked else FAINTEST_ALONE) * height.max()
    ratio = height[extra] ** 2 / pattern.variance[extra]
    if DEBUG: print("   cells", np.sort(height[extra])[-2] / height.max(), ratio.max(), 2 * np.sum(height[extra] ** 2) / unexplained)
    matters = 2 * np.sum(height[extra] ** 2) > MAIN_PART * unexplained
    return (np.sort(height[extra])[-2] > faintest or matters) and ratio.max() > EVIDENCE
