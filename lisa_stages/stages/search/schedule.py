"""The order in which a round tries its moves. It saves time, and decides nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, combinations

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.crystal import as_points
from lisa_stages.geometry import Lattice
from lisa_stages.stages.fit.growth import Seed
from lisa_stages.stages.model.comparison import WHOLLY
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import SMALLEST_CELL
from lisa_stages.stages.search.descent import Descent, describe, describe_all
from lisa_stages.stages.search.energy import CRYSTAL_PRICE
from lisa_stages.stages.search.moves.add import add
from lisa_stages.stages.search.moves.cell import enlarge, modulate, order, reduce
from lisa_stages.stages.search.moves.drop import drop
from lisa_stages.stages.search.moves.expect import rescale, seek
from lisa_stages.stages.search.moves.join import join
from lisa_stages.stages.search.moves.overlap import overlap
from lisa_stages.stages.search.moves.part import part
from lisa_stages.stages.search.moves.refit import refit
from lisa_stages.stages.search.moves.split import split
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.maxima import CERTAIN, LISTED
from lisa_stages.stages.signal.vectors import cross
from lisa_stages.stages.tolerances import MINOR, NEGLIGIBLE, OTHER_GRAIN

# A candidate's peak is spent once its height has fallen to this share.
SPENT = 0.55
# With fewer cells than this, a doubled cell catches other crystals' peaks by chance.
DOUBLED_AT_ONCE = 300
# Near ties go to the finer cell, by this power of its area: a moiré taken first would claim the
# atoms' reflections as its own high orders.
FINE_FIRST = 0.15
# A round gives up after this many refusals. A moiré gives many cells of one size, which must not
# use up the turns of the atoms' own.
MOST_REFUSALS = 7


def search_round(start: Answer, candidates: xr.Dataset) -> Descent:
    descent = Descent(start)
    waves = np.unique(as_points(candidates["pair_wave_vector"])[candidates["window"].values == 0])
    _add_candidates(descent, candidates, waves)
    if not set(descent.answer.crystals) <= set(start.patterns):
        _revise(descent, start)
    # A larger cell would catch the peaks of crystals that are yet to be found. So it starts from
    # the last round's answer too, and must beat what they have made of the same peaks.
    answer, refused = start, descent.strongest_refused
    for pattern in start.crystals:
        if pattern in answer.patterns and pattern.area > start.frame.area / 10:
            move = f"Enlarging {describe(pattern.lattice)}"
            proposals = chain(
                enlarge(answer, pattern, waves), *(modulate(answer, pattern, e) for e in refused)
            )
            if descent.consider(move, proposals):
                answer = descent.answer
    if answer is not start:
        _revise(descent, start)
    descent.converged = set(descent.answer.crystals) <= set(start.patterns)
    return descent


def try_cell(descent: Descent, sides: tuple[float, float], angle: float | None = None) -> None:
    """The user's cell comes last, so that it changes nothing unless the image bears it out."""
    descent.answer = replace(
        descent.answer, frame=replace(descent.answer.frame, cell=sides, cell_angle=angle)
    )
    for each in descent.answer.crystals:
        if each in descent.answer.patterns:
            move = f"Rescaling {describe(each.lattice)} to the given cell"
            descent.consider(move, rescale(descent.answer, each))
    descent.consider("Seeking the given cell", seek(descent.answer))


