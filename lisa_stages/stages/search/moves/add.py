"""Add a crystal from a candidate: on top of those found, beside them, or as more of one."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from lisa_stages.stages.fit.growth import Seed, grow
from lisa_stages.stages.model.comparison import are_alike, are_domains, contains
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import NOISE
from lisa_stages.stages.search.moves.join import join
from lisa_stages.stages.search.seeding import is_promising

# A crystal that fails for noise is fitted again if it explains so many times its price.
WORTH_A_REFIT = 4
# A host is so many times as large as its guest. Two of one size are a stack.
LARGER_HOST = 1.2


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
    if any(
        e.rival == NOISE and e.credit < 1 / 2 and e.explained > WORTH_A_REFIT * e.price
        for e in fresh
    ):
        yield (added := added.refitted(reading))
    if len(new := added.new_since(answer)) == 1:
        yield from _among_its_like(added, new[0])


def _among_its_like(answer: Answer, new: Pattern) -> Iterator[Answer]:
    """What differs in a twin or a domain shows in the residual as a crystal on top of its host."""
    for each in answer.near[new]:
        if are_alike(new, each) and are_domains(new, each):
            yield from join(answer, each, new)
    charge = answer.charges[new]
    hosts = [
        e for e in answer.others(new) if new.overlap(e) > max(1 / 2, LARGER_HOST * e.overlap(new))
    ]
    unearned = charge.credit < 1 / 2 and charge.explained > charge.price
    if unearned and any(are_alike(new, each) for each in hosts):
        yield _beside(answer, new, hosts)
        # The host's cell is a mean over the island too, until both are fitted again.
        if same := [each for each in hosts if contains(each, new)]:
            islanded = answer.refitted([*same, new])
            yield islanded.refitted(islanded.new_since(answer))


def _beside(answer: Answer, guest: Pattern, hosts: list[Pattern]) -> Answer:
    """The hosts give up the guest's region, so that each has the whole image of its part."""
    rests = []
    for host in hosts:
        kept = ~guest.covers(host.nodes.points)
        rests.append(replace(host, amplitude=host.amplitude * kept, region=host.region & kept))
    return answer.exchanged(hosts, rests).refitted([guest, *rests])
