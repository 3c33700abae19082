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
from scipy.sparse.linalg import LinearOperator, gmres
from scipy.spatial import KDTree

from lisa_stages.analysis.occupancy import fit_mixture, typical_height
from lisa_stages.analysis.regions import OUTLINE_CELLS, Layout, cell_size
from lisa_stages.analysis.stamps import Frame, Stamps
from lisa_stages.crystal import Crystal, Layer, as_pairs

# Closer than this many widths, two dots are one blob and neither has a height of its own.
OVERLAP_WIDTHS = 1.0
# Up to these distances, in widths, a neighbour still makes a height less sure.
_CROWDING_WIDTHS = (OVERLAP_WIDTHS, 1.5, 2.0, 3.0)
# A particle farther than this from its site, in cells, belongs to it no longer.
REACH_CELLS = 0.3
# Dots wider than this share of a cell merge into a wave, where only their contrast is left.
_WIDEST_CELLS = 0.25
# A site is called filled or vacant at these odds, so that under 5% of the calls are false.
_SURE = 0.8
# Heights that the image leaves open, as those of coincident dots, stay near the layer's own.
_RIDGE = 0.02
# The heights are fitted to this share of their size, in at most so many passes over the image.
_TOLERANCE, _MOST_PASSES = 0.01, 12
# A site that reads under the first of these is searched for a shaken particle above the second.
_LOW, _FOUND = 0.6, 0.75
# The search reaches so many standard deviations of the jitter, measured on so many sites.
_JITTER_REACH, _JITTER_SITES = 3.5, 200
_TRIAL_SHIFTS = np.outer([0.5, 1], np.exp(2j * np.pi * np.arange(8) / 8)).ravel()
# Where a crystal fades, less is expected of its sites, but never less than this.
_FAINTEST = 0.4


class Status(IntEnum):
    PRESENT = 0
    VACANT = 1
    OVERLAPPED = 2  # too close to a site of another layer to be judged
    UNCLEAR = 3  # the noise leaves it open
    UNASSIGNED = 4  # a particle at no site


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
    stamps = [Stamps(frame, each.expected, each.width) for each in sites]
    guess = [
        layer.brightness * each.gain * (each.depth > 0)
        for (_, layer), each in zip(owned, sites, strict=True)
    ]
    heights = fit_heights(frame, stamps, guess)
    residual = frame.image - draw_all(stamps, heights)
    inside = np.concatenate([each.depth > 0 for each in sites])
    neighbours = nearest_neighbours(
        [each.expected for each in sites], [each.width for each in sites], inside
    )
    return [
        _judge(frame, residual, each, height, clearance, cell_size(crystals[each.crystal]))
        for each, height, (clearance, _) in zip(sites, heights, neighbours, strict=True)
    ]


def fit_heights(frame: Frame, stamps: Sequence[Stamps], guess: Sequence[NDArray]) -> list[NDArray]:
    """The heights of all layers' dots that explain the image together."""
    splits = np.cumsum([len(each) for each in guess])[:-1]
    start = np.concatenate(guess)

    def weigh(image: NDArray) -> NDArray:
        return np.concatenate([each.weigh(image) for each in stamps], dtype=float)

    def response(heights: NDArray) -> NDArray:
        return weigh(draw_all(stamps, np.split(heights, splits))) + _RIDGE * heights

    if not len(start):
        return list(guess)
    change, _ = gmres(
        LinearOperator((len(start),) * 2, response, dtype=float),
        weigh(frame.image - draw_all(stamps, guess)),
        atol=_TOLERANCE * np.linalg.norm(start),
        restart=_MOST_PASSES,
        maxiter=1,
    )
    return np.split(start + change, splits)


def draw_all(stamps: Sequence[Stamps], heights: Sequence[NDArray]) -> NDArray[np.float32]:
    image = stamps[0].draw(heights[0])
    for each, height in zip(stamps[1:], heights[1:], strict=True):
        image += each.draw(height)
    return image


def nearest_neighbours(
    points: Sequence[NDArray], widths: Sequence[float], counted: NDArray | None = None
) -> list[tuple[NDArray, NDArray]]:
    """For each layer's points, the widths to the nearest `counted` one of any layer, and its layer.

    The distance is infinite where no point is close enough to matter.
    """
    counts = [len(each) for each in points]
    clearance, nearest = np.full(sum(counts), np.inf), np.full(sum(counts), -1)
    if len(points) > 1:
        every, width = np.concatenate(points), np.repeat(widths, counts)
        tree = KDTree(as_pairs(every), balanced_tree=False, compact_nodes=False)
        pairs = tree.query_pairs(_CROWDING_WIDTHS[-1] * max(widths), output_type="ndarray")
        pairs = np.concatenate([pairs, pairs[:, ::-1]])
        own, other = (pairs if counted is None else pairs[counted[pairs[:, 1]]]).T
        gaps = 2 * abs(every[own] - every[other]) / (width[own] + width[other])
        np.minimum.at(clearance, own, gaps)
        least = gaps == clearance[own]
        nearest[own[least]] = np.repeat(np.arange(len(points)), counts)[other[least]]
    splits = np.cumsum(counts)[:-1]
    return list(zip(np.split(clearance, splits), np.split(nearest, splits), strict=True))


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
    found = sites.expected.copy()
    low = np.flatnonzero(judged & (relative < _LOW))
    if len(low):
        jitter = _jitter(frame, residual, sites, heights, judged & (relative >= _LOW))
        reach = min(_JITTER_REACH * jitter, REACH_CELLS * cell)
        places, best = _search(frame, residual, found[low], heights[low], sites.width, reach)
        shaken = best > _FOUND * typical * sites.gain[low]
        found[low[shaken]], relative[low[shaken]] = places[shaken], 1

    mixture = fit_mixture(relative[judged], np.digitize(clearance[judged], _CROWDING_WIDTHS))
    calls = [(mixture.empty > _SURE) & mixture.decisive, mixture.empty < 1 - _SURE]
    status[judged] = np.select(calls, [Status.VACANT, Status.PRESENT], Status.UNCLEAR)
    occupancy = 1 - mixture.empty.mean() if mixture.decisive else np.nan
    return Tally(sites, heights, typical, found, status, float(occupancy))


def _jitter(
    frame: Frame, residual: NDArray, sites: Sites, heights: NDArray, filled: NDArray
) -> float:
    """The standard deviation of the particles' x and y about their sites."""
    chosen = np.flatnonzero(filled)
    chosen = chosen[:: len(chosen) // _JITTER_SITES + 1]
    shifts = Stamps(frame, sites.expected[chosen], sites.width).pull(residual) / heights[chosen]
    return float(np.median(abs(shifts)) / np.sqrt(2 * np.log(2)))


def _search(
    frame: Frame, residual: NDArray, points: NDArray, heights: NDArray, width: float, reach: float
) -> tuple[NDArray, NDArray]:
    """The place and height of the highest dot within reach of each point."""
    if reach < width / 2:  # so small a shift costs a dot under a tenth of its height
        return points, heights
    unexplained = residual + Stamps(frame, points, width).draw(heights)
    places = points + reach * _TRIAL_SHIFTS[:, None]
    trials = np.array([Stamps(frame, trial, width).weigh(unexplained) for trial in places])
    trials[~frame.shows(places)] = 0
    best = trials.argmax(axis=0), np.arange(len(points))
    return places[best], trials[best]
