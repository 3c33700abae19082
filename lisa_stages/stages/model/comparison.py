"""How two patterns stand to one another: one cell within another, one region on another."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.geometry import Lattice, sub_lattice_index
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.vectors import dot
from lisa_stages.stages.tolerances import ALIKE, OTHER_GRAIN, SAME_WAVE

# Two sheets or grains of one material differ in contrast by no more than this factor in power.
SAME_POWER = 2.63
# Two sheets whose first reflections are within so many bins have no peaks of their own. Nor does
# contrast reverse, or a fault turn the phase, more often across a frame.
CLOSE_BINS = 4
# Outlines fray, so a region lies wholly on another from this share.
WHOLLY = 0.9
# A grain with less than this share of another's power has no say in where they meet.
FAINT_NEIGHBOUR = 0.15


def near_one_another(patterns: Sequence[Pattern]) -> dict[Pattern, list[Pattern]]:
    """Each pattern with those that may overlap or touch it, all in the order given."""
    left, top, right, bottom = np.reshape([each.reach for each in patterns], (-1, 4)).T
    before = (left[:, None] < right) & (top[:, None] < bottom)
    near: dict[Pattern, list[Pattern]] = {each: [] for each in patterns}
    for first, second in np.argwhere(before & before.T & ~np.eye(len(near), dtype=bool)).tolist():
        near[patterns[first]].append(patterns[second])
    return near


def contains(pattern: Pattern, other: Pattern, slack: float = SAME_WAVE) -> bool:
    """Whether every reflection of `other` is one of `pattern` too."""
    change = np.rint(dot(pattern.basis[:, None], other.reciprocal))
    miss = other.reciprocal - pattern.reciprocal @ change
    return abs(np.linalg.det(change)) > 0.5 and abs(miss).max() * np.sqrt(other.area) < slack


def strain_between(pattern: Pattern, other: Pattern) -> float:
    """The share by which one lattice must be turned or stretched to become the other."""
    # Minimal bases, since a long and skew one would magnify the same strain.
    change = np.array(other.lattice.indices(np.array([pattern.lattice.b1, pattern.lattice.b2])))
    one_to_one = round(abs(np.linalg.det(np.rint(change)))) == 1
    return float(abs(change - np.rint(change)).max()) if one_to_one else np.inf


def sides(lattice: Lattice) -> NDArray[np.float64]:
    """Three lengths that fix a cell's shape and size, at any turn."""
    return np.array([abs(lattice.b1), abs(lattice.b2), np.sqrt(lattice.area)])


def are_alike(pattern: Pattern, other: Pattern) -> bool:
    return cells_alike(pattern.lattice, other.lattice)


def cells_alike(first: Lattice, second: Lattice) -> bool:
    """Whether they may be those of one material, at any turn."""
    ratios = abs(first.b1 / second.b1) ** 2, first.area / second.area
    return all(abs(math.log(each)) < ALIKE for each in ratios)


def is_copy(pattern: Pattern, other: Pattern) -> bool:
    """Whether it has the other's cell and contrast, as a second grain or sheet of it would."""
    return 1 / SAME_POWER < pattern.power / other.power < SAME_POWER and are_alike(pattern, other)


def are_domains(pattern: Pattern, other: Pattern) -> bool:
    """Whether they have one lattice, but for an ordering, and meet where their outlines fray."""
    finer, coarser = sorted([pattern.lattice, other.lattice], key=lambda each: each.area)
    ordered = sub_lattice_index(coarser, finer, OTHER_GRAIN / 2) is not None
    # A piece that slips by less than a cell across itself has no room for a grain boundary.
    cells = np.sqrt(min(pattern.area, other.area) / finer.area)
    close = strain_between(pattern, other) < np.clip(1 / cells, ALIKE / 2, ALIKE)
    if not (ordered or close) or are_stacked(pattern, other):
        return False
    near = ndimage.binary_dilation(pattern.region, iterations=3)
    return bool(other.covers(pattern.nodes.points[near]).any())


def are_stacked(pattern: Pattern, other: Pattern) -> bool:
    """Whether most of either lies on the other."""
    return max(pattern.overlap(other), other.overlap(pattern)) > 1 / 2


def lies_in_cell(pattern: Pattern, other: Pattern) -> bool:
    """Whether it is no more than one particle of the other, as in an array of nanocrystals."""
    return pattern.area < other.lattice.area


def are_neighbours(pattern: Pattern, other: Pattern) -> bool:
    """Whether they are grains that meet."""
    shared = min(pattern.overlap(other), other.overlap(pattern))
    return (
        0 < shared < 1 / 2
        and are_alike(pattern, other)
        and pattern.power > FAINT_NEIGHBOUR * other.power
    )
