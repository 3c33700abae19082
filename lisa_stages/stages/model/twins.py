"""A twin that shares its neighbour's lattice, and some of its sites.

The shared sites carry the neighbour's fields across the boundary, and what differs beyond it is
then found as a second crystal on top. But a sheet that lay on top could only add particles.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.kinship import LIES_ON, contains, index_in
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.sites import GROUND, find_sites
from lisa_stages.stages.signal.vectors import phasor

# A site is gone where it keeps less than this share of its height above the cell's ground.
GONE = 0.5
# Enough for the highest order that a pattern holds.
_CELL_SAMPLES = 64


def without_twin(host: Pattern, part: Pattern) -> Pattern | None:
    """The host with the part's region cut out, or None if the host's sites go on under it."""
    inside = part.overlap(host) > LIES_ON >= host.overlap(part)
    if not inside or index_in(host, part) != 1 or not contains(host, part):
        return None
    part = part.in_basis(host.basis)
    under = host.on(part.nodes)
    ahead = np.angle(phasor(under.phase - part.phase)[:, part.region].mean(axis=1)) / (2 * np.pi)
    if not lacks_a_site(host, part, ahead, beneath=float(under.amplitude[part.region].mean())):
        return None
    kept = ~part.covers(host.nodes.points)
    return replace(host, amplitude=host.amplitude * kept, region=host.region & kept)


def lacks_a_site(host: Pattern, part: Pattern, ahead: NDArray, beneath: float = 0) -> bool:
    """Whether one of the host's sites is gone from the part, with so much of the host `beneath` it.

    The part is on the host's basis, and the host's phases are `ahead` of its own.
    """
    aligned = replace(part, harmonics=part.harmonics * phasor(-part.orders @ ahead))
    own, sites = host.cell(_CELL_SAMPLES), find_sites(host)
    seen = beneath * own + aligned.cell(_CELL_SAMPLES)
    return bool((_heights(seen, sites) < GONE * _heights(own, sites)).any())


def _heights(cell: NDArray, sites: Sites) -> NDArray:
    first, second = np.rint(sites.position.T * len(cell)).astype(np.intp) % len(cell)
    return cell[first, second] - np.quantile(cell, GROUND)
