"""The plane group of an averaged cell: the largest whose every operation fits within the noise.

An operation takes the place x in the cell to W·x + t. It is a symmetry if the coefficient of each
reflection h·W is that of h, turned by 2π·h·t. Working on indices undoes any even distortion.
Libraries such as spglib take a list of atoms and a distance, and know no noise or grey levels.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.symmetry.averaged_cell import SIDE, AveragedCell

# On a minimal basis, every symmetry of a lattice is among these.
_MATRICES = np.array(
    [
        [[a, b], [c, d]]
        for a, b, c, d in product((-1, 0, 1), repeat=4)
        if (a * d - b * c == 1 and abs(a + d) < 2) or (a * d - b * c == -1 and a + d == 0)
    ]
    + [[[-1, 0], [0, -1]]]
)
# A turn's order follows from its trace, from −2 to 2. Mirrors get 0.
_ORDER_BY_TRACE = np.array([2, 3, 4, 6, 1])
_ORDERS = _ORDER_BY_TRACE[np.trace(_MATRICES, axis1=1, axis2=2) + 2]
_ORDERS[np.linalg.det(_MATRICES) < 0] = 0
# An operation may shear the lattice this much, which a scan's distortion accounts for.
_SCAN_DISTORTION = 0.06
# Distortion, astigmatism and tilt change equivalent reflections' amplitudes by up to this share.
_UNEVEN_AMPLITUDES = 0.2
# Beyond that and the noise, an operation may change this share of the cell's contrast.
_ASYMMETRY = 0.12
# Aberrations spoil every operation a little, so one may also misfit so many times as much as the
# best. That holds up to the second share; no group is named from there to the third.
_BEYOND_BEST, _MOST_ABERRATION, _CLEARLY_BROKEN = 2, 0.35, 0.4
# Misfit counts from so many standard deviations of what noise gives.
_SIGNIFICANT = 3
# No group is named if noise would hide a change of this share of the contrast.
_MOST_HIDDEN = 0.3
# Nor is one if these allowances, so many times wider, would give another.
_MARGIN = 1.5


def plane_group(cell: AveragedCell, b1: complex, b2: complex) -> str | None:
    """The full symbol, or None if noise leaves it open. The basis is that on the specimen."""
    count = len(cell.reflections)
    if count < 2 or np.linalg.matrix_rank(cell.reflections) < 2:
        return None
    power = (abs(cell.at(cell.reflections)) ** 2).sum()
    # Each reflection's difference from its image has twice the variance of one.
    usual_noise = 2 * cell.noise**2 * count / power
    most_noise = usual_noise * (1 + _SIGNIFICANT / np.sqrt(count))
    if most_noise > _MOST_HIDDEN**2:
        return None
    maps = LinearMap.between(b1, b2, *(np.array([b1, b2]) @ _MATRICES).T)
    shears = np.minimum(abs(maps.p), abs(maps.q)) / _SCAN_DISTORTION
    near = shears <= _MARGIN
    matrices, orders = _MATRICES[near], _ORDERS[near]
    shifts, changes = _fit_operations(cell, matrices)
    least = np.sqrt(max(changes.min() / power - usual_noise, 0))
    allowed = max(_ASYMMETRY, _BEYOND_BEST * least)
    if allowed > _MOST_ABERRATION:
        return "p1" if least > _CLEARLY_BROKEN else None
    misfits = np.sqrt(np.maximum(changes / power - most_noise, 0)) / allowed
    misfits = np.maximum(misfits, shears[near])

    def largest_group(limit: float) -> str:
        fitting = np.where(misfits <= limit, misfits, np.inf)
        turns = orders[orders > 0].tolist()
        broken = orders[(orders > 0) & (misfits > limit)].tolist()
        order = max(n for n in (1, *turns) if all(n % each for each in broken))
        mirrors = _mirrors_of(order, matrices, orders, fitting)
        return _symbol(order, matrices[mirrors], shifts[mirrors])

    group = largest_group(1)
    doubtful = ((misfits > 1) & (misfits <= _MARGIN)).any()
    return None if doubtful and largest_group(_MARGIN) != group else group


def _fit_operations(cell: AveragedCell, matrices: NDArray) -> tuple[NDArray, NDArray]:
    """For each W, the t that fits best, and the power of the change that it still makes."""
    indices = cell.reflections
    own, images = cell.at(indices), cell.at(indices @ matrices)
    products = own * images.conj()
    trials = np.arange(SIDE) / SIDE
    along_u, along_v = np.exp(2j * np.pi * trials).astype("c8")[
        indices.T[:, :, None] * np.arange(SIDE) % SIDE
    ]
    agreement = ((along_u.T * products[:, None].astype("c8")) @ along_v).real
    best = agreement.reshape(len(matrices), -1).argmax(axis=1)
    shifts = trials[np.column_stack(np.divmod(best, SIDE))]

    def turns() -> NDArray:
        return np.angle(products * np.exp(2j * np.pi * shifts @ indices.T))

    weighted = abs(products)[:, None] * indices.T
    slopes = np.linalg.pinv(weighted @ indices) @ weighted @ turns()[..., None]
    shifts -= slopes[..., 0] / (2 * np.pi)
    first, second = abs(own), abs(images)
    uneven = np.maximum(abs(first - second) - _UNEVEN_AMPLITUDES * (first + second) / 2, 0)
    return shifts, (uneven**2 + 2 * first * second * (1 - np.cos(turns()))).sum(axis=1)


def _mirrors_of(order: int, matrices: NDArray, orders: NDArray, misfits: NDArray) -> NDArray:
    """The best full set of mirrors that goes with a turn of this order, or none."""
    mirrors = np.flatnonzero(orders == 0)
    # Two mirrors make a turn. They belong to one group if its order divides this one.
    traces = np.einsum("aij,bji->ab", matrices[mirrors], matrices[mirrors])
    sets = [mirrors[together] for together in order % _ORDER_BY_TRACE[traces + 2] == 0]
    whole = [each for each in sets if len(each) == order and np.isfinite(misfits[each]).all()]
    return min(whole, key=lambda each: misfits[each].sum(), default=np.empty(0, int))


def _symbol(order: int, mirrors: NDArray, shifts: NDArray) -> str:
    if not len(mirrors):
        return f"p{order}"
    if order == 3:
        along_an_edge = (mirrors[:, :, 0] == [1, 0]).all(axis=1).any()
        return "p31m" if along_an_edge else "p3m1"
    # Across a centred cell mirrors and glides alternate. Across a primitive one, an operation done
    # twice moves by an odd number of cells if it is a glide.
    identity = np.eye(2, dtype=int)
    primitive = ((mirrors - identity) % 2 == 0).all(axis=(1, 2))
    twice = np.rint((mirrors + identity) @ shifts[..., None])
    glides = np.count_nonzero(primitive & (twice % 2).any(axis=(1, 2)))
    if order > 2:
        return "p6mm" if order == 6 else "p4gm" if glides else "p4mm"
    if not primitive.all():
        return "cm" if order == 1 else "c2mm"
    return (("pm", "pg") if order == 1 else ("p2mm", "p2mg", "p2gg"))[glides]
