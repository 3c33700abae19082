"""The metric d_L on the lattice space (section 4 of the paper).

It is the shortest of the direct path D and eight paths through E, the lattices with |ρ| = 1, where
the basis can flip at no cost. Each end of a path either stays where it is, moves to E, or moves to
E and flips:

                     second stays    moves    moves and flips
    first stays           D           D1           D2
    moves                 D3          D4           D5
    moves and flips       D6          D7           D8

A move without a flip is a detour, as D obeys the triangle inequality: D1, D3 and D4 are never
shorter than D, nor D5 than D2, nor D7 than D6. The corners therefore give the minimum of all nine.

These paths hold β fixed on the way to E, so d_L is only nearly a metric (see docs/paper.md).
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisa_stages.errors import LisaError
from lisa_stages.geometry.equivalence import canonical
from lisa_stages.geometry.lattice import Lattice, poincare_distance

Values = NDArray[np.float64]

# The paper's weight of a squared length against a squared angle.
PAPER_WEIGHT = 0.05

_ARC = (np.pi / 3, 2 * np.pi / 3)  # the angles φ of E
# A path can have several local minima along the arc, so each of these parts is searched alone.
_ARC_PARTS = 4
# Each step tries so many angles each side of the best so far, for paths of one flip and of two,
# and the next looks between its neighbours. Wide steps are few, but two flips cost their square.
_ANGLES_A_SIDE = {1: 8, 2: 2}
_FINEST_ANGLE = 1e-10
# The most that a path's length changes with φ: 2/√3 for the move, √(4/3 + 1) for the crossing.
_STEEPEST = 2.7
# Pairs searched at a time, which keeps the arrays in the cache.
_BATCH = 1024


class _Descriptors(NamedTuple):
    """Many lattices: β = length·exp(i·angle) and ρ = x + iy."""

    length: Values
    angle: Values
    x: Values
    y: Values

    def take(self, index: object) -> _Descriptors:
        return _Descriptors(*(values[index] for values in self))  # type: ignore[call-overload]


def lattice_distance(a: Lattice, b: Lattice, w: float = PAPER_WEIGHT) -> float:
    """He & Kang's distance between two lattices.

    `w` weighs the squared difference of the lengths |β| against that of their angles in radians,
    so the value depends on the unit of length. The paper's w = 0.05 is meant for pixels.
    """
    return float(_distances(_describe([a]), _describe([b]), _weight(w))[0])


def distance_matrix(
    lattices: Iterable[Lattice], others: Iterable[Lattice] | None = None, w: float = PAPER_WEIGHT
) -> Values:
    """`lattice_distance` from each of `lattices` to each of `others`, or to one another."""
    w = _weight(w)
    first = _describe(lattices)
    second = first if others is None else _describe(others)
    matrix = np.zeros((len(first.x), len(second.x)))
    rows, columns = np.triu_indices(len(matrix), 1) if others is None else np.nonzero(matrix == 0)
    for start in range(0, len(rows), _BATCH):
        row, column = rows[start : start + _BATCH], columns[start : start + _BATCH]
        matrix[row, column] = _distances(first.take(row), second.take(column), w)
    return matrix + matrix.T if others is None else matrix


def _scale_distance(a: _Descriptors, b: _Descriptors, w: float) -> Values:
    """d_K, for which β and −β are the same."""
    turn = a.angle - b.angle
    turn = turn - np.pi * np.rint(turn / np.pi)
    return np.sqrt(w * (a.length - b.length) ** 2 + (1 - w) * turn**2)


def _shape_distance(a: _Descriptors, b: _Descriptors) -> Values:
    """d_P, for which ρ and ρ ± 1 are the same."""
    across = a.x - b.x
    return poincare_distance(across - np.rint(across), a.y, b.y)


def _direct(a: _Descriptors, b: _Descriptors, w: float) -> Values:
    """D."""
    return np.sqrt(_scale_distance(a, b, w) ** 2 + _shape_distance(a, b) ** 2)


def _flip(a: _Descriptors, phi: Values) -> tuple[Values, _Descriptors]:
    """The length of the move to (β, exp iφ), and that lattice as (β exp iφ, −exp −iφ)."""
    x, y = np.cos(phi), np.sin(phi)
    move = _shape_distance(a, _Descriptors(a.length, a.angle, x, y))
    return move, _Descriptors(a.length, a.angle + phi, -x, y)


def _path(a: _Descriptors, b: _Descriptors, w: float, angles: list[Values]) -> Values:
    """D6 for one angle φ, at which `a` flips; D8 for a second, at which `b` flips as well."""
    moves, a = _flip(a, angles[0])
    if len(angles) == 2:
        move, b = _flip(b, angles[1])
        moves = moves + move
    return moves + _direct(a, b, w)


def _distances(a: _Descriptors, b: _Descriptors, w: float) -> Values:
    shortest = _direct(a, b, w)
    _shorten(shortest, a, b, w, flips=1)  # D6
    _shorten(shortest, b, a, w, flips=1)  # D2
    _shorten(shortest, a, b, w, flips=2)  # D8
    return shortest


def _shorten(shortest: Values, a: _Descriptors, b: _Descriptors, w: float, flips: int) -> None:
    """Lower `shortest` wherever a path with this many flips is shorter at some angles."""
    # No path is shorter than its climbs down to E and the difference in length.
    least = sum(_distance_to_arc(end) for end in (a, b)[:flips])
    hopeful = np.flatnonzero(least + np.sqrt(w) * abs(a.length - b.length) < shortest)
    reach = (_ARC[1] - _ARC[0]) / _ARC_PARTS / 2
    middles = _ARC[0] + reach * np.arange(1, 2 * _ARC_PARTS, 2)
    starts = np.array(list(product(middles, repeat=flips))).T
    stencil = np.linspace(-1, 1, 2 * _ANGLES_A_SIDE[flips] + 1)
    offsets = np.array(list(product(stencil, repeat=flips))).T
    pairs, best = np.repeat(hopeful, starts.shape[1]), np.tile(starts, len(hopeful))
    while len(pairs) and reach > _FINEST_ANGLE:
        # Each angle has an axis of its own, so that only the crossing costs the whole grid.
        tried = np.clip(best[:, None] + reach * stencil[:, None], *_ARC)
        angles = [tried[0][:, None], *tried[1:]]
        lengths = _path(a.take(pairs), b.take(pairs), w, angles).reshape(-1, len(pairs))
        lowest = lengths.min(axis=0)
        best = np.clip(best + reach * offsets[:, lengths.argmin(axis=0)], *_ARC)
        np.minimum.at(shortest, pairs, lowest)
        reach /= _ANGLES_A_SIDE[flips]
        alive = lowest - flips * _STEEPEST * reach / 2 < shortest[pairs]
        pairs, best = pairs[alive], best[:, alive]


def _distance_to_arc(a: _Descriptors) -> Values:
    return np.arcsinh((a.x**2 + a.y**2 - 1) / (2 * a.y))


def _describe(lattices: Iterable[Lattice]) -> _Descriptors:
    """Canonical descriptors, so that a distance cannot depend on the basis that was given."""
    bases = []
    for lattice in lattices:
        if not isinstance(lattice, Lattice):
            raise LisaError(f"{lattice!r} is not a lattice; make one with Lattice(b1, b2)")
        bases.append(canonical(lattice))
    beta = np.array([each.beta for each in bases], complex)
    rho = np.array([each.rho for each in bases], complex)
    return _Descriptors(abs(beta), np.angle(beta), rho.real, rho.imag)


def _weight(w: float) -> float:
    if not 0 <= w <= 1:
        raise LisaError(f"w is {w}; give a weight from 0 (angles only) to 1 (lengths only)")
    return w
