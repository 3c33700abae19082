"""Told lattices in a diffraction pattern, fitted to where its spots are.

Their heights say little: the beam's glow, its stop or one bright spot outweighs a faint lattice.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.geometry import Lattice
from lisa_stages.stages.fit.growth import Seed
from lisa_stages.stages.model.pattern import Sites
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.signal.vectors import cross, dot, phasor
from lisa_stages.stages.told.aiming import ERROR, orient, reciprocal
from lisa_stages.stages.told.description import Fitted, Told
from lisa_stages.stages.told.readings import everywhere
from lisa_stages.stages.told.sites import TRACE

# Spots are sought on so many pixels a cell, at these standard deviations.
CELL_PIXELS, WIDTHS = 64, (1.2, 2.4, 4.8)
# The ground is the best maximum after so many for each site. A spot is sure from so many times it.
SPARE, SURE = 2, 5
# Lenses and screens move a spot off its site by this share of the cell.
SCATTER = 0.025
# The share of sites that show a spot.
SHOWING = 0.5
# Noise, rings and clutter reach about half of this log-likelihood.
BORNE_OUT = 20.0
# So many of the surest spots are tried as a site.
ANCHORS = 40


def fit_spots(image: Residual, told: list[Told]) -> Iterator[Fitted]:
    grid = image.grid
    heights, widths, dots = _find_spots(image, np.array([each.area for each in told]))
    tops = heights > 0
    spots, sure, widths = (each[tops] for each in (dots.grid.points, heights, widths))
    for each in told:
        # Clutter crowds round the beam, so chance is judged by the spots within about a cell.
        crowd = ndimage.gaussian_filter(dots.pixels, np.sqrt(each.area) / dots.grid.dx / 2)
        density = np.maximum(crowd[tops], crowd.mean()) / (dots.grid.dx * dots.grid.dy)
        starts = {tuple(it) for it in (each.bases(1)[0], *orient(dots, [each]))}
        anchors = spots[np.argsort(-sure, kind="stable")[:ANCHORS]] if len(spots) else [grid.centre]
        fits = (_indexed(spots, sure / density, at, np.array(b)) for b in starts for at in anchors)
        gain, origin, basis = max(fits, key=lambda fit: fit[0].sum())
        own = gain > 1
        centre = spots[own].mean() if own.any() else origin
        radius = abs(spots[own] - centre).max(initial=abs(basis).max()) + abs(basis).max() / 2
        pattern = everywhere(image, Seed(Lattice(*basis), centre, radius))
        width = float(np.median(widths[own])) if own.any() else abs(basis).min() / 10
        place = pattern.rigid_phase(np.array([origin])).T % 1
        drawn = pattern.particle_harmonics(width) * phasor(-pattern.orders @ place[0])
        height = np.vdot(drawn, pattern.harmonics).real / np.vdot(drawn, drawn).real
        sites = Sites(place, np.array([max(height, TRACE * pattern.height)]), width)
        shown = _evidence(
            dot((spots - centre)[:, None], reciprocal(basis)),
            gain,
            grid.width * grid.height / each.area,
        )
        yield Fitted(replace(pattern, sites=sites), basis, shown > BORNE_OUT)
        image, sure = image.exchanged([], [pattern]), sure * ~own


def _find_spots(image: Residual, areas: NDArray) -> tuple[NDArray, NDArray, Residual]:
    """Round maxima: maps of how sure and how wide they are, and an image of them."""
    grid = image.grid
    step = max(np.sqrt(areas.min()) / CELL_PIXELS, grid.dx)
    coarse = grid.spaced(step)
    pixels = grid.blur(image.pixels, step / 2, coarse) / grid.coverage(step / 2, coarse)
    by_width = np.array([_roundness(pixels, width) for width in WIDTHS])
    best, apart = by_width.max(axis=0), round(np.sqrt(areas.min()) / step / 10) | 3
    tops = (best > 0) & (best == ndimage.maximum_filter(best, apart))
    ranked = np.sort(best[tops])[::-1][: int(SPARE * grid.width * grid.height * sum(1 / areas)) + 1]
    ground = max(ranked.min(initial=1), TRACE * ranked.max(initial=0))
    sure = tops * np.clip((best / ground - 1) / SURE, 0, 1)
    dots = Residual(ndimage.gaussian_filter(sure, WIDTHS[1]).astype(np.float32), None, coarse)
    return sure, step * np.take(WIDTHS, by_width.argmax(axis=0)), dots


def _roundness(pixels: NDArray, width: float) -> NDArray[np.float32]:
    """The lesser downward curvature, which is nothing along an edge or a ring."""
    yy, xy, xx = (ndimage.gaussian_filter(pixels, width, order=(2 - n, n)) for n in range(3))
    return width**2 * (-(xx + yy) / 2 - np.hypot((xx - yy) / 2, xy))


def _indexed(
    spots: NDArray, odds: NDArray, anchor: complex, told: NDArray
) -> tuple[NDArray, complex, NDArray]:
    """The lattice through an anchor, grown outwards, and each spot's log-likelihood of lying on it.

    `odds` are against a spot's being there by chance, a square pixel.
    """
    scatter, start = SCATTER * np.sqrt(abs(cross(*told))), np.array([anchor, *told])
    prior = np.diag(1 / np.array([scatter, *ERROR * abs(told)]) ** 2)
    fit, covariance = start, np.linalg.inv(prior)
    for _ in range(8):
        orders = np.rint(dot((spots - fit[0])[:, None], reciprocal(fit[1:])))
        design = np.column_stack([np.ones(len(spots)), orders])
        variance = scatter**2 + np.sum(design @ covariance * design, axis=1)
        ratio = odds * np.exp(-(abs(spots - design @ fit) ** 2) / (2 * variance)) / variance
        ratio *= SHOWING / (2 * np.pi)
        weighted = design.T * (ratio / (1 + ratio)) ** 2 / scatter**2
        covariance = np.linalg.inv(weighted @ design + prior)
        fit = covariance @ (weighted @ spots + prior @ start)
    return np.log1p(ratio), fit[0], fit[1:]


def _evidence(orders: NDArray, gain: NDArray, most_sites: float) -> float:
    """The log-likelihood in the best disc round the middle, where each site without a spot counts
    against it. Spots in one row fix no lattice."""
    own = orders[gain > 1]
    if len(own) < 3 or np.linalg.svd(own, compute_uv=False)[1] < 1 / 2:
        return 0
    distance = np.hypot(*orders.T)
    ranked = np.argsort(distance)
    sites = np.minimum(np.pi * distance[ranked] ** 2, most_sites)
    return float(np.max(np.cumsum(gain[ranked]) - SHOWING * sites))
