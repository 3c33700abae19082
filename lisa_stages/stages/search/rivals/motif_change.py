"""One crystal whose motif changes from place to place, read as a second on top of it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.crystal import as_pairs
from lisa_stages.stages.fit.reflections import HIGHEST_ORDER
from lisa_stages.stages.fit.sites import GROUND, sites_of
from lisa_stages.stages.model.comparison import CLOSE_BINS, WHOLLY, is_copy, strain_between
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.vectors import phasor
from lisa_stages.stages.tolerances import ALIKE, SAME_WAVE


def motif_change(pattern: Pattern, parent: Pattern) -> NDArray[np.float64] | float:
    """Across a fault, a twin plane or a wedge, reflections shift along its normal or not at all.
    Those of a second sheet part in all directions, or else it is the first one's very copy."""
    miss = nearest_reflections(parent.lattice, pattern.wave_vectors)[1] * np.sqrt(pattern.area)
    shares = pattern.powers / pattern.powers.sum()
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(as_pairs(miss).T * shares @ as_pairs(miss))))
    if strain_between(pattern, parent) < ALIKE:
        if along < SAME_WAVE and is_copy(pattern, parent):
            return float(not _is_island(pattern, parent))
        if across < along / 3 and along < CLOSE_BINS:
            return 1
    sheets = is_copy(pattern, parent) and pattern.overlap(parent) > WHOLLY
    return (abs(miss) < SAME_WAVE) * float(not sheets)


def _is_island(island: Pattern, sheet: Pattern) -> bool:
    """Whether it is the sheet over again, on a part of it, and takes none of its sites away."""
    island = island.in_basis(sheet.basis)
    under, sites = sheet.on(island.nodes), sites_of(sheet)
    if island.overlap(sheet) < WHOLLY or len(sites_of(island).height) != len(sites.height):
        return False
    steps = phasor(under.phase - island.phase)[:, island.region]
    ahead = np.angle(steps.mean(axis=1)) / (2 * np.pi)
    aligned = replace(island, harmonics=island.harmonics * phasor(-island.orders @ ahead))
    size = 3 * HIGHEST_ORDER
    alone = sheet.cell(size)
    both = under.amplitude[island.region].mean() * alone + aligned.cell(size)
    at = tuple(np.rint(sites.position.T * size).astype(np.intp) % size)
    before, after = (cell[at] - np.quantile(cell, GROUND) for cell in (alone, both))
    return bool((after > before / 2).all())
