"""The order in which a round tries its moves. It saves time, and decides nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.crystal import as_points
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.descent import Descent, describe, describe_all
from lisa_stages.stages.search.moves.add import add
from lisa_stages.stages.search.moves.cell import SHOWN_SHARE, enlarge, modulate, order, reduce
from lisa_stages.stages.search.moves.expect import rescale, seek
from lisa_stages.stages.search.moves.join import join
from lisa_stages.stages.search.moves.overlap import overlap
from lisa_stages.stages.search.moves.refit import refit
from lisa_stages.stages.search.seeding import seeds
from lisa_stages.stages.tolerances import NEGLIGIBLE

# With fewer cells than this, a doubled cell catches other crystals' peaks by chance.
DOUBLED_AT_ONCE = 300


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
        if pattern in answer.patterns and pattern.area > SHOWN_SHARE * start.frame.area:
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


def try_cell(descent: Descent, hinted: SearchedFrame) -> None:
    """The user's cell comes last, so that it changes nothing unless the image bears it out."""
    ended = descent.answer
    descent.answer = Answer(hinted, ended.residual, ended.patterns, ended.opacity)
    for each in descent.answer.crystals:
        if each in descent.answer.patterns:
            move = f"Rescaling {describe(each.lattice)} to the given cell"
            descent.consider(move, rescale(descent.answer, each))
    descent.consider("Seeking the given cell", seek(descent.answer))


def _add_candidates(descent: Descent, candidates: xr.Dataset, waves: NDArray) -> None:
    for number, seed in seeds(descent, candidates):
        move = f"Candidate {number}, {describe(seed.lattice)},"
        if descent.consider(move, add(before := descent.answer, seed)):
            # The peaks of a dim second site must not be paired with those of another sheet.
            for new in descent.answer.new_since(before):
                if new.area > DOUBLED_AT_ONCE * new.lattice.area and new in descent.answer.crystals:
                    ordered = order(descent.answer, new, waves)
                    descent.consider(f"Enlarging {describe(new.lattice)}", ordered)


def _revise(descent: Descent, start: Answer) -> None:
    """Every move on what the round has added or touched."""

    def touched() -> Iterator[Pattern]:
        """Weakest first, and only those that are still there when their turn comes."""
        fresh = set(descent.answer.new_since(start))
        for pattern, near in list(descent.answer.near.items())[::-1]:
            if pattern in descent.answer.patterns and any(
                pattern.overlap(e) > NEGLIGIBLE for e in (pattern, *near) if e in fresh
            ):
                yield pattern

    for group in _groups(descent.answer, list(touched())[::-1]):
        descent.consider("Refitting", refit(descent.answer, group))
    tried: set[frozenset[Pattern]] = set()
    while pairs := [e for e in _pairs(descent.answer, start) if frozenset(e) not in tried]:
        for pair in pairs:
            tried.add(frozenset(pair))
            if set(pair) <= set(descent.answer.patterns):
                descent.consider(f"Joining {describe_all(pair)}", join(descent.answer, *pair))
    _reduce_each(descent, touched)
    descent.consider("Fitting all layers together as particles", overlap(descent.answer))
    if descent.answer.opacity:
        _reduce_each(descent, touched)


def _groups(answer: Answer, patterns: list[Pattern]) -> list[list[Pattern]]:
    """Those that overlap, or are linked by others that do, each group in the order given."""
    group = {each: {each} for each in patterns}
    for one in patterns:
        for other in answer.near[one]:
            if other in group and other not in group[one] and one.overlap(other):
                group |= dict.fromkeys(both := group[one] | group[other], both)
    distinct = {id(each): each for each in group.values()}.values()
    return [[each for each in patterns if each in members] for members in distinct]


def _reduce_each(descent: Descent, patterns: Callable[[], Iterator[Pattern]]) -> None:
    while any(
        descent.consider(f"Reducing {describe(each.lattice)}", reduce(descent.answer, each))
        for each in patterns()
    ):
        pass


def _pairs(answer: Answer, start: Answer) -> Iterator[tuple[Pattern, Pattern]]:
    """Every two crystals that are near one another, the larger first, of which one is new."""
    ranks = {each: rank for rank, each in enumerate(sorted(answer.crystals, key=lambda e: -e.area))}
    old = set(start.patterns)
    for first, rank in ranks.items():
        for second in answer.near[first]:
            if ranks.get(second, -1) > rank and not {first, second} <= old:
                yield first, second
