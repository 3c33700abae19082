"""The standard errors of fitted dots, from the noise that the fit leaves around each.

The fit takes up the noise that moves a dot, which is its sum under z·G, where z = u + iv. The sums
under z²·G and z³·G are left whole. Their variances and that under z·G form a geometric series,
both for noise that was blurred and for shot noise that peaks on the dot, so the two give the third.
"""

from __future__ import annotations

from dataclasses import dataclass
from math import comb, factorial

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.measuring.jitter import line_jitter
from lisa_stages.analysis.measuring.model import RIDGE, Model
from lisa_stages.analysis.neighbours import local_means, search_tree
from lisa_stages.common.compiled import compiled
from lisa_stages.common.crystal import as_pairs, as_points

_ORDERS = (2, 3, 4)
# The noise, and a shape that neighbouring dots share, are averaged over so many cells.
_WINDOW_CELLS = 2.5
# A stray particle or a scratch counts as no more than this many times the layer's median variance.
_LOUDEST = 12
# What is louder is that dot's own. A step in the ground, the worst of such things, moves it by so
# many times the variance that it leaves in the higher orders.
_STEP = 6
# Among few dots the noise is taken to be white, as if so many more had shown that.
_WHITE_DOTS = 40
# The series falls by a half at most under any blur that leaves the dots this sharp. Sharpening
# makes it rise.
_RATIOS = (0.7, 2.5)
# A patch cuts the higher orders short, which draws them together: the step from the second to the
# first is so many times that from the third.
_CUT_SHORT = 1.25
# Noise that runs along the scan lines is mostly on one axis, and never wholly.
_MOST_ANISOTROPY = 0.6
# A dot is solved for together with so many of its nearest neighbours, within so many widths.
_NEIGHBOURS, _COUPLED_WIDTHS = 3, 4.5
# Neighbours' fits leave at least this share of the noise around a dot.
_LEAST_LEFT = 0.3
# A layer's own scatter is known from so many dots.
_FEWEST_TO_SCATTER = 30


@dataclass(frozen=True)
class Errors:
    """Arrays have a value for each dot."""

    position: NDArray[np.complexfloating]  # of x, plus i times that of y, in the input's pixels
    height: NDArray[np.float64]
    variance: NDArray[np.float64]  # of white noise that would disturb its shape as much
    lopsidedness: NDArray[np.complex128]  # its misfit under z³·G, noise included
    jitter: float  # the part of a position's error that it shares with all dots on its scan lines


def standard_errors(
    model: Model, shifts: NDArray, free: NDArray[np.bool_], layers: list[slice], cells: list[float]
) -> Errors:
    """`layers` are runs of dots that are alike, on cells of these sizes.

    `shifts` are the dots' own, from where their crystal's smooth field puts them.
    """
    dots = model.dots
    gaps, others = _neighbours(dots)
    modes = _shape_modes(dots, model.residual)
    lopsidedness = modes[1].copy()
    left = _left_by_neighbours(gaps, free[others])
    weights = np.minimum(dots.seen, 1) ** 2 + 1e-6
    loud = np.zeros(len(dots))
    for layer, cell in zip(layers, cells, strict=True):
        own = dots.points[layer], modes[:, layer], weights[layer]
        modes[:, layer], loud[layer] = _scatter(*own, cell)
    modes /= np.sqrt(left)
    ratio, anisotropy = _spectrum(modes, weights, layers)
    energy = (abs(modes[0]) ** 2 + ratio * abs(modes[1]) ** 2) / 2
    variance = np.full(len(dots), np.nan)
    for layer, cell in zip(layers, cells, strict=True):
        if len(points := dots.points[layer]) > 1:
            window = _WINDOW_CELLS * cell
            (variance[layer],) = local_means(points, [energy[layer]], weights[layer], window)
    ratio **= _CUT_SHORT
    alone = np.einsum("nii->in", np.linalg.inv(dots.information))
    alone *= variance * ratio + _STEP * loud
    height, across, down = alone * _crowding(gaps, free, free[others])
    shift = np.sqrt(across * (1 + anisotropy)) + 1j * np.sqrt(down * (1 - anisotropy))
    size = np.where(free & (model.heights > 0), model.heights, np.nan)
    position = dots.in_pixels(shift * (1 / size))
    jitter = line_jitter(model)
    x, y = np.hypot(position.real, jitter.real), np.hypot(position.imag, jitter.imag)
    errors = np.array([x, y, np.sqrt(height * ratio)])
    for layer, cell in zip(layers, cells, strict=True):
        for own, values in zip(errors, (shifts.real, shifts.imag, model.heights), strict=True):
            own[layer] = _within_scatter(own[layer], values[layer], dots.points[layer], cell)
    return Errors(as_points(errors[:2].T), errors[2], variance, lopsidedness, abs(jitter))


