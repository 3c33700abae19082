"""Which sites along a crystal's outline are its own, decided particle by particle.

The regions are too coarse for this: beside a grain boundary both grains predict sites, and one
particle may lie near a site of each. It goes to the grain whose neighbouring sites are filled too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.neighbours import close_pairs
from lisa_stages.analysis.particles.census import Tally
from lisa_stages.analysis.scatter import robust_scatter
from lisa_stages.common.crystal import Crystal

# Sites of two grains are after the same particle within this many widths of each other, or within
# this share of the least distance between a crystal's own particles.
_RIVAL_WIDTHS, _RIVAL_SPACING = 2.0, 0.58
# A site on the rim holds a particle from this share of the typical height.
_LIT = 0.5
# A nanoparticle thins out towards its rim. There this share is enough, if the height is so many
# times the scatter of those on the bare support, which so many sites must show.
_THIN, _ABOVE_SUPPORT, _FEWEST_BARE = 0.25, 4, 20
# The first shell or two of a site's neighbours lies within so many cells.
_NEIGHBOUR_CELLS = 1.5
# Beyond the region, a particle joins the crystal if this share of the sites around it is filled.
_ATTACHED = 0.45


def own_sites(
    census: Sequence[Tally], crystals: Sequence[Crystal], layout: Layout
) -> list[NDArray[np.bool_]]:
    """For each layer, its interior sites and those on the rim that hold a particle of its own."""
    counts = [len(tally.heights) for tally in census]
    interior = np.concatenate([tally.sites.interior for tally in census])
    visible = np.concatenate([tally.sites.visible for tally in census])
    if (interior == visible).all():
        return [tally.sites.interior for tally in census]

    points = np.concatenate([tally.found for tally in census])
    heights = np.concatenate([tally.heights for tally in census])
    typical = np.concatenate([tally.typical * tally.sites.gain for tally in census])
    inside = np.concatenate([tally.sites.depth > 0 for tally in census])
    crystal = np.repeat([tally.sites.crystal for tally in census], counts)
    width = np.repeat([tally.sites.width for tally in census], counts)

    room = np.maximum(
        _RIVAL_SPACING * np.take([_spacing(c) for c in crystals], crystal), _RIVAL_WIDTHS * width
    )
    own, other = _rivals(points, room, crystal, np.take(layout.sheets, crystal))
    # The joint fit shared a contested particle's height out; each site gets its share back. The
    # factor is what one dot weighs, above its level, under another's patch.
    apart = (abs(points[own] - points[other]) / (width[own] + width[other])) ** 2
    shares = heights[other] * np.maximum(1 - apart, 0) * np.exp(-apart)
    alone = heights + np.bincount(own, shares, len(points))
    filling = np.clip(alone / np.maximum(typical, np.finfo(float).eps), 0, 1)
    clear = heights > _ABOVE_SUPPORT * np.repeat(list(map(_bare_scatter, census)), counts)
    filling[clear & (filling > _THIN)] = 1
    support = np.zeros(len(points))
    for number, each in enumerate(crystals):
        members = visible & (crystal == number)
        reach = _NEIGHBOUR_CELLS * cell_size(each)
        support[members] = _local_mean(points[members], filling[members], reach)

    lit = filling > _LIT
    claimed = interior | (visible & lit & (inside | (support > _ATTACHED)))
    claim = np.where(claimed & lit, support + filling, 0)
    beaten = (claim[other] > claim[own]) | ((claim[other] == claim[own]) & (other < own))
    claimed[own[beaten & ~interior[own]]] = False
    return np.split(claimed, np.cumsum(counts)[:-1])


def _bare_scatter(tally: Tally) -> float:
    """The standard deviation of the heights outside the region, which another grain makes large."""
    bare = tally.heights[tally.sites.visible & (tally.sites.depth < 0)]
    return robust_scatter(bare) if len(bare) >= _FEWEST_BARE else np.inf


def _spacing(crystal: Crystal) -> float:
    """The least distance between two of a crystal's sites."""
    lattice, origins = crystal.lattice, np.array([layer.origin for layer in crystal.layers])
    offsets = (origins[:, None] - origins)[np.triu_indices(len(origins), 1)]
    k1, k2 = np.floor(lattice.indices(offsets))
    corners = np.array([[0], [lattice.b1], [lattice.b2], [lattice.b1 + lattice.b2]])
    gaps = abs(offsets - k1 * lattice.b1 - k2 * lattice.b2 - corners)
    return float(gaps.min(initial=abs(lattice.b1)))


def _rivals(
    points: NDArray, room: NDArray, crystal: NDArray, sheet: NDArray
) -> tuple[NDArray, NDArray]:
    """Sites of crystals side by side that leave each other no room, both ways round."""
    own, other = close_pairs(points, room.max())
    close = abs(points[own] - points[other]) < np.minimum(room[own], room[other])
    rival = close & (crystal[own] != crystal[other]) & (sheet[own] == sheet[other])
    return own[rival], other[rival]


def _local_mean(points: NDArray, values: NDArray, reach: float) -> NDArray[np.float64]:
    own, other = close_pairs(points, reach)
    sums = values + np.bincount(own, values[other], len(points))
    return sums / (1 + np.bincount(own, minlength=len(points)))
