"""What stands at each site that the layers predict, judged on the recorded values.

Detected maxima would miss dim and overlapping particles. Instead the heights of all layers' dots
are fitted together, so that a neighbour in another layer does not fill a vacancy.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.dislocations.winding import Dislocated
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.measuring.model import Model
from lisa_stages.analysis.measuring.recording import Recording
from lisa_stages.analysis.neighbours import FAR_WIDTHS, nearest_neighbours, search_tree
from lisa_stages.analysis.particles.contrast import local_contrast, mean_nearby, unevenness
from lisa_stages.analysis.particles.low_sites import Surroundings
from lisa_stages.analysis.particles.occupancy import fit_mixture, part_filled, typical_height
from lisa_stages.analysis.particles.sites import Sites, crystal_sites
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
# A site is not judged if missing pixels hide this share of its dot, nor a low one from the second.
_HIDDEN, _PARTLY_HIDDEN = 0.5, 0.15
# Nor is one that clipping leaves less than this of.
_LEAST_SEEN = 0.02


class Status(IntEnum):
    PRESENT = 0
    VACANT = 1
    DIM = 2  # filled in part, as a column that has lost an atom
    OVERLAPPED = 3  # too close to a site of another layer to be judged
    UNCLEAR = 4  # noise, dirt or missing pixels leave it open
    UNASSIGNED = 5  # a particle at no site


# Particles with these have a position of their own; the others stay at their sites.
PLACED = (Status.PRESENT, Status.DIM)


@dataclass(frozen=True)
class Tally:
    """What was found at one layer's sites."""

    sites: Sites
    heights: NDArray[np.float64]  # in the units of the recording's frame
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
    model: Model  # with a dot at each of their sites
    factor: float  # from the heights of the search to those of the model

    def hand_over_model(self) -> Model:
        """The census is without it from then on, since two models outweigh all else in memory."""
        return vars(self).pop("model")


def take_census(
    recording: Recording,
    crystals: Sequence[Crystal],
    layout: Layout,
    dislocated: Mapping[int, Dislocated],
) -> Census:
    frame = recording.frame
    sites = [
        each
        for number, crystal in enumerate(crystals)
        for each in crystal_sites(frame, crystal, number, layout, dislocated.get(number))
    ]
    model, factor = weigh_sites(frame, sites, max(map(cell_size, crystals)))
    model = model.with_dots(model.dots, model.heights)
    model, _ = model.solved()
    splits = np.cumsum([len(each.expected) for each in sites])[:-1]
    heights = np.split(model.heights, splits)
    hidden = np.split(_hidden_shares(model.dots, recording), splits)

    for number, crystal in enumerate(crystals):
        own = [index for index, each in enumerate(sites) if each.crystal == number]
        run = slice(own[0], own[-1] + 1)
        sites[run] = local_contrast(sites[run], heights[run], cell_size(crystal))
        if len(voids := _voids(sites[own[0]], heights[own[0]], crystal)):
            sites[run] = [_around(voids, each, cell_size(crystal)) for each in sites[run]]

    inside = np.concatenate([each.depth > 0 for each in sites])
    neighbours = nearest_neighbours(
        [each.expected for each in sites], [each.width for each in sites], inside
    )
    tallies = [
        _judge(model, each, height, share, clearance, cell_size(crystals[each.crystal]))
        for each, height, share, (clearance, _) in zip(
            sites, heights, hidden, neighbours, strict=True
        )
    ]
    return Census(tallies, model, factor)


def weigh_sites(frame: Frame, sites: Sequence[Sites], cell: float) -> tuple[Model, float]:
    """A dot at each site with its height fitted, and the factor that the search's heights took."""
    points = np.concatenate([each.expected for each in sites])
    widths = np.repeat([each.width for each in sites], [len(each.expected) for each in sites])
    guess = np.concatenate([each.brightness * each.gain * (each.depth > 0) for each in sites])
    dots = Gaussians(frame, points, widths)
    model, factor = Model.start(dots, guess, cell)
    return model.solved()[0], factor


def _hidden_shares(dots: Gaussians, recording: Recording) -> NDArray[np.float64]:
    """How much of each dot is missing. A clipped top is not: it shows that the site is filled."""
    frame = recording.frame
    missing = ~(frame.used | recording.clipped)
    if not missing.any():
        return (dots.seen < _LEAST_SEEN).astype(float)
    shares = dots.moments(missing, exponent=2)[:, 0, 0] / dots.whole
    return np.where(dots.seen < _LEAST_SEEN, 1, shares)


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
    model: Model, sites: Sites, heights: NDArray, hidden: NDArray, clearance: NDArray, cell: float
) -> Tally:
    apart = clearance >= OVERLAP_WIDTHS
    judged = sites.interior & apart & (hidden < _HIDDEN)
    status = np.where(apart, Status.UNCLEAR, Status.OVERLAPPED).astype(np.int8)
    typical = typical_height((heights / sites.gain)[judged if judged.any() else sites.interior])
    if typical <= 0 or not judged.any():
        return Tally(sites, heights, typical, sites.expected, status, clearance, np.nan)

    relative = heights / sites.gain / typical
    found, obscured = sites.expected.copy(), np.zeros(len(heights), bool)
    low = np.flatnonzero(judged & (relative < _LOW))
    if len(low):
        filled = judged & (relative >= _LOW)
        look = Surroundings.at(
            model.recorded, model.residual, sites.width, cell, found[filled], heights[filled]
        )
        # Dirt and disorder raise the contrast too, and must not raise what is asked of a site.
        due = typical * np.minimum(sites.gain[low], 1)
        shaken, places = look.shaken(found[low], heights[low], due, REACH_CELLS * cell)
        obscured[low] = look.obscured(found[low], due, clearance[low]) & ~shaken
        obscured[low] |= hidden[low] > _PARTLY_HIDDEN
        found[low[shaken]], relative[low[shaken]] = places[shaken], 1
        judged &= ~obscured

    relative, room = relative[judged], clearance[judged]
    dim = part_filled(relative, room >= FAR_WIDTHS, unevenness(found[judged], relative, cell))
    groups, nearby = np.digitize(room, _CROWDING_WIDTHS), partial(mean_nearby, found[judged], cell)
    mixture = fit_mixture(np.where(dim, 1, relative), groups, nearby)
    calls = [dim, (mixture.empty > _SURE) & mixture.decisive, mixture.empty < 1 - _SURE]
    status[judged] = np.select(calls, [Status.DIM, Status.VACANT, Status.PRESENT], Status.UNCLEAR)
    occupancy = round(1 - mixture.empty.mean(), 6) if mixture.decisive else np.nan
    return Tally(sites, heights, typical, found, status, clearance, float(occupancy))