def _within_scatter(errors: NDArray, values: NDArray, points: NDArray, cell: float) -> NDArray:
    """One layer's errors, scaled down if its values scatter less than those say.

    A scan's jitter, for one, roughens a dot far more than it changes its height.
    """
    known = np.isfinite(errors) & (errors > 0)
    if (count := np.count_nonzero(known)) < _FEWEST_TO_SCATTER:
        return errors
    own, weights = values[known], np.minimum(np.median(errors[known]) / errors[known], 1) ** 2
    (around,) = local_means(points[known], [own], weights, _WINDOW_CELLS * cell)
    scores = abs(own - around) / errors[known]
    # True differences between sites, such as dopants, are outliers here.
    scatter = np.sqrt(np.mean(np.minimum(scores**2, _LOUDEST * np.median(scores**2) * 2)))
    return errors * min(scatter * (1 + 2 / np.sqrt(count)), 1)


def _shape_modes(dots: Gaussians, residual: NDArray) -> NDArray[np.complex128]:
    """The sums under zⁿ·G for each of the orders, scaled to the variance of white noise."""
    orders = np.arange(max(_ORDERS) + 1)
    sums, norms = dots.moments(residual, orders), dots.moments(None, 2 * orders, 2)
    return np.array(
        [
            sum(comb(n, k) * 1j**k * sums[:, k, n - k] for k in range(n + 1))
            / np.sqrt(sum(comb(n, k) * norms[:, k, n - k] for k in range(n + 1)) + 1e-12)
            for n in _ORDERS
        ]
    )


def _scatter(
    points: NDArray, modes: NDArray, weights: NDArray, cell: float
) -> tuple[NDArray, NDArray]:
    """One layer's modes less their local mean, since what its columns have in common is no noise;
    and for each dot, the variance that was too loud to count among them."""
    if len(points) < 2:
        return 0 * modes, np.zeros(len(points))
    modes = modes - local_means(points, modes, weights, _WINDOW_CELLS * cell)
    sharing = min(len(points), 8 / 3 * np.pi * _WINDOW_CELLS**2)
    energies = abs(modes) ** 2
    limits = _LOUDEST * np.median(energies, axis=1, keepdims=True) + np.finfo(np.float32).tiny
    kept = np.sqrt(limits / np.maximum(energies, limits) * sharing / (sharing - 1))
    return modes * kept, np.maximum(energies - limits, 0).max(axis=0)


def _spectrum(modes: NDArray, weights: NDArray, layers: list[slice]) -> tuple[float, float]:
    """The ratio of the series, and the share by which x is noisier than the mean of x and y."""
    second, third = abs(modes[:2]) ** 2
    weights = weights.copy()
    for layer in layers:
        if total := weights[layer] @ (second + third)[layer]:
            weights[layer] *= 2 * weights[layer].sum() / total
    # Orders two apart are correlated as far as the noise differs between the axes.
    skew = -(weights @ (modes[2] * np.conj(modes[0]))).real
    ratio, skew = np.array([weights @ second + _WHITE_DOTS, skew]) / (weights @ third + _WHITE_DOTS)
    return float(np.clip(ratio, *_RATIOS)), float(
        np.clip(skew, -_MOST_ANISOTROPY, _MOST_ANISOTROPY)
    )


