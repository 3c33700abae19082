"""Which candidates are worth a fit: those with enough power that no crystal accounts for."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.crystal import as_points
from lisa_stages.geometry import Lattice
from lisa_stages.settings.lattices import SMALLEST_CELL_PX
from lisa_stages.stages.account.table import Account, Source, account_for
from lisa_stages.stages.fit.growth import Seed
from lisa_stages.stages.model.comparison import WHOLLY, cells_alike
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import CROSSED, explained
from lisa_stages.stages.search.descent import Descent
from lisa_stages.stages.search.energy import (
    COPY_PRICE,
    CRYSTAL_PRICE,
    DOMAIN_PRICE,
    SMALL_SHARE,
    price_unit,
)
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import nearest_reflections, off_fan, peaks_on
from lisa_stages.stages.signal.maxima import CERTAIN, LISTED, LIT, Peaks
from lisa_stages.stages.signal.vectors import cross
from lisa_stages.stages.tolerances import OTHER_GRAIN

# A candidate's peak is spent once its height has fallen to this share.
SPENT = 0.55
# Candidates that index less than this share of what a kept one did wait for a cleaner residual.
FAR_WEAKER = 0.15
# Near ties go to the finer cell, by this power of its area: a moiré taken first would claim the
# atoms' reflections as its own high orders.
FINE_FIRST = 0.15
# A round gives up after this many refusals. A moiré gives many cells of one size, within this
# factor in area, which get only so many of those turns, and leave some to the atoms' own.
MOST_REFUSALS, ONE_SIZE, TURNS_OF_A_SIZE = 5, 4, 2
# A crystal's listed peaks, less its strongest direction, hold at least this share of its variance;
# and the second share if it has only a part of the frame, which widens and lowers them.
IN_PEAKS, IN_WIDE_PEAKS = 0.5, 0.07
# Before it is bent, a crystal has this share of its price and of the evidence that it needs.
RIGID_SHARE = 0.25


def seeds(descent: Descent, candidates: xr.Dataset) -> Iterator[tuple[int, Seed]]:
    """Best first, each judged against the answer that the descent has when its turn comes."""
    start, grid = descent.answer, descent.answer.frame.grid
    indexed, window = 1 - candidates["energy"].values, candidates["window"].values
    b1, b2, origin = (as_points(candidates[name]) for name in ("b1", "b2", "origin"))
    power, sigmas = (candidates[f"peak_{name}"].values for name in ("power", "significance"))
    peaks = Peaks(as_points(candidates["peak_wave_vector"]), power, sigmas**2)
    # A first candidate gains by its fit, so two listed peaks will do.
    enough = CERTAIN if start.patterns else 2 * LISTED
    worthy = np.flatnonzero(candidates["evidence"].values >= enough)
    priority = indexed / abs(cross(b1, b2)) ** FINE_FIRST
    pairs = candidates["peak_pair"].values
    paired = np.unique(pairs[worthy][window[worthy] == 0])
    at_first = start.heights(peaks.wave_vector[paired])

    refused: list[Lattice] = []
    best_kept, accounted, in_vain = 0.0, None, 0
    taken = np.zeros(len(window), bool)
    for number in worthy[np.argsort(-priority[worthy], kind="stable")]:
        answer, lattice = descent.answer, Lattice(b1[number], b2[number])
        if window[number]:
            if (
                in_vain > MOST_REFUSALS + len(answer.patterns) - len(start.patterns)
                or taken[number]
            ):
                continue
            yield number, Seed(lattice, origin[number], window[number] / 2)
            if descent.answer is answer:
                in_vain += 1
                # Other windows on that lattice and in that region would grow into the same.
                for each in descent.refusals[-1].patterns:
                    taken |= each.fills(origin, window) & _span(each.lattice, b1, b2)
        elif len(refused) < MOST_REFUSALS and indexed[number] >= FAR_WEAKER * best_kept:
            if accounted is not answer:
                accounted, account = answer, account_for(peaks, answer.patterns, answer.frame)
                now = at_first if answer is start else answer.heights(peaks.wave_vector[paired])
                spent = set(paired[now < SPENT * at_first].tolist())
            if (
                spent.intersection(pairs[number].tolist())
                or _is_tried(lattice, peaks.wave_vector[pairs[number]], refused, grid)
                or not may_pay(lattice, account, answer, enough)
            ):
                continue
            yield number, Seed(lattice)
            refused += [lattice] * (descent.answer is answer)
        for new in descent.answer.new_since(answer):
            best_kept, taken = max(best_kept, indexed[number]), taken | new.fills(origin, window)


def may_pay(lattice: Lattice, account: Account, answer: Answer, evidence: float) -> bool:
    """Whether the peaks on this lattice could earn a crystal its price."""
    # Such cells earn nothing, and are the slowest to fit. Only "no lattice" needs their veto.
    if answer.patterns and abs(lattice.b1) < (1 - OTHER_GRAIN) * SMALLEST_CELL_PX:
        return False
    own = peaks_on(lattice, account.wave_vector, answer.frame.grid)
    like = [each for each in answer.patterns if cells_alike(lattice, each.lattice)]
    # A twin or a domain shares reflections with its neighbour, or lies just beside them.
    own = own[account.free[own] | bool(like) & (account.source[own] == Source.CRYSTAL)]
    waves, power = account.wave_vector[own], 2 * account.power[own]
    across = off_fan(waves, power)
    if (
        across <= CROSSED * power.sum()
        or off_fan(waves, account.significance[own] ** 2 - LIT) < evidence
    ):
        return False
    unit = price_unit(sum(each.explained for each in answer.charges.values()))
    filled = sum(map(answer.frame.share_of, answer.patterns)) > WHOLLY
    if across > (IN_PEAKS if filled else IN_WIDE_PEAKS) * CRYSTAL_PRICE * unit:
        return True
    # A piece of a like crystal on a share s of the frame has peaks of s² of its power.
    return bool(like) and np.sqrt(power.sum() * like[0].power) > (COPY_PRICE + DOMAIN_PRICE) * unit


def is_promising(answer: Answer, rigid: Pattern) -> bool:
    """Whether a candidate's rigid fit draws enough, and clearly enough, for its bends to pay."""
    if not rigid.shows:
        return False
    unit = price_unit(sum(each.explained for each in answer.charges.values()))
    price = CRYSTAL_PRICE * unit * min(answer.frame.share_of(rigid) / SMALL_SHARE, 1)
    evidence = off_fan(rigid.wave_vectors, np.maximum(rigid.powers / rigid.variance - LIT, 0))
    return min(explained(rigid, answer.frame) / price, evidence / CERTAIN) > RIGID_SHARE


def _span(lattice: Lattice, b1: NDArray, b2: NDArray) -> NDArray[np.bool_]:
    """Which bases are those of the lattice, as nearly as a window shows one."""
    indices = np.array([lattice.indices(b1), lattice.indices(b2)])
    whole = np.rint(indices)
    same = abs(np.linalg.det(whole.T)).round() == 1
    return same & (abs(indices - whole).max(axis=(0, 1)) < OTHER_GRAIN)


def _is_tried(lattice: Lattice, pair: NDArray, refused: list[Lattice], grid: Grid) -> bool:
    """Whether cells of this size have had their turns, or a refused one held both these peaks."""
    similar = [each for each in refused if 1 / ONE_SIZE < each.area / lattice.area < ONE_SIZE]
    return len(similar) >= TURNS_OF_A_SIZE or any(
        (grid.bins(nearest_reflections(each, pair)[1]) < 1).all() for each in similar
    )
