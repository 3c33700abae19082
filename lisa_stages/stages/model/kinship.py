"""How two patterns stand to one another: one cell within another, one region on another."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import parent_lattices
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.regions import OTHER_GRAIN, SMALLEST_PART
from lisa_stages.stages.model.sites import distinct
from lisa_stages.stages.signal.grid import dot

# Two lattices are one if they drift apart by less than this many cells across the region.
SAME_LATTICE = 0.12
# Sheets of one material are this alike in the area of their cells, and in power.
ALIKE_AREA, ALIKE_POWER = 0.85, 0.2
# One crystal lies on another when it shares more than this much of its region.
LIES_ON = 0.5

# One of the reflections that a larger cell adds must have this ratio to its noise. They are not
# summed: particles of uneven brightness move them all together.
LARGER_CELL_EVIDENCE = 30.0
# Two must reach this share of the strongest harmonic: more where other layers leave their marks.
FAINTEST_ALONE, FAINTEST_STACKED = 0.05, 0.2
# Fainter ones count only if they are this share of all that is left in the image.
MAIN_PART = 0.1
# A cell is kept on this share of the power that wins it, so that rounds do not undo one another.
KEEPING = 1 / 3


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
    extra = _beyond(pattern, smaller.basis, max(index_in(pattern, smaller), 1))
    fits = contains(pattern, smaller, 2 * SAME_LATTICE)
    return fits and _are_lit(pattern, extra, stacked, unexplained, 1)


def primitive(
    pattern: Pattern, sites: Sites, stacked: bool, unexplained: float
) -> tuple[Pattern, Sites]:
    """The pattern on a smaller cell, if the reflections that its own cell adds are dark.

    Another crystal's peaks can suggest too large a cell, which shows only once they are parted.
    """
    for index in (each for each in (2, 3) if len(sites.height) % each == 0):
        for parent in parent_lattices(pattern.lattice, index):
            basis = np.array([parent.b1, parent.b2])
            if not _are_lit(pattern, _beyond(pattern, basis, index), stacked, unexplained, KEEPING):
                smaller = pattern.in_basis(basis)
                moved = replace(sites, position=sites.position @ pattern.change_to(basis).T)
                return primitive(smaller, distinct(moved, smaller.basis), stacked, unexplained)
    return pattern, sites


def _are_lit(
    pattern: Pattern, extra: NDArray, stacked: bool, unexplained: float, strictness: float
) -> bool:
    if extra.sum() < 2:
        return False
    power = pattern.powers[extra] / strictness
    faintest = FAINTEST_STACKED if stacked else FAINTEST_ALONE
    strong = np.sort(power)[-2] > faintest**2 * pattern.powers.max()
    matters = 2 * power.sum() > MAIN_PART * unexplained
    evident = np.max(power / pattern.variance[extra]) > LARGER_CELL_EVIDENCE
    return bool((strong or matters) and evident)


def _beyond(pattern: Pattern, basis: NDArray, index: int) -> NDArray[np.bool_]:
    """Which reflections a cell `index` times smaller, with this basis, does not have."""
    orders = dot(pattern.wave_vectors[:, None], basis)
    return abs(orders - np.rint(orders)).max(axis=1) > 0.5 / index


def are_alike(pattern: Pattern, other: Pattern) -> bool:
    """Whether they may be two sheets of one material, whatever its cell looks like."""
    areas = pattern.lattice.area / other.lattice.area
    return ALIKE_AREA < areas < 1 / ALIKE_AREA and pattern.power > ALIKE_POWER * other.power


def are_stacked(pattern: Pattern, other: Pattern) -> bool:
    """Whether either lies on the other."""
    return max(pattern.overlap(other), other.overlap(pattern)) > LIES_ON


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
