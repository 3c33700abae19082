"""A round's candidates tried in turn, and those that earn their place added to the mixture."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.crystal import as_points
from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.cells import needs_its_cell
from lisa_stages.stages.model.echoes import ECHO_ANYWHERE
from lisa_stages.stages.model.growth import Seed, grow
from lisa_stages.stages.model.kinship import LIES_ON, contains, index_in, is_stacked
from lisa_stages.stages.model.mixture import Mixture, describe
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.verdict import PRICE, objection
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.polar import amplitudes
from lisa_stages.stages.signal.vectors import cross

# A candidate is worth fitting from this log-likelihood against noise. In a residual, which is
# rougher than noise, it must show the full price at once.
EVIDENCE = 14.0
# Windows are many, and each measures its floor on few samples.
EVIDENCE_IN_A_WINDOW = 40.0
# Candidates that explain less than this share of the round's best wait for a cleaner residual.
WEAKEST = 0.12
# Near ties go to the finer cell, by this power of its area: a moiré taken first would claim the
# atoms' reflections as its own high orders.
FINE_FIRST = 0.15
# A candidate's peak is spent once its height has fallen to this share.
SPENT = 0.55
# A round gives up after this many refusals. A moiré gives many cells of one size, to within the
# last factor in area, which must not use up the turns of the atoms' own.
MOST_REFUSALS, MOST_REFUSALS_OF_A_SIZE, ONE_SIZE = 7, 3, 4
# A candidate's lattice is known to about this many cells across the frame.
ROUGH = 0.6


def admit(mixture: Mixture, candidates: xr.Dataset) -> int:
    """Try them best first, passing over those whose peaks or window an earlier one has taken.

    Returns how many were kept.
    """
    grid = mixture.residual.grid
    explained, window = 1 - candidates["energy"].values, candidates["window"].values
    enough = np.where(window, EVIDENCE_IN_A_WINDOW, PRICE if mixture.patterns else EVIDENCE)
    worthy = np.flatnonzero(candidates["evidence"].values >= enough)
    if not len(worthy):
        return 0
    b1, b2, origin = (as_points(candidates[name]) for name in ("b1", "b2", "origin"))
    wave_vectors, pairs = np.unique(as_points(candidates["pair_wave_vector"]), return_inverse=True)
    priority = explained / abs(cross(b1, b2)) ** FINE_FIRST

    def heights() -> NDArray:
        return abs(amplitudes(mixture.residual.pixels, grid, wave_vectors))

    at_first, spent = heights(), np.zeros(len(wave_vectors), bool)
    kept: list[float] = []
    refused: list[Lattice] = []
    for number in worthy[np.argsort(-priority[worthy], kind="stable")]:
        if explained[number] < WEAKEST * max(kept, default=0) or len(refused) >= MOST_REFUSALS:
            continue
        pair = pairs[number]
        if window[number]:
            taken = any(each.covers(origin[number]) for each in mixture.patterns)
        else:
            taken = bool(spent[pair].any())
        if taken:
            continue
        lattice = Lattice(b1[number], b2[number])
        if window[number]:
            seed = Seed(lattice, origin[number], window[number] / 2)
        elif _is_tried(lattice, wave_vectors[pair], refused, grid):
            continue
        else:
            seed = Seed(lattice, strength=at_first[pair].max())

        accepted, outcome = _offer(mixture, seed)
        mixture.log.append(f"Candidate {number}, {describe(lattice)}, is {outcome}.")
        if accepted:
            kept.append(explained[number])
            spent |= heights() < SPENT * at_first
        elif not window[number]:
            refused.append(lattice)
    return len(kept)


def _is_tried(lattice: Lattice, pair: NDArray, refused: list[Lattice], grid: Grid) -> bool:
    """Whether cells of this size have had their turns, or a refused one held both these peaks."""
    similar = [each for each in refused if 1 / ONE_SIZE < each.area / lattice.area < ONE_SIZE]
    if any((grid.bins(nearest_reflections(each, pair)[1]) < 1).all() for each in similar):
        return True
    return len(similar) >= MOST_REFUSALS_OF_A_SIZE


def _offer(mixture: Mixture, seed: Seed) -> tuple[bool, str]:
    """Fit a seed and keep its first reading that earns a place. Says whether, and what happened."""
    smaller = _smaller_cells(mixture, seed)
    if not smaller and _is_outshone(mixture, seed):
        return False, "refused: it is too faint beside the crystals found"
    if len(smaller) > 1 and smaller[0].overlap(smaller[1]) > LIES_ON:
        return False, "refused: it is where two crystals coincide"

    # A larger cell must explain the smaller one's reflections too, so those go back first.
    replaced, unexplained = smaller[:1], mixture.residual.variance
    mixture.exchange(replaced, [])
    for reading in grow(mixture.residual, seed):
        reason = next(filter(None, (objection(each, mixture.patterns) for each in reading)), None)
        for old in replaced if not reason else []:
            if not needs_its_cell(reading[0], old, is_stacked(old, mixture.patterns), unexplained):
                reason = f"it adds too little to {describe(old.lattice)}"
        if not reason:
            mixture.exchange([], reading)
            cells = " and ".join(describe(each.lattice) for each in reading)
            instead = "".join(f", in place of {describe(old.lattice)}" for old in replaced)
            return True, f"kept as {cells}{instead}"
    mixture.exchange([], replaced)
    return False, f"refused: {reason}"


def _smaller_cells(mixture: Mixture, seed: Seed) -> list[Pattern]:
    """The crystals of which a seed from the whole frame is a sub-lattice."""
    if seed.radius:
        return []
    blank = Pattern.blank(seed.lattice, mixture.residual.grid)
    larger = [each for each in mixture.patterns if index_in(blank, each) > 1]
    return [each for each in larger if contains(blank, each, ROUGH)]


def _is_outshone(mixture: Mixture, seed: Seed) -> bool:
    """Whether the seed can only be an echo, so that fitting it would be wasted."""
    grid = mixture.residual.grid
    if sum(each.area for each in mixture.patterns) < grid.width * grid.height:
        return False
    # Particles of one kind give harmonics in inverse proportion to the cell's area.
    weakest = min(abs(each.harmonics).max() * each.lattice.area for each in mixture.patterns)
    return seed.strength * seed.lattice.area < ECHO_ANYWHERE / 2 * weakest
