"""Filled or empty: a two-component mixture over the heights measured at a layer's sites."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, ndtri

# Filled sites are the upper tenth at least, which holds up to nine vacancies in ten.
_SURELY_FILLED_QUANTILE = 0.9
# Dirt and adatoms are held within this range of typical heights, or they would set the scatter.
_HEIGHT_RANGE = (-1.0, 2.0)
# No real layer is more even than this; without a floor a clean image divides by zero.
_LEAST_SCATTER = 0.03
# A small group of sites borrows its height and scatter from this many average ones.
_BORROWED_SITES = 5
# Past this scatter, as a share of the height, filled and empty sites make a single hump.
_MOST_SCATTER = 0.55
# A site that has lost one atom of two or three stands this far from both full and empty: as a share
# of the height, and in standard deviations of the filled sites.
_PART_MARGIN, _PART_SCATTERS = 0.3, 4
# Expectation-maximisation ends when the empty share moves less than this, or after so many steps.
_SETTLED, _MOST_STEPS = 1e-4, 60


@dataclass(frozen=True)
class Mixture:
    """The chance that each site is empty, and whether the heights can tell at all."""

    empty: NDArray[np.float64]
    decisive: bool


def typical_height(heights: NDArray) -> float:
    """The median height of the filled sites, however many are empty."""
    if not len(heights):
        return 0.0
    ranked = np.sort(heights)
    typical = ranked[int(_SURELY_FILLED_QUANTILE * len(ranked))]
    for _ in range(3):
        lowest_filled = np.searchsorted(ranked, typical / 2)
        typical = ranked[min((lowest_filled + len(ranked)) // 2, len(ranked) - 1)]
    return float(typical)


def part_filled(heights: NDArray) -> NDArray[np.bool_]:
    """Which heights, in typical heights, are clearly neither those of filled nor of empty sites."""
    filled = heights[heights > 0.5]
    if not len(filled):
        return np.zeros(len(heights), bool)
    scatter = np.median(abs(filled - np.median(filled))) / ndtri(0.75)
    return abs(heights - 0.5) < 0.5 - max(_PART_MARGIN, _PART_SCATTERS * scatter)


def fit_mixture(heights: NDArray, groups: NDArray[np.intp]) -> Mixture:
    """Part heights, in typical heights, into those around zero and the rest.

    Each group has a height and a scatter of its own, because crowded sites read lower and less
    surely. All groups share one chance of being empty.
    """
    heights = np.clip(heights, *_HEIGHT_RANGE).astype(float)
    empty = (heights < 0.5).astype(float)

    def by_group(values: NDArray, weights: NDArray) -> NDArray:
        pooled = values.sum() / max(weights.sum(), 1)
        sums = np.bincount(groups, values) + _BORROWED_SITES * pooled
        return (sums / (np.bincount(groups, weights) + _BORROWED_SITES))[groups]

    for _ in range(_MOST_STEPS):
        share, filled = empty.mean(), 1 - empty
        height = by_group(filled * heights, filled)
        squares = empty * heights**2 + filled * (heights - height) ** 2
        variance = by_group(squares, np.ones_like(squares)) + _LEAST_SCATTER**2
        odds = (empty.sum() + 0.5) / (filled.sum() + 0.5)
        empty = expit(np.log(odds) + height * (height / 2 - heights) / variance)
        if abs(empty.mean() - share) < _SETTLED:
            break
    return Mixture(empty, bool(np.sqrt(variance.mean()) < _MOST_SCATTER * height.mean()))
