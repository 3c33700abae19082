"""How two patterns stand to one another: one cell within another, one region on another."""

from __future__ import annotations

import numpy as np

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.regions import OTHER_GRAIN, SMALLEST_PART
from lisa_stages.stages.signal.vectors import dot

# Two lattices are one if they drift apart by less than this many cells across the region.
SAME_LATTICE = 0.12
# Sheets of one material are this alike in the area of their cells, and in power.
ALIKE_AREA, ALIKE_POWER = 0.85, 0.2
# One crystal lies on another when it shares more than this much of its region.
LIES_ON = 0.5


def contains(pattern: Pattern, other: Pattern, slack: float = SAME_LATTICE) -> bool:
    """Whether every reflection of `other` is one of `pattern` too."""
    change = np.rint(dot(pattern.basis[:, None], other.reciprocal))
    miss = other.reciprocal - pattern.reciprocal @ change
    return abs(np.linalg.det(change)) > 0.5 and abs(miss).max() * np.sqrt(other.area) < slack


def index_in(pattern: Pattern, other: Pattern) -> int:
    """How many cells of `other` one of `pattern` holds."""
    return round(pattern.lattice.area / other.lattice.area)


def are_alike(pattern: Pattern, other: Pattern) -> bool:
    """Whether they may be two sheets of one material, whatever its cell looks like."""
    areas = pattern.lattice.area / other.lattice.area
    return ALIKE_AREA < areas < 1 / ALIKE_AREA and pattern.power > ALIKE_POWER * other.power


def are_stacked(pattern: Pattern, other: Pattern) -> bool:
    """Whether either lies on the other."""
    return max(pattern.overlap(other), other.overlap(pattern)) > LIES_ON


def is_stacked(pattern: Pattern, patterns: list[Pattern]) -> bool:
    return any(are_stacked(pattern, other) for other in patterns if other is not pattern)


def are_neighbours(pattern: Pattern, other: Pattern) -> bool:
    """Whether they are grains that meet."""
    shared = min(pattern.overlap(other), other.overlap(pattern))
    return 0 < shared < LIES_ON and are_alike(pattern, other)


def is_part(part: Pattern, host: Pattern) -> bool:
    """Whether its reflections and its region are the host's too."""
    return contains(host, part) and min(host.overlap(part), part.overlap(host)) > LIES_ON


def same_lattice(pattern: Pattern, other: Pattern, tolerance: float = OTHER_GRAIN) -> bool:
    """Whether they differ by no more than two parts of one strained grain do."""
    change = dot(pattern.basis[:, None], other.reciprocal)
    return abs(change - np.rint(change)).max() < tolerance and are_alike(pattern, other)


def is_fragment(pattern: Pattern, other: Pattern) -> bool:
    """Whether it is a corner of a far larger crystal, bent too sharply for that one's fields."""
    if pattern.area > SMALLEST_PART * other.area or not pattern.overlap(other):
        return False
    # What it leaves along a dislocation's seam lies on it, and is fainter and more distorted.
    seam = pattern.overlap(other) > LIES_ON and pattern.power < other.power / 2
    return same_lattice(pattern, other, OTHER_GRAIN * (3 if seam else 1))
