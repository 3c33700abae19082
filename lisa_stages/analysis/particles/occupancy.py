"""Filled or empty: a two-component mixture over the heights measured at a layer's sites."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from lisa_stages.analysis.scatter import robust_scatter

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
# A single hump reaches zero from this many standard deviations. Two must then be likelier than it
# by this logarithm.
_CLEAR_SCATTERS, _TELLING_EVIDENCE = 2.5, 5
# A site that has lost one atom of two or three stands this far below the filled ones, as a share of
# the height, and so many standard deviations from both full and empty.
_PART_MARGIN, _PART_SCATTERS = 0.3, 4
# The neighbours' tails can leave up to this share of a height at an empty site, and the second
# at most of them.
_FAINTEST, _FAINTEST_HUMP = 0.12, 0.06
# So many low sites show where their hump lies.
_FEWEST_IN_HUMP = 10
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


def part_filled(heights: NDArray, apart: NDArray[np.bool_], uneven: NDArray) -> NDArray[np.bool_]:
    """Which heights, in typical heights, are clearly neither those of filled nor of empty sites.

    Only sites that stand `apart` from other layers' can tell. `uneven` is the scatter of the filled
    sites around each, which is high where two materials meet.
    """
    filled, low = heights[heights > 0.5], heights[apart & (heights <= 0.5)]
    if not len(filled):
        return np.zeros(len(heights), bool)
    margin = _PART_SCATTERS * _scatter(filled)
    least = max(_FAINTEST, margin)
    most = 1 - np.maximum(max(_PART_MARGIN, margin), _PART_SCATTERS * uneven)
    # In an alloy the light columns make a hump of their own, which stands clear of zero even where
    # no single one does.
    if len(low) >= _FEWEST_IN_HUMP:
        level, scatter = float(np.median(low)), _scatter(low)
        clear = level > max(_FAINTEST_HUMP, _PART_SCATTERS * scatter / np.sqrt(len(low)))
        if clear and level + _PART_SCATTERS * scatter < 1 - margin / 2:
            least = np.clip(level - 3 * scatter, 0, level / 2)
            most = np.maximum(most, 0.5)
    return apart & (heights > least) & (heights < most)


def _scatter(heights: NDArray) -> float:
    return float(robust_scatter(heights - np.median(heights)))


def fit_mixture(
    heights: NDArray, groups: NDArray[np.intp], nearby: Callable[[NDArray], NDArray]
) -> Mixture:
    """Part heights, in typical heights, into those around zero and the rest.

    Each group has a height and a scatter of its own, because crowded sites read lower and less
    surely. All groups share one chance of being empty. Where the heights `nearby` scatter more,
    as in a disordered patch, a site is judged by that scatter.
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
    local = np.maximum(variance, nearby(squares))
    empty = expit(np.log(odds) + height * (height / 2 - heights) / local)
    sharp = np.sqrt(variance.mean()) < _MOST_SCATTER * height.mean()
    return Mixture(empty, bool(sharp and not _is_one_hump(heights, height, variance, odds)))


def _is_one_hump(heights: NDArray, level: NDArray, variance: NDArray, odds: float) -> bool:
    """Whether a single normal hump that reaches down to zero fits about as well as the two."""
    mean, scatter = heights.mean(), heights.std()
    if mean >= _CLEAR_SCATTERS * scatter:
        return False
    empty, filled = (-((heights - each) ** 2) / (2 * variance) for each in (0, level))
    two = np.logaddexp(empty + np.log(odds), filled) - np.log1p(odds) - np.log(variance) / 2
    return bool(np.sum(two + 0.5 + np.log(scatter)) < _TELLING_EVIDENCE)