def _neighbours(dots: Gaussians) -> tuple[NDArray[np.complex128], NDArray[np.intp]]:
    """By dot and neighbour: the step to it in widths, very long if there is none, and its index."""
    reach = _COUPLED_WIDTHS * dots.spreads.max(initial=0)
    _, others = search_tree(dots.points).query(
        as_pairs(dots.points), np.arange(2, _NEIGHBOURS + 2), distance_upper_bound=reach
    )
    absent = others == len(dots)
    others[absent] = 0
    steps = dots.points[others] - dots.points[:, None]
    down, across = (dots.spreads[:, others] + dots.spreads[:, :, None]) / 2
    far = 100 * np.arange(1, _NEIGHBOURS + 1)
    return np.where(absent, far, steps.real / across + 1j * steps.imag / down), others


def _left_by_neighbours(gaps: NDArray, free: NDArray) -> NDArray[np.float64]:
    """The share of each order's variance that the neighbours' heights and leans do not take."""
    t = abs(gaps) ** 2 / 4
    taken = [
        np.exp(-2 * t) / factorial(n) * t ** (n - 1) * (t + free * ((n - t) ** 2 + t * t))
        for n in _ORDERS
    ]
    return np.maximum(1 - np.sum(taken, axis=2), _LEAST_LEFT)


def _crowding(gaps: NDArray, free: NDArray, others_free: NDArray) -> NDArray[np.float64]:
    """How many times its neighbours raise the variance of each dot's height and two leans."""
    factors = np.ones((3, len(gaps)))
    crowded = abs(gaps[:, 0]) < _COUPLED_WIDTHS
    places = np.column_stack([np.zeros(len(gaps)), gaps])[crowded] / np.sqrt(2)
    moves = np.column_stack([free, others_free])[crowded]
    factors[:, crowded] = (1 + RIDGE) * _first_variances(places, moves, 1 + RIDGE).T
    return factors


@compiled
def _first_variances(places: NDArray, moves: NDArray, diagonal: float) -> NDArray[np.float64]:
    """Those of the first dot of each group, from the overlaps of G, √2·u·G and √2·v·G."""
    count = places.shape[1]
    variances, normal = np.empty((len(places), 3)), np.empty((3 * count, 3 * count))
    for group in range(len(places)):
        for one in range(count):
            for other in range(one + 1):
                step = places[group, other] - places[group, one]
                overlap = np.exp(-min(step.real**2 + step.imag**2, 60) / 2)
                terms = 1.0, step.real, step.imag
                for a in range(3):
                    for b in range(3):
                        value = terms[a] * (-terms[b] if b else 1) + (a == b > 0)
                        fitted = (a == 0 or moves[group, one]) and (b == 0 or moves[group, other])
                        normal[3 * one + a, 3 * other + b] = value * overlap * fitted
        for a in range(3 * count):
            normal[a, a] = diagonal
        # The neighbours are eliminated, last first, which leaves the dot's own three unknowns.
        for last in range(3 * count - 1, 2, -1):
            for a in range(last):
                share = normal[last, a] / normal[last, last]
                for b in range(a + 1):
                    normal[a, b] -= share * normal[last, b]
        hh, uu, vv = normal[0, 0], normal[1, 1], normal[2, 2]
        hu, hv, uv = normal[1, 0], normal[2, 0], normal[2, 1]
        determinant = hh * uu * vv + 2 * hu * hv * uv - hh * uv**2 - uu * hv**2 - vv * hu**2
        variances[group, 0] = (uu * vv - uv**2) / determinant
        variances[group, 1] = (hh * vv - hv**2) / determinant
        variances[group, 2] = (hh * uu - hu**2) / determinant
    return variances
