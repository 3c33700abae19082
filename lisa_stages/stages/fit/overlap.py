"""All layers fitted at once as particles in real space.

Harmonics cannot part layers that share reflections, and are biased where layers do not add.
Particles can, so where they explain the pixels better, their lattices and sites are taken.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.stages.fit.dots import DotFit, Dots, dot_image, fit_dots
from lisa_stages.stages.fit.reflections import visible_orders
from lisa_stages.stages.fit.regions import with_rim
from lisa_stages.stages.fit.sites import distinct, sites_of
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.signal.grid import Grid

# The fit sees this many patches a side, each of this many samples a side.
PATCHES, PATCH_SAMPLES = 9, 12
# Particles must leave at most this share of the harmonics' misfit. They see few of the pixels,
# so in a draw the harmonics are the more precise.
BETTER = 0.75


def fit_together(
    image: NDArray, residual: Residual, patterns: list[Pattern]
) -> tuple[list[Pattern], float] | None:
    """The patterns from the joint fit, and its opacity; None if it is no more exact."""
    sites = [sites_of(each) for each in patterns]
    grid = residual.grid
    rows, columns = _patches(residual, min(each.width for each in sites))
    if not len(rows):
        return None
    points = (grid.x[columns] + 1j * grid.y[rows]).ravel()
    levers = _levers(points, grid).astype(np.float32)
    # The fields have taken up some of the overlap, so the fit starts from the rigid lattices.
    crystals = [_dots(*each, points) for each in zip(patterns, sites, strict=True)]
    fit = fit_dots(image[rows, columns], crystals, 0.5, levers)
    pruned = [replace(each, sites=distinct(each.sites, each.basis)) for each in fit.crystals]
    if _count(pruned) < _count(fit.crystals):
        fit = fit_dots(image[rows, columns], pruned, fit.opacity, levers)

    left = residual.pixels[rows, columns].var(axis=1)
    if _typical(fit) > BETTER * np.mean(np.sqrt(left)) ** 2:
        return None
    pairs = zip(patterns, fit.crystals, strict=True)
    return [_pattern(*each, fit.opacity, grid) for each in pairs], fit.opacity


def _count(crystals: list[Dots]) -> int:
    return sum(len(each.sites.height) for each in crystals)


def _typical(fit: DotFit) -> float:
    return float(np.mean(fit.misfit.std(axis=1)) ** 2)


def _patches(residual: Residual, width: float) -> tuple[NDArray, NDArray]:
    """Rows and columns, by (patch, sample), of wholly valid patches spread over the frame."""
    grid = residual.grid
    stride = int(np.clip(width / grid.dx, 1, max(min(grid.shape) // PATCH_SAMPLES, 1)))
    steps = np.arange(min(PATCH_SAMPLES, *grid.shape)) * stride
    down, across = (
        np.linspace(0, length - 1 - steps[-1], PATCHES).astype(int)[:, None] + steps
        for length in grid.shape
    )
    rows, columns = (
        each.reshape(PATCHES**2, -1)
        for each in np.broadcast_arrays(down[:, None, :, None], across[None, :, None, :])
    )
    if residual.valid is None:
        return rows, columns
    whole = residual.valid[rows, columns].all(axis=1)
    return rows[whole], columns[whole]


def _levers(points: NDArray, grid: Grid) -> NDArray:
    offset = (points - grid.centre) / grid.width
    return np.array([offset.real, offset.imag])


def _dots(pattern: Pattern, sites: Sites, points: NDArray) -> Dots:
    phase = (pattern.rigid_phase(points) % 1).astype(np.float32)
    return Dots(
        pattern.basis, phase, pattern.covers(points).astype(np.float32), sites, np.zeros((2, 2))
    )


def _pattern(pattern: Pattern, dots: Dots, opacity: float, grid: Grid) -> Pattern:
    """The pattern on the fitted lattice, even, and with the harmonics of its particles."""
    # Those that it had lost to another crystal's reflections come back.
    points, orders = pattern.nodes.points, visible_orders(pattern, grid)
    size, variance = 2 * abs(orders).max() + 8, np.full(len(orders), np.median(pattern.variance))
    phase = pattern.rigid_phase(points) + np.tensordot(dots.slope, _levers(points, grid), 1)
    within = np.indices((size, size), np.float32).reshape(2, -1) / size
    cell = dot_image(replace(dots, phase=within, presence=1.0), opacity).reshape(size, size)
    harmonics = fft.fft2(cell, norm="forward")[tuple(orders.T)].astype(complex)
    core = ~with_rim(with_rim(~pattern.region & (pattern.amplitude < 0.5)))
    amplitude = np.where(core, np.float32(1), pattern.amplitude)
    return replace(
        pattern,
        phase=phase,
        amplitude=amplitude,
        orders=orders,
        harmonics=harmonics,
        variance=variance,
        sites=distinct(dots.sites, dots.basis),
    )