def _add_candidates(descent: Descent, candidates: xr.Dataset, waves: NDArray) -> None:
    """Best first, passing over those whose peaks or window an earlier one has taken."""
    start, grid = descent.answer, descent.answer.frame.grid
    explained, window = 1 - candidates["energy"].values, candidates["window"].values
    # A first candidate gains by its fit, so two listed peaks will do. Windows are many, and each
    # measures its floor on few samples.
    enough = np.where(window, 2 * CERTAIN, CERTAIN if start.patterns else 2 * LISTED)
    worthy = np.flatnonzero(candidates["evidence"].values >= enough)
    if not len(worthy):
        return
    b1, b2, origin = (as_points(candidates[name]) for name in ("b1", "b2", "origin"))
    pairs = as_points(candidates["pair_wave_vector"])
    priority = explained / abs(cross(b1, b2)) ** FINE_FIRST
    now = at_first = descent.answer.heights(waves)
    best_kept = 0.0
    refused: list[Lattice] = []
    for number in worthy[np.argsort(-priority[worthy], kind="stable")]:
        # Far weaker candidates wait for a cleaner residual.
        if explained[number] < MINOR * best_kept or len(refused) >= MOST_REFUSALS:
            continue
        if window[number]:
            if any(each.covers(origin[number]) for each in descent.answer.new_since(start)):
                continue
            seed = Seed(Lattice(b1[number], b2[number]), origin[number], window[number] / 2)
        else:
            pair = np.searchsorted(waves, pairs[number])
            if (now[pair] < at_first[pair] * SPENT).any() or _cannot_pay(descent.answer, now[pair]):
                continue
            seed = Seed(Lattice(b1[number], b2[number]))
            if _is_tried(seed.lattice, pairs[number], refused, grid):
                continue
            if _is_too_fine(descent.answer, seed.lattice):
                refused.append(seed.lattice)
                continue
        move = f"Candidate {number}, {describe(seed.lattice)},"
        if descent.consider(move, add(before := descent.answer, seed)):
            # The peaks of a dim second site must not be paired with those of another sheet.
            for new in descent.answer.new_since(before):
                if new in descent.answer.crystals and new.area > DOUBLED_AT_ONCE * new.lattice.area:
                    ordered = order(descent.answer, new, waves)
                    descent.consider(f"Enlarging {describe(new.lattice)}", ordered)
            best_kept, now = max(best_kept, explained[number]), descent.answer.heights(waves)
        elif not window[number]:
            refused.append(seed.lattice)


def _cannot_pay(answer: Answer, heights: NDArray) -> bool:
    """Whether two peaks on top of crystals that fill the frame are far too faint to be fitted."""
    if sum(each.area for each in answer.patterns) < WHOLLY * answer.frame.area:
        return False
    strongest = max(each.powers.max() * each.area for each in answer.patterns) / answer.frame.area
    return bool(heights.max() ** 2 < CRYSTAL_PRICE / 3 * strongest)


def _is_too_fine(answer: Answer, lattice: Lattice) -> bool:
    """Such cells earn nothing, and are the slowest to fit. Only "no lattice" needs their rival."""
    return bool(answer.patterns) and abs(lattice.b1) < (1 - OTHER_GRAIN) * SMALLEST_CELL


def _is_tried(lattice: Lattice, pair: NDArray, refused: list[Lattice], grid: Grid) -> bool:
    """Whether cells of this size have had their turns, or a refused one held both these peaks."""
    similar = [each for each in refused if 1 / 4 < each.area / lattice.area < 4]
    if any((grid.bins(nearest_reflections(each, pair)[1]) < 1).all() for each in similar):
        return True
    return len(similar) >= MOST_REFUSALS // 2


def _revise(descent: Descent, start: Answer) -> None:
    """Every move on what the round has added or touched."""

    def touched() -> Iterator[Pattern]:
        """Weakest first, and only those that are still there when their turn comes."""
        fresh = descent.answer.new_since(start)
        for pattern in list(descent.answer.charges)[::-1]:
            if pattern in descent.answer.patterns and any(
                pattern.overlap(e) > NEGLIGIBLE for e in fresh
            ):
                yield pattern

    descent.consider("Refitting", refit(descent.answer, list(touched())[::-1]))
    for verb, move in [("Joining", join), ("Parting", part)]:
        tried = set()
        while pair := next((e for e in _pairs(descent.answer, start) if e not in tried), None):
            tried.add(pair)
            descent.consider(f"{verb} {describe_all(pair)}", move(descent.answer, *pair))
    for each in touched():
        descent.consider(f"Splitting {describe(each.lattice)}", split(descent.answer, each))
    for each in touched():
        descent.consider(f"Dropping {describe(each.lattice)}", drop(descent.answer, each))
    _reduce_each(descent, touched)
    descent.consider("Fitting all layers together as particles", overlap(descent.answer))
    if descent.answer.opacity:
        _reduce_each(descent, touched)


def _reduce_each(descent: Descent, patterns: Callable[[], Iterator[Pattern]]) -> None:
    while any(
        descent.consider(f"Reducing {describe(each.lattice)}", reduce(descent.answer, each))
        for each in patterns()
    ):
        pass


def _pairs(answer: Answer, start: Answer) -> Iterator[tuple[Pattern, Pattern]]:
    """Every two crystals, the larger first, of which one is new."""
    for pair in combinations(sorted(answer.crystals, key=lambda each: -each.area), 2):
        if not set(pair) <= set(start.patterns):
            yield pair
