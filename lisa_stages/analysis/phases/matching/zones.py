"""The ways in which a phase can be laid on a crystal's lattice, from lengths and angles.

Two of the image's reflections are given every pair of the phase's that has their shape. That
reaches any zone axis, and any projected cell of which the image shows only a part.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.phases.matching.view import View
from lisa_stages.analysis.phases.structures.phase import Phase

# A calibrated image may be out of shape by this share, as half the difference of its stretches.
# Without a size, the match is what measures the distortion, and a drifting scan has the second.
_MOST_DISTORTION, _MOST_UNCALIBRATED = 0.03, 0.06
# The shape is usually off by about this share, with a long tail.
_USUAL_DISTORTION = 0.005
# A limit lies at so many standard errors, and the cell's own error widens it.
_SIGNIFICANT = 3
# An axis makes no image if its two strongest reflections keep a product of 1/400 of their height.
_RAREST = 6.0
# The image's cell goes at most so many times into the projected one.
_MOST_PARTS = 12


@dataclass(frozen=True, eq=False)
class Zone:
    """A phase laid on the image's lattice."""

    phase: Phase
    indices: NDArray[np.intp]  # what the image's reflections (1, 0) and (0, 1) are in the phase
    scale: float  # nm to the view's unit of length
    distortion: float
    cost: float  # of the axis, the size and the shape, as minus the logarithm of a likelihood

    @cached_property
    def cosets(self) -> NDArray[np.float64]:
        """Where the zone has reflections in a cell of the image's, from (0, 0) on."""
        parts = np.gcd.reduce(np.cross(*self.indices))
        steps = np.array(list(product(range(parts), repeat=2)))
        return steps[~(steps @ self.indices % parts).any(axis=1)] / parts

    @cached_property
    def vectors(self) -> NDArray:
        """The image's basis in the bulk, square to the beam."""
        return np.linalg.pinv(self.indices @ self.phase.reciprocal).T


def surprise(error: NDArray | float, usual: float) -> NDArray[np.float64]:
    """Minus the logarithm of Student's density with three degrees of freedom, from its peak."""
    return 2 * np.log1p((error / usual) ** 2 / 3)


def find_zones(view: View, phase: Phase) -> list[Zone]:
    """All whose size and shape are within the limits."""
    seen = view.indices[view.anchors] @ view.reciprocal
    slack = _SIGNIFICANT * view.error
    shape_limit = slack + (_MOST_DISTORTION if view.tolerance else _MOST_UNCALIBRATED)
    size_limit = slack + view.tolerance if view.tolerance else np.inf
    lengths = np.linalg.norm(phase.waves, axis=1)
    near = abs(np.log(lengths / abs(seen[:, None]))) < size_limit + shape_limit
    first, second = phase.distinct[near[0, phase.distinct]], np.flatnonzero(near[1])

    # Each pair in its own plane, the first along x and the second on the side where it is seen.
    along = phase.waves[first] @ phase.waves[second].T / lengths[first, None]
    across = np.sqrt(np.maximum(lengths[second] ** 2 - along**2, 0))
    others = along + 1j * across * np.sign((seen[1] / seen[0]).imag)
    onto = LinearMap.between(seen[0], seen[1], lengths[first, None], others)
    rows, columns = np.nonzero(onto.shear < shape_limit)
    first, second = first[rows], second[columns]
    scale, distortion = onto.determinant[rows, columns] ** -0.5, onto.shear[rows, columns]

    # Every reflection of the image must be one of the phase's.
    pairs = np.stack([phase.reflections[first], phase.reflections[second]], axis=1)
    exact = np.linalg.inv(view.indices[view.anchors]) @ pairs
    indices = np.rint(exact).astype(int)
    normal = np.cross(indices[:, 0], indices[:, 1])
    parts = np.gcd.reduce(normal, axis=1)
    fits = (abs(exact - indices) < 1e-6).all(axis=(1, 2)) & (parts <= _MOST_PARTS)
    fits &= abs(np.log(scale)) < size_limit

    # People turn a crystal to where its planes show well.
    cost = -np.log(phase.visibility[first] * phase.visibility[second])
    fits &= cost < _RAREST
    cost += surprise(distortion, np.hypot(_USUAL_DISTORTION, view.error))
    if view.tolerance:
        cost += surprise(np.log(scale), np.hypot(view.tolerance / _SIGNIFICANT, view.error))
    found = np.flatnonzero(fits)
    found = found[phase.one_of_each(pairs[found])]
    return [Zone(phase, indices[n], scale[n], distortion[n], cost[n]) for n in found]


def flat_basis(vectors: NDArray) -> NDArray[np.complex128]:
    """Two vectors in their own plane, the first along x."""
    first = np.linalg.norm(vectors[0])
    along, across = vectors[0] @ vectors[1], np.linalg.norm(np.cross(*vectors))
    return np.array([first, complex(along, across) / first])
