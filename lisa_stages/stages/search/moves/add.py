"""Add a crystal from a candidate: on top of those found, beside them, or as more of one."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from lisa_stages.stages.fit.growth import Seed, grow
from lisa_stages.stages.model.comparison import are_alike, are_domains, contains
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import NOISE
from lisa_stages.stages.search.moves.join import join
from lisa_stages.stages.search.moves.part import beside, on_free_ground
from lisa_stages.stages.search.seeding import is_promising


def add(answer: Answer, seed: Seed) -> Iterator[Answer]:
    readings = grow(answer.residual, seed, partial(is_promising, answer))
    for reading in readings:
        yield from _with(answer, reading)
    # The beat of two close sheets and a change of motif from side to side are much alike.
    if len(readings) > 1:
        one = answer.exchanged([], readings[0])
        yield from _with(one, grow(one.residual, seed)[0])


def _with(answer: Answer, reading: list[Pattern]) -> Iterator[Answer]:
    yield (added := answer.exchanged([], reading))
    # Until a small or uneven crystal is subtracted, its reflections are each other's noise.
    fresh = [added.charges[each] for each in added.new_since(answer)]
    if any(e.rival == NOISE and e.credit < 1 / 2 and e.explained > 4 * e.price for e in fresh):
        yield (added := added.refitted(reading))
    if len(new := added.new_since(answer)) == 1:
        yield from _among_its_like(added, new[0])


def _among_its_like(answer: Answer, new: Pattern) -> Iterator[Answer]:
    """What differs in a twin or a domain shows in the residual as a crystal on top of its host."""
    others = answer.others(new)
    for each in answer.near[new]:
        if are_alike(new, each) and are_domains(new, each):
            yield from join(answer, each, new)
    charge = answer.charges[new]
    if charge.credit >= 1 / 2 or not any(are_alike(new, each) for each in others):
        return
    yield from on_free_ground(answer, new)
    hosts = [each for each in others if new.overlap(each) > max(1 / 2, each.overlap(new) * 1.2)]
    if charge.explained > charge.price and any(are_alike(new, each) for each in hosts):
        yield beside(answer, new, hosts)
        # The host's cell is a mean over the island too, until both are fitted again.
        if same := [each for each in hosts if contains(each, new)]:
            islanded = answer.refitted([*same, new])
            yield islanded.refitted(islanded.new_since(answer))
