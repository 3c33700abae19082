"""Told sites in a crystal's averaged cell: so many of them, or those at given places."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.fit.dots import DotFit, Dots, fit_dots
from lisa_stages.stages.fit.sites import sites_of
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.vectors import phasor

# A site that the image does not show keeps this share of the brightest one's height.
TRACE = 1e-3


def counted_sites(pattern: Pattern, count: int) -> Sites:
    """The most prominent ones, and then one at a time where most of the cell is unexplained."""
    sites = sites_of(pattern)
    while len(sites.height) < count:
        fit = _fitted(pattern, sites)
        missing, places = fit.misfit[0], fit.crystals[0].phase.T
        distance = _distances(places[:, None], sites.position, pattern).min(axis=1)
        best = np.where(distance >= min(sites.width, distance.max()), missing, -np.inf).argmax()
        height = np.append(sites.height, max(missing[best], TRACE * sites.height.max()))
        sites = _refined(
            pattern, Sites(np.vstack([sites.position, places[best]]), height, sites.width)
        )
    ranked = np.argsort(-sites.height, kind="stable")[:count]
    return Sites(sites.position[ranked], sites.height[ranked], sites.width)


def placed_sites(pattern: Pattern, told: Sites) -> tuple[Sites, float]:
    """The told places in their order, moved as one onto the cell; and how well they match it."""
    width = told.width * np.sqrt(pattern.lattice.area) or sites_of(pattern).width
    drawn = pattern.particle_harmonics(width) * (
        phasor(-pattern.orders @ told.position.T) @ told.height
    )
    match = replace(pattern, harmonics=pattern.harmonics * drawn.conj()).cell(_size(pattern) * 4)
    shift = np.divide(np.unravel_index(match.argmax(), match.shape), len(match))
    start = Sites(told.position + shift, (told.height + TRACE) * pattern.height, float(width))
    return _refined(pattern, start), float(match.max())


def _refined(pattern: Pattern, start: Sites) -> Sites:
    """A site that the fit would put out, or carry off to another's place, stays where it was."""
    sites = _fitted(pattern, start).crystals[0].sites
    gaps = _distances(start.position[:, None], start.position, pattern)
    room = np.where(gaps > 0, gaps, abs(pattern.lattice.b1)).min(axis=1) / 2
    top = sites.height.max() or pattern.height
    kept = (_distances(sites.position, start.position, pattern) < room) & (sites.height > 0)
    position = np.where(kept[:, None], sites.position, start.position)
    return Sites(position % 1, np.where(kept, sites.height, 0).clip(TRACE * top), sites.width)


def _fitted(pattern: Pattern, sites: Sites) -> DotFit:
    size = _size(pattern)
    phase = np.indices((size, size), np.float32).reshape(2, -1) / np.float32(size)
    dots = Dots(pattern.basis, phase, 1.0, sites, np.zeros((2, 0)))
    return fit_dots(pattern.cell(size).reshape(1, -1), [dots], 0.0, levers=phase[:0])


def _size(pattern: Pattern) -> int:
    return max(5 * int(abs(pattern.orders).max()) // 2 + 3, 20)


def _distances(first: NDArray, second: NDArray, pattern: Pattern) -> NDArray[np.float64]:
    apart = first - second
    return abs((apart - np.rint(apart)) @ pattern.basis)
