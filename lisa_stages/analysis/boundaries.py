"""Which sites along a crystal's outline are its own, decided particle by particle.

The regions are too coarse for this: beside a grain boundary both grains predict sites, and one
particle may lie near a site of each. It goes to the grain whose neighbouring sites are filled too.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from lisa_stages.analysis.census import Tally
from lisa_stages.analysis.regions import Layout, cell_size
from lisa_stages.crystal import Crystal, as_pairs

# Dots of two grains this many widths apart, or closer, are after the same particle.
_RIVAL_WIDTHS = 2.5
# A site on the rim holds a particle from this share of the typical height.
_LIT = 0.5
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

    own, other, gap = _rivals(points, width, crystal, np.take(layout.sheets, crystal))
    # The joint fit shared a contested particle's height out; each site gets its share back.
    alone = heights + np.bincount(own, heights[other] * np.exp(-(gap**2) / 4), len(points))
    filling = np.clip(alone / np.maximum(typical, np.finfo(float).eps), 0, 1)
    support = np.zeros(len(points))
    for number, each in enumerate(crystals):
        members = visible & (crystal == number)
        reach = _NEIGHBOUR_CELLS * cell_size(each)
        support[members] = _local_mean(points[members], filling[members], reach)

    claimed = interior | (visible & (filling > _LIT) & (inside | (support > _ATTACHED)))
    claim = np.where(claimed & (filling > _LIT), support + filling, 0)
    beaten = (claim[other] > claim[own]) | ((claim[other] == claim[own]) & (other < own))
    claimed[own[beaten & ~interior[own]]] = False
    return np.split(claimed, np.cumsum(counts)[:-1])


def _rivals(
    points: NDArray, width: NDArray, crystal: NDArray, sheet: NDArray
) -> tuple[NDArray, NDArray, NDArray]:
    """Close sites of crystals that lie side by side, both ways round, and their gap in widths."""
    pairs = KDTree(as_pairs(points)).query_pairs(_RIVAL_WIDTHS * width.max(), output_type="ndarray")
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    gap = 2 * abs(points[own] - points[other]) / (width[own] + width[other])
    rival = (crystal[own] != crystal[other]) & (sheet[own] == sheet[other]) & (gap < _RIVAL_WIDTHS)
    return own[rival], other[rival], gap[rival]


def _local_mean(points: NDArray, values: NDArray, reach: float) -> NDArray[np.float64]:
    pairs = KDTree(as_pairs(points)).query_pairs(reach, output_type="ndarray")
    own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
    sums = values + np.bincount(own, values[other], len(points))
    return sums / (1 + np.bincount(own, minlength=len(points)))
