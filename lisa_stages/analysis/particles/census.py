"""What stands at each site that the layers predict, judged on grey levels.

Detected maxima would miss dim and overlapping particles. Instead the heights of all layers' dots
are fitted together, so that a neighbour in another layer does not fill a vacancy.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.dislocations.winding import Dislocated
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.neighbours import FAR_WIDTHS, nearest_neighbours, search_tree
from lisa_stages.analysis.particles.gaussians import Gaussians, draw_all, fit_heights
from lisa_stages.analysis.particles.low_sites import Surroundings
from lisa_stages.analysis.particles.occupancy import fit_mixture, part_filled, typical_height
from lisa_stages.analysis.particles.sites import Sites, predict_sites
from lisa_stages.analysis.particles.voids import find_voids
from lisa_stages.common.crystal import Crystal, as_pairs

# Closer than this many widths, two dots are one blob and neither has a height of its own.
OVERLAP_WIDTHS = 1.0
# Up to these distances, in widths, a neighbour still makes a height less sure.
_CROWDING_WIDTHS = (OVERLAP_WIDTHS, 1.5, 2.0, FAR_WIDTHS)
# A particle farther than this from its site, in cells, belongs to it no longer.
REACH_CELLS = 0.3
# A site is called filled or vacant at these odds, so that under 5% of the calls are false.
_SURE = 0.8
# A site that reads under this share of the typical height gets a second look.
_LOW = 0.7


class Status(IntEnum):
    PRESENT = 0
    VACANT = 1
    DIM = 2  # filled in part, as a column that has lost an atom
    OVERLAPPED = 3  # too close to a site of another layer to be judged
    UNCLEAR = 4  # noise or dirt leaves it open
    UNASSIGNED = 5  # a particle at no site


# Particles with these have a position of their own; the others stay at their sites.
PLACED = (Status.PRESENT, Status.DIM)


@dataclass(frozen=True)
class Tally:
    """What was found at one layer's sites."""

    sites: Sites
    heights: NDArray[np.float64]  # in the units of the preprocessed image
    typical: float  # the height of a filled site
    found: NDArray[np.complex128]  # `expected`, or where a shaken particle turned up
    status: NDArray[np.int8]
    clearance: NDArray[np.float64]  # widths to the nearest other site
    occupancy: float  # NaN where noise or overlap hides it

    def count(self, *statuses: Status) -> int:
        """How many sites of the interior have one of these statuses."""
        return int(np.isin(self.status[self.sites.interior], statuses).sum())


@dataclass(frozen=True)
class Census:
    tallies: list[Tally]  # one a layer, in the order of the record
    residual: NDArray[np.float32]  # what the dots leave of the image
    alone: dict[int, NDArray[np.float32]]  # for each stacked crystal, the image without the others


def take_census(
    frame: Frame, crystals: Sequence[Crystal], layout: Layout, dislocated: Mapping[int, Dislocated]
) -> Census:
    if not crystals:
        return Census([], frame.image, {})
    owned = [(number, layer) for number, each in enumerate(crystals) for layer in each.layers]
    sites = [
        predict_sites(frame, crystals[n], n, layer, layout.depths[n], dislocated.get(n))
        for n, layer in owned
    ]
    dots = [Gaussians(frame, each.expected, each.width) for each in sites]
    guess = [
        layer.brightness * each.gain * (each.depth > 0)
        for (_, layer), each in zip(owned, sites, strict=True)
    ]
    heights, residual = fit_heights(frame, dots, guess)

    alone = {}
    for number, crystal in enumerate(crystals):
        own = [index for index, each in enumerate(sites) if each.crystal == number]
        if layout.is_stacked(number):
            alone[number] = residual + draw_all([dots[n] for n in own], [heights[n] for n in own])
        voids = _voids(sites[own[0]], heights[own[0]], crystal)
        for index in own if len(voids) else ():
            sites[index] = _around(voids, sites[index], cell_size(crystal))

    inside = np.concatenate([each.depth > 0 for each in sites])
    neighbours = nearest_neighbours(
        [each.expected for each in sites], [each.width for each in sites], inside
    )
    tallies = [
        _judge(frame, residual, each, height, clearance, cell_size(crystals[each.crystal]))
        for each, height, (clearance, _) in zip(sites, heights, neighbours, strict=True)
    ]
    return Census(tallies, residual, alone)


def _voids(sites: Sites, heights: NDArray, crystal: Crystal) -> NDArray[np.complex128]:
    """The sites of a crystal's brightest layer at which the crystal is not."""
    inside = sites.visible & (sites.depth > 0)
    points, relative = sites.expected[inside], (heights / sites.gain)[inside]
    return points[find_voids(points, relative < typical_height(relative) / 2, crystal)]


def _around(voids: NDArray, sites: Sites, cell: float) -> Sites:
    """The sites, with the crystal's outline drawn round the voids too."""
    gaps, _ = search_tree(voids).query(as_pairs(sites.expected))
    return replace(sites, depth=np.minimum(sites.depth, gaps / cell))


def _judge(
    frame: Frame, residual: NDArray, sites: Sites, heights: NDArray, clearance: NDArray, cell: float
) -> Tally:
    apart = clearance >= OVERLAP_WIDTHS
    judged = sites.interior & apart
    status = np.where(apart, Status.UNCLEAR, Status.OVERLAPPED).astype(np.int8)
    typical = typical_height((heights / sites.gain)[judged if judged.any() else sites.interior])
    if typical <= 0 or not judged.any():
        return Tally(sites, heights, typical, sites.expected, status, clearance, np.nan)

    relative = heights / sites.gain / typical
    found, obscured = sites.expected.copy(), np.zeros(len(heights), bool)
    low = np.flatnonzero(judged & (relative < _LOW))
    if len(low):
        filled = judged & (relative >= _LOW)
        look = Surroundings.at(frame, residual, sites.width, cell, found[filled], heights[filled])
        due = typical * sites.gain[low]
        shaken, places = look.shaken(found[low], heights[low], due, REACH_CELLS * cell)
        obscured[low] = look.obscured(found[low], due, clearance[low]) & ~shaken
        found[low[shaken]], relative[low[shaken]] = places[shaken], 1
        judged &= ~obscured

    relative, room = relative[judged], clearance[judged]
    dim = part_filled(relative) & (room >= FAR_WIDTHS)
    mixture = fit_mixture(np.where(dim, 1, relative), np.digitize(room, _CROWDING_WIDTHS))
    calls = [dim, (mixture.empty > _SURE) & mixture.decisive, mixture.empty < 1 - _SURE]
    status[judged] = np.select(calls, [Status.DIM, Status.VACANT, Status.PRESENT], Status.UNCLEAR)
    occupancy = round(1 - mixture.empty.mean(), 6) if mixture.decisive else np.nan
    return Tally(sites, heights, typical, found, status, clearance, float(occupancy))
