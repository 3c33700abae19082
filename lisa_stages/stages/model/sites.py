"""The sites of a crystal, from its averaged cell."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.stages.model.dots import DotFit, Dots, fit_dots
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.grid import phasor

# A site has at least this share of the brightest one's height. Below it lie ringing, the tails
# of the probe and the marks that other layers leave.
DIMMEST = 0.12
# The same, roughly, once the grey levels are logarithms.
DIMMEST_IF_LOGARITHMIC = 0.5
# A maximum must rise above its saddle by this share of the cell's range, and above the noise.
PROMINENCE, PROMINENCE_SIGMAS = 0.04, 4.0
# A site without a maximum of its own must cut the misfit by this factor...
HIDDEN_GAIN = 6.0
# ...and lie this many widths from the others, since closer pairs look like one oval particle.
CLOSEST = 1.7
# Sites below this share of the brightest must cut the misfit by this factor: a halo has maxima too.
FAINT, FAINT_GAIN = 0.3, 1.7
# If round particles leave this share of the cell's variance, its maxima are the structure of one
# particle, such as a ring, and not sites.
NOT_PARTICLES = 0.15
MOST_SITES = 24


@lru_cache(maxsize=32)
def find_sites(pattern: Pattern) -> Sites:
    """The prominent maxima, fitted as particles, and then those that hide in their flanks."""
    size = int(np.clip(3 * abs(pattern.orders).max(), 20, 64))
    cell = pattern.cell(size)
    noise = float(np.sqrt(2 * pattern.variance.sum()))
    tops = _prominent_maxima(cell, max(PROMINENCE * np.ptp(cell), PROMINENCE_SIGMAS * noise))
    height = cell.ravel()[tops] - np.quantile(cell, 0.1)
    bright = height >= DIMMEST * height[0]
    position = np.column_stack(np.divmod(tops, size))[bright] / size
    # The particles' volume, if they are Gaussians on a flat ground.
    volume = (cell.mean() - np.quantile(cell, 0.1)) * pattern.lattice.area
    width = np.sqrt(volume / (2 * np.pi * height[bright].sum()))

    phase = np.indices(cell.shape, np.float32).reshape(2, -1) / size

    def fitted(sites: Sites) -> DotFit:
        dots = Dots(pattern.basis, phase, 1.0, sites, np.zeros((2, 0)))
        return fit_dots(cell.reshape(1, -1), [dots], 0.0, np.zeros((0, cell.size), np.float32))

    fit = fitted(Sites(position, height[bright], float(width)))
    faint = height[bright] < FAINT * height[0]
    if faint.any():
        plainer = fitted(Sites(position[~faint], height[bright][~faint], float(width)))
        # Judged on the reflections that the pixels hold, since a cut-off series rings.
        with_faint, without = (_misfit(each.crystals[0].sites, pattern) for each in (fit, plainer))
        if without < FAINT_GAIN * with_faint + DIMMEST**2 / 4 * pattern.power:
            fit = plainer
    while fit.energy > max(HIDDEN_GAIN / 2 * noise**2, 0.002 * pattern.power):
        sites = fit.crystals[0].sites
        if len(sites.height) >= MOST_SITES:
            break
        richer = fitted(
            Sites(
                np.vstack([sites.position, phase[:, fit.misfit.argmax()]]),
                np.append(sites.height, 2 * fit.misfit.max()),
                0.85 * sites.width,
            )
        )
        more = richer.crystals[0].sites
        apart = len(distinct(more, pattern.basis).height) == len(more.height)
        if not apart or richer.energy * HIDDEN_GAIN > fit.energy:
            break
        fit = richer
    if np.count_nonzero(fit.crystals[0].sites.height) != 1 and fit.energy > NOT_PARTICLES * pattern.power:
        blurred = ndimage.gaussian_filter(cell, size / 8, mode="wrap")
        top = phase[:, [blurred.argmax()]].T.astype(float)
        return Sites(top, np.ptp(cell, keepdims=True)[0].astype(float), 0.2 * abs(pattern.basis).min())
    return distinct(fit.crystals[0].sites, pattern.basis)


def harmonics_of(sites: Sites, pattern: Pattern) -> NDArray[np.complex128]:
    """The harmonics that these particles would give at the pattern's reflections."""
    structure = phasor(-pattern.orders @ sites.position.T) @ sites.height
    return pattern.particle_harmonics(sites.width) * structure


def _misfit(sites: Sites, pattern: Pattern) -> float:
    """The variance that these sites leave, at their best width and height."""
    widths = sites.width * np.linspace(0.7, 1.3, 25)
    model = harmonics_of(replace(sites, width=widths[:, None]), pattern)
    explained = (model.conj() @ pattern.harmonics).real ** 2 / (np.sum(abs(model) ** 2, axis=1) + 1e-30)
    return pattern.power - 2 * float(explained.max())


def distinct(sites: Sites, basis: NDArray, dimmest: float = DIMMEST) -> Sites:
    """Brightest first, without those too dim, or too close to a brighter one, to be sites."""
    ranked = np.argsort(-sites.height, kind="stable")
    position, height = sites.position[ranked], sites.height[ranked]
    apart = position[:, None] - position
    crowded = np.tril(abs((apart - np.rint(apart)) @ basis) < CLOSEST * sites.width, -1)
    kept = (height >= dimmest * height[0]) & ~crowded.any(axis=1)
    return Sites(position[kept] % 1, height[kept], sites.width)


def _prominent_maxima(cell: NDArray, prominence: float) -> NDArray[np.intp]:
    """Flat indices, highest first, of the maxima that rise this far above their saddle."""
    size = len(cell)
    index = np.arange(cell.size).reshape(cell.shape)
    steps = [(i, j) for i in (-1, 0, 1) for j in (-1, 0, 1)]
    around = np.array([np.roll(index, step, (0, 1)).ravel() for step in steps])
    # Ranks break the ties of a symmetric cell.
    rank = np.argsort(np.argsort(cell.ravel(), kind="stable"))
    summit = around[rank[around].argmax(axis=0), index.ravel()]
    for _ in range(size.bit_length() + 1):
        summit = summit[summit]
    tops, basin = np.unique(summit, return_inverse=True)

    values = cell.ravel()
    saddle = np.full((len(tops), len(tops)), -np.inf, np.float32)
    for neighbour in around:
        np.maximum.at(saddle, (basin, basin[neighbour]), np.minimum(values, values[neighbour]))
    for via in range(len(tops)):  # the highest pass on any route
        saddle = np.maximum(saddle, np.minimum(saddle[:, via, None], saddle[via]))
    higher = rank[tops] > rank[tops][:, None]
    tops = tops[values[tops] - np.where(higher, saddle, -np.inf).max(axis=1) > prominence]
    return tops[np.argsort(-rank[tops])][:MOST_SITES]
