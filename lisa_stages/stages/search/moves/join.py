"""Join two pieces of one crystal.

A field grows outwards from where it starts, so it stops at a sharp bend, or around a dislocation
where it meets itself one cell out of step. What lies beyond is then found as a second crystal.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.fit.reflections import HIGHEST_ORDER, KERNEL_NODES
from lisa_stages.stages.model.comparison import WHOLLY, strain_between
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.signal.indexing import shared_orders
from lisa_stages.stages.tolerances import ALIKE, OTHER_GRAIN

# Along their seam, where both fields fray, their phases must be correlated by this much. Across a
# grain boundary they go in and out of step, and across a fault they never are in it.
IN_STEP = 0.55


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
    shift = _shift_between(first, second)
    ahead = first.phase - second.phase - shift[:, None, None]
    # Each field is blurred across the seam, and so misses a kink by its angle times that reach.
    slip = np.maximum(abs(ahead - np.rint(ahead)) - abs(change).max() * KERNEL_NODES / 2, 0)
    in_step = np.cos(2 * np.pi * slip.max(axis=0)) * weight
    if in_step.sum() <= IN_STEP * weight.sum():
        return
    offset = shift + np.rint(ahead.reshape(2, -1)[:, in_step.argmax()])
    taken = second.amplitude > first.amplitude
    whole = replace(
        first,
        phase=np.where(taken, second.phase + offset[:, None, None], first.phase),
        amplitude=first.amplitude
        + second.amplitude * np.float32(np.sqrt(second.power / first.power)),
        region=first.region | second.region,
    )
    yield (joined := answer.exchanged([host, piece], [whole]))
    # The usual fit would end at the very kink that parted them.
    yield joined.refitted([whole], kinks=True)


def _shift_between(first: Pattern, second: Pattern) -> NDArray[np.float64]:
    """The phases by which the first one's averaged cell best lies on the second's."""
    own, other = shared_orders(first.orders, second.orders)
    products = first.harmonics[own] * second.harmonics[other].conj()
    size = 5 * HIGHEST_ORDER
    correlation = replace(first, orders=first.orders[own], harmonics=products).cell(size)
    return np.divide(np.divmod(correlation.argmax(), size), size)
