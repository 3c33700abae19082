"""Which cell is primitive: a larger one must light the reflections that it adds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import parent_lattices
from lisa_stages.stages.model.kinship import SAME_LATTICE, contains, index_in
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.sites import distinct
from lisa_stages.stages.signal.vectors import dot

# One of the reflections that a larger cell adds must have this ratio to its noise. They are not
# summed: particles of uneven brightness move them all together.
LARGER_CELL_EVIDENCE = 30.0
# Two must reach this share of the strongest harmonic: more where other layers leave their marks.
FAINTEST_ALONE, FAINTEST_STACKED = 0.05, 0.2
# Fainter ones count only if they are this share of all that is left in the image.
MAIN_PART = 0.1
# A cell is kept on this share of the power that wins it, so that rounds do not undo one another.
KEEPING = 1 / 3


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
