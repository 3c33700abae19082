"""What stands at each site that the layers predict, judged on grey levels.

Detected maxima would miss dim and overlapping particles. Instead the heights of all layers' dots
are fitted together, so that a neighbour in another layer does not fill a vacancy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import OUTLINE_CELLS, Layout, cell_size
from lisa_stages.analysis.particles.gaussians import Gaussians, draw_all, fit_heights
from lisa_stages.analysis.particles.low_sites import Surroundings
from lisa_stages.analysis.particles.neighbours import FAR_WIDTHS, nearest_neighbours
from lisa_stages.analysis.particles.occupancy import fit_mixture, part_filled, typical_height
from lisa_stages.crystal import Crystal, Layer

# Closer than this many widths, two dots are one blob and neither has a height of its own.
OVERLAP_WIDTHS = 1.0
# Up to these distances, in widths, a neighbour still makes a height less sure.
_CROWDING_WIDTHS = (OVERLAP_WIDTHS, 1.5, 2.0, FAR_WIDTHS)
# A particle farther than this from its site, in cells, belongs to it no longer.
REACH_CELLS = 0.3
# Dots wider than this share of a cell merge into a wave, where only their contrast is left.
_WIDEST_CELLS = 0.25
# A site is called filled or vacant at these odds, so that under 5% of the calls are false.
_SURE = 0.8
# A site that reads under this share of the typical height gets a second look.
_LOW = 0.7
# Where a crystal fades, less is expected of its sites, but never less than this.
_FAINTEST = 0.4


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
class Sites:
    """One layer's sites in and just around its region."""

    crystal: int
    width: float
    ideal: NDArray[np.complex128]  # on the mean lattice
    expected: NDArray[np.complex128]  # where the crystal's displacement field puts them
    depth: NDArray[np.float64]  # cells inside the region
    gain: NDArray[np.float64]  # the crystal's local contrast, at most 1
    visible: NDArray[np.bool_]  # the others only shine into the frame

    @property
    def interior(self) -> NDArray[np.bool_]:
        """Where a missing particle is a vacancy, and not the edge of the crystal."""
        margin = min(OUTLINE_CELLS, self.depth.max(initial=0) / 2)
        return self.visible & (self.depth >= margin)


@dataclass(frozen=True)
class Tally:
    """What was found at one layer's sites."""

    sites: Sites
    heights: NDArray[np.float64]  # in the units of the preprocessed image
    typical: float  # the height of a filled site
    found: NDArray[np.complex128]  # `expected`, or where a shaken particle turned up
    status: NDArray[np.int8]
    occupancy: float  # NaN where noise or overlap hides it

    def count(self, *statuses: Status) -> int:
        """How many sites of the interior have one of these statuses."""
        return int(np.isin(self.status[self.sites.interior], statuses).sum())


def take_census(frame: Frame, crystals: Sequence[Crystal], layout: Layout) -> list[Tally]:
    """A tally for each layer, in the order of the record."""
    if not crystals:
        return []
    owned = [(number, layer) for number, each in enumerate(crystals) for layer in each.layers]
    sites = [_predict(frame, crystals[n], n, layer, layout.depths[n]) for n, layer in owned]
    dots = [Gaussians(frame, each.expected, each.width) for each in sites]
    guess = [
        layer.brightness * each.gain * (each.depth > 0)
        for (_, layer), each in zip(owned, sites, strict=True)
    ]
    heights = fit_heights(frame, dots, guess)
    residual = frame.image - draw_all(dots, heights)
    inside = np.concatenate([each.depth > 0 for each in sites])
    neighbours = nearest_neighbours(
        [each.expected for each in sites], [each.width for each in sites], inside
    )
    return [
        _judge(frame, residual, each, height, clearance, cell_size(crystals[each.crystal]))
        for each, height, (clearance, _) in zip(sites, heights, neighbours, strict=True)
    ]


def _predict(frame: Frame, crystal: Crystal, number: int, layer: Layer, depth: NDArray) -> Sites:
    fields, cell = crystal.fields, cell_size(crystal)
    width = min(layer.width, _WIDEST_CELLS * cell)
    near = depth > -OUTLINE_CELLS
    x, y = fields.x[near.any(axis=0)], fields.y[near.any(axis=1)]
    ideal = np.empty(0, complex)
    if len(x):
        slack = (abs(fields.displacement[near]).max() + 2 * cell) * (1 + 1j)
        low, high = complex(x[0], y[0]) - slack, complex(x[-1], y[-1]) + slack
        ideal = crystal.lattice.points(low, high, layer.origin)
    expected = np.asarray(fields.displaced(ideal), complex)
    depths = fields.at(depth, expected)
    kept = (depths > -OUTLINE_CELLS) & frame.shows(expected, margin=width)
    ideal, expected, depths = ideal[kept], expected[kept], depths[kept]
    gain = np.clip(fields.at(fields.amplitude, expected), _FAINTEST, 1)
    return Sites(number, width, ideal, expected, depths, gain, frame.shows(expected))


def _judge(
    frame: Frame, residual: NDArray, sites: Sites, heights: NDArray, clearance: NDArray, cell: float
) -> Tally:
    apart = clearance >= OVERLAP_WIDTHS
    judged = sites.interior & apart
    status = np.where(apart, Status.UNCLEAR, Status.OVERLAPPED).astype(np.int8)
    typical = typical_height((heights / sites.gain)[judged if judged.any() else sites.interior])
    if typical <= 0 or not judged.any():
        return Tally(sites, heights, typical, sites.expected, status, np.nan)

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

    relative, clearance = relative[judged], clearance[judged]
    dim = part_filled(relative) & (clearance >= FAR_WIDTHS)
    mixture = fit_mixture(np.where(dim, 1, relative), np.digitize(clearance, _CROWDING_WIDTHS))
    calls = [dim, (mixture.empty > _SURE) & mixture.decisive, mixture.empty < 1 - _SURE]
    status[judged] = np.select(calls, [Status.DIM, Status.VACANT, Status.PRESENT], Status.UNCLEAR)
    occupancy = round(1 - mixture.empty.mean(), 6) if mixture.decisive else np.nan
    return Tally(sites, heights, typical, found, status, float(occupancy))
