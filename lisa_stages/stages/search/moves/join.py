"""Join two pieces of one crystal.

A field grows outwards from where it starts, so it stops at a sharp bend, or around a dislocation
where it meets itself one cell out of step. What lies beyond is then found as a second crystal.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lisa_stages.stages.model.comparison import WHOLLY, strain_between
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.signal.indexing import shared_orders
from lisa_stages.stages.signal.vectors import phasor
from lisa_stages.stages.tolerances import ALIKE, OTHER_GRAIN

# Along their seam, where both fields fray, the images must be correlated by this much. Across a
# grain boundary they go in and out of step, and across an antiphase boundary they never are in it.
IN_STEP = 0.35


def join(answer: Answer, host: Pattern, piece: Pattern) -> Iterator[Answer]:
    if strain_between(host, piece) > ALIKE or piece.overlap(host) > WHOLLY:
        return
    # Drift shears a lattice. One that is only turned is another grain, however short the seam.
    change = piece.in_basis(host.basis).reciprocal / host.reciprocal - 1
    if abs(change.mean()) > max(OTHER_GRAIN, 2 * abs(change[0] - change[1])):
        return
    nodes = answer.frame.grid.spaced(min(host.nodes.dx, host.nodes.dy))
    first, second = host.on(nodes), piece.in_basis(host.basis).on(nodes)
    weight = first.amplitude * second.amplitude
    own, other = shared_orders(first.orders, second.orders)
    products = first.harmonics[own] * second.harmonics[other].conj()
    ahead = first.phase - second.phase
    waves = phasor(np.tensordot(first.orders[own], ahead, 1))
    correlation = np.tensordot(products, waves, 1).real / np.sqrt(first.power * second.power / 4)
    if np.sum(weight * correlation) <= IN_STEP * weight.sum():
        return
    # The seam tells which cell is which, but only the two averaged cells tell how far they differ.
    rough = ahead.reshape(2, -1)[:, np.argmax(weight * correlation)]
    trials = rough[:, None] + np.mgrid[-0.3:0.3:41j, -0.3:0.3:41j].reshape(2, -1)
    offset = trials[:, (products @ phasor(first.orders[own] @ trials)).real.argmax()]
    taken = second.amplitude > first.amplitude
    whole = replace(
        first,
        phase=np.where(taken, second.phase + offset[:, None, None], first.phase),
        amplitude=first.amplitude
        + second.amplitude * np.float32(np.sqrt(second.power / first.power)),
        region=first.region | second.region,
    )
    yield (joined := answer.exchanged([host, piece], [whole]))
    yield joined.refitted([whole])
