"""Each column's integrated intensity, width and ellipticity, on the recorded values."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.columns.background import tails_at
from lisa_stages.analysis.lattices.layout import Layout
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.particles.census import Status
from lisa_stages.analysis.particles.positions import Fit
from lisa_stages.analysis.particles.refinement import WHOLE_WIDTHS
from lisa_stages.common.crystal import Crystal

# An empty site still takes its pixels, as if it had this share of the typical height.
_LEAST_CLAIM = 0.1
# A dot's share is weighted by the dot's root, which is so wide that a wide column loses little.
_WEIGHTED = 1.5
# A column has a direction from so many standard errors, which noise reaches under once in 100.
_SIGNIFICANT = 3.5
# Its shape is measured where this share of it was recorded; the rest would be the model's.
_SEEN = 0.8
# A dot with so many times the usual error lies on a step or a scratch, and sets no scale.
_SPOILT = 2


class Profiles(NamedTuple):
    """A value for each of a layer's particles, or NaN."""

    intensity: NDArray[np.floating]
    intensity_se: NDArray[np.floating]
    width_px: NDArray[np.floating]
    ellipticity: NDArray[np.floating]  # the longer width over the shorter
    ellipticity_direction_deg: NDArray[np.floating]

    @classmethod
    def none(cls, count: int) -> Profiles:
        return cls(*np.full((len(cls._fields), count), np.nan))


def measure_profiles(
    fit: Fit, unit: float, crystals: Sequence[Crystal], layout: Layout
) -> list[Profiles]:
    """Those of each layer. `unit` is the size of the model's 1 in the input's units.

    Each pixel's counts above the ground are shared among the dots that reach it, in proportion to
    their heights there.
    """
    model, dots, frame = fit.model, fit.model.dots, fit.model.recorded
    claims = np.concatenate(
        [
            np.maximum(each.heights, _LEAST_CLAIM * abs(each.typical) * each.gain)
            for each in fit.layers
        ]
    )
    claimed = dots.draw(claims)
    per_claim = frame.valid / np.maximum(claimed, 1e-9 * claimed.max() + 1e-30)
    counts, tails = model.levelled.image * per_claim, tails_at(dots.points, model, crystals, layout)

    def share(orders: range, exponent: float) -> NDArray[np.float64]:
        sums = dots.moments(counts, orders, exponent).astype(float)
        if tails.any():
            sums += tails[:, None, None] * dots.moments(per_claim, orders, exponent)
        return sums * claims[:, None, None]

    totals = share(range(1), 1)[:, 0, 0]
    # Dividing by what the frame shows of a dot makes up for what it cuts off.
    shown = dots.moments(frame.valid, exponent=_WEIGHTED)[:, 0, 0]
    heights = share(range(1), _WEIGHTED)[:, 0, 0] / np.where(shown > 0, shown, np.nan)
    shapes = _shapes(dots, share(range(3), 2), np.sqrt(fit.errors.variance), model.heights)

    measured = []
    for layer, run in zip(fit.layers, fit.runs, strict=True):
        whole = layer.placed & frame.surrounds(layer.positions, WHOLE_WIDTHS * layer.width)
        # The weighted sums are less noisy than the plain ones, and are scaled to the same total.
        errors = fit.errors.height[run]
        sound = whole & ~(errors > _SPOILT * np.median(errors[whole])) if whole.any() else whole
        plain, weighted = totals[run][sound].sum(), heights[run][sound].sum()
        volume = plain / weighted if min(plain, weighted) > 0 else 2 * dots.whole[run]
        volume *= np.where(layer.status == Status.OVERLAPPED, np.nan, unit * frame.steps.prod())
        own = np.where(whole & (dots.seen[run] > _SEEN), shapes[:, run], np.nan)
        measured.append(Profiles(volume * heights[run], volume * errors, *own))
    return measured


def _shapes(dots: Gaussians, moments: NDArray, noise: NDArray, heights: NDArray) -> NDArray:
    """The width, ellipticity and its direction, from second moments under the dot as a weight.

    Under it, a Gaussian's variance v along either of its axes reads 1 / (1 / v + 1), in widths.
    """
    frame, total = dots.frame, moments[:, 0, 0]
    (_, x, xx), (y, xy, _), (yy, _, _) = moments.transpose(1, 2, 0) / np.where(
        total > 0, total, np.nan
    )
    xx, yy, xy = xx - x * x, yy - y * y, xy - x * y
    with np.errstate(divide="ignore", invalid="ignore"):
        determinant = (1 - xx) * (1 - yy) - xy**2
        sound = (xx * yy > xy**2) & (xx > 0) & (xx < 1) & (determinant > 0)
        down, across = dots.spreads
        # In the input's pixels, less what binning has added, and then on the specimen.
        binning_y, binning_x = (frame.steps**2 - 1) / 12
        xx, yy, xy = (
            (((1 - yy) / determinant - 1) * across**2 - binning_x) / frame.aspect,
            (((1 - xx) / determinant - 1) * down**2 - binning_y) * frame.aspect,
            xy / determinant * across * down,
        )
        mean, stretch = (xx + yy) / 2, (xx - yy) / 2 + 1j * xy
        longer, shorter = np.where(
            sound, np.sqrt(mean + np.array([[1], [-1]]) * abs(stretch)), np.nan
        )
        error = 2 * noise / (np.sqrt(dots.whole) * heights)
    directed = np.isfinite(shorter) & (abs(stretch) > _SIGNIFICANT * abs(error) * across * down)
    direction = np.where(directed, np.angle(stretch, deg=True) / 2 % 180, np.nan)
    return np.array([np.sqrt(longer * shorter), longer / shorter, direction])
