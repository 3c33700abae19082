"""Two neighbours that run on into one another are one crystal.

A field grows outwards from where it starts, so around a dislocation it meets itself one cell out
of step and stops. What lies beyond is then found as a second crystal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lisa_stages.stages.model.kinship import are_stacked, same_lattice
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.twins import lacks_a_site
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import shared_orders
from lisa_stages.stages.signal.vectors import phasor

# Along their seam, where both fields fray, the images must be correlated by this much. Across an
# antiphase boundary they are not correlated at all; a twin that is, lacks one of the sites.
IN_STEP = 0.35


def joined(host: Pattern, part: Pattern, grid: Grid) -> Pattern | None:
    """The host with its fields extended over the part, or None if they are two crystals."""
    if not same_lattice(part, host) or are_stacked(part, host):
        return None
    nodes = grid.spaced(min(host.nodes.dx, host.nodes.dy))
    host, part = host.on(nodes), part.in_basis(host.basis).on(nodes)
    weight = host.amplitude * part.amplitude
    own, other = shared_orders(host.orders, part.orders)
    products = host.harmonics[own] * part.harmonics[other].conj()
    ahead = host.phase - part.phase
    waves = phasor(np.tensordot(host.orders[own], ahead, 1))
    correlation = np.tensordot(products, waves, 1).real / np.sqrt(host.power * part.power / 4)
    if np.sum(weight * correlation) <= IN_STEP * weight.sum():
        return None
    offset = ahead.reshape(2, -1)[:, np.argmax(weight * correlation)]
    if lacks_a_site(host, part, offset):
        return None
    return replace(
        host,
        phase=np.where(
            part.amplitude > host.amplitude, part.phase + offset[:, None, None], host.phase
        ),
        amplitude=np.maximum(host.amplitude, part.amplitude),
        region=host.region | part.region,
    )
