"""Turn a stack into neighbours, such as twins or domains, each with the whole image of its part."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.comparison import WHOLLY, are_alike
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer

# Two crystals are parted from this overlap. A domain keeps at least the second share of the frame.
LEAST_OVERLAP, LEAST_DOMAIN = 0.25, 0.15


def part(answer: Answer, first: Pattern, second: Pattern) -> Iterator[Answer]:
    """The place that they share goes to the one that is stronger there."""
    shared = first.overlap(second), second.overlap(first)
    if min(shared) > WHOLLY or max(shared) < LEAST_OVERLAP or not are_alike(first, second):
        return
    halves = [
        _within(one, one.amplitude >= other.on(one.nodes).amplitude)
        for one, other in [(first, second), (second, first)]
    ]
    yield answer.exchanged([first, second], halves).refitted(halves)


def beside(answer: Answer, guest: Pattern, hosts: Sequence[Pattern]) -> Answer:
    """The hosts give up the guest's region."""
    rests = [_within(host, ~guest.covers(host.nodes.points)) for host in hosts]
    return answer.exchanged(hosts, rests).refitted([guest, *rests])


def on_free_ground(answer: Answer, guest: Pattern) -> Iterator[Answer]:
    """The guest gives up its frayed rim, which a neighbour of the same lattice holds too."""
    held = [each.covers(guest.nodes.points) for each in answer.near[guest]]
    rest = _within(guest, ~np.any(held, axis=0))
    if rest.shows and rest.area > max(guest.area / 2, LEAST_DOMAIN * answer.frame.area):
        yield answer.exchanged([guest], [rest])


def _within(pattern: Pattern, kept: NDArray) -> Pattern:
    return replace(pattern, amplitude=pattern.amplitude * kept, region=pattern.region & kept)
