"""Each column's integrated intensity, width and ellipticity, before the image was levelled."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.columns.background import background_at
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout
from lisa_stages.analysis.particles.census import PLACED, Status
from lisa_stages.analysis.particles.gaussians import Gaussians, draw_all
from lisa_stages.analysis.particles.positions import Fit, LayerParticles
from lisa_stages.common.crystal import Crystal

# An empty site still takes its pixels, as if it had this share of the typical height.
_LEAST_CLAIM = 0.1
# A column's shape is measured if it lies this many widths inside the frame.
_WHOLE_WIDTHS = 2
# A column has a direction from so many standard errors, which noise reaches under once in 100.
_SIGNIFICANT = 3.5


class Profiles(NamedTuple):
    """A value for each of a layer's particles, or NaN."""

    intensity: NDArray[np.floating]
    width_px: NDArray[np.floating]
    ellipticity: NDArray[np.floating]  # the longer width over the shorter
    ellipticity_direction_deg: NDArray[np.floating]

    @classmethod
    def none(cls, count: int) -> Profiles:
        return cls(*np.full((len(cls._fields), count), np.nan))


def measure_profiles(
    frame: Frame, scale: float, fit: Fit, crystals: Sequence[Crystal], layout: Layout
) -> list[Profiles]:
    """Those of each layer. The frame is unlevelled, and `scale` gives the input's units.

    Each pixel's counts above the background are shared among the dots that reach it, in
    proportion to their heights there.
    """
    dots = [Gaussians(frame, layer.positions, layer.width) for layer in fit.layers]
    claims = [np.maximum(each.heights, _LEAST_CLAIM * abs(each.typical)) for each in fit.layers]
    model = draw_all(dots, claims)
    points = np.concatenate([layer.positions for layer in fit.layers])
    levels = background_at(points, frame, model, crystals, layout)
    np.maximum(model, np.finfo(np.float32).tiny, out=model)
    measured = []
    for layer, own, claim in zip(fit.layers, dots, claims, strict=True):
        level, levels = np.split(levels, [len(claim)])
        counts = own.patches(frame.image) - level[:, None].astype(np.float32)
        counts *= own.shapes * claim.astype(np.float32)[:, None] / own.patches(model)
        whole = frame.surrounds(layer.positions, _WHOLE_WIDTHS * layer.width)
        placed = whole & np.isin(layer.status, PLACED)
        intensity = scale * frame.steps.prod() * _integrals(own, counts, placed)
        intensity[layer.status == Status.OVERLAPPED] = np.nan
        measured.append(Profiles(intensity, *_shapes(own, counts, placed, layer, fit.residual)))
    return measured


def _integrals(dots: Gaussians, counts: NDArray, placed: NDArray) -> NDArray[np.float64]:
    """Weighted sums, which are less noisy than plain ones, scaled to the same total as those.

    The weight is wider than the dot, so that a wider column loses little.
    """
    weights = np.sqrt(dots.shapes)
    full = np.einsum("np,np->n", weights, dots.shapes)
    # Dividing by what the frame shows of a dot makes up for what it cuts off.
    heights = np.einsum("np,np->n", weights, counts) / np.where(full > 0, full, np.nan)
    plain, weighted = counts.sum(axis=1)[placed].sum(), heights[placed].sum()
    gaussian = 2 * np.pi * dots.width**2 / dots.frame.steps.prod()
    return heights.astype(float) * (plain / weighted if min(plain, weighted) > 0 else gaussian)


def _shapes(
    dots: Gaussians, counts: NDArray, placed: NDArray, layer: LayerParticles, residual: NDArray
) -> list[NDArray]:
    """The width, ellipticity and its direction, from second moments under the dot as a weight.

    Under it, a Gaussian's variance v along either of its axes reads 1 / (1 / v + 1 / width²).
    """
    total, mean, stretch = dots.moments(counts)
    with np.errstate(divide="ignore", invalid="ignore"):
        seen = mean + np.array([[1], [-1]]) * abs(stretch)
        sound = placed & (total > 0) & (seen[1] > 0) & (seen[0] < dots.width**2)
        longer, shorter = np.where(sound, np.sqrt(1 / (1 / seen - 1 / dots.width**2)), np.nan)
        # White noise, this much in an input pixel, gives the stretch this error in squared widths.
        noise = dots.roughness(residual) * np.sqrt(dots.frame.steps.prod())
        error = noise / (np.sqrt(4 * np.pi) * dots.width * layer.heights)
    directed = sound & (abs(stretch) > _SIGNIFICANT * abs(error) * dots.width**2)
    direction = np.where(directed, np.angle(stretch, deg=True) / 2 % 180, np.nan)
    return [np.sqrt(longer * shorter), longer / shorter, direction]
