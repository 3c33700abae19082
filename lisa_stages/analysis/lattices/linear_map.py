"""Linear maps of the plane as z ↦ p·z + q·z̄, in which turn and stretch can be read off.

The polar decomposition is a turn by arg p, and principal stretches |p| ± |q|.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from lisa_stages.geometry import Lattice

# Every change of basis that could take a minimal basis to a nearly minimal one.
_BASIS_CHANGES = np.array(
    [[[a, b], [c, d]] for a, b, c, d in product((-1, 0, 1), repeat=4) if a * d - b * c == 1]
)
# Maps whose shears differ by less than this are equally good: they differ by a symmetry.
_SYMMETRY_SHEAR = 0.02


@dataclass(frozen=True)
class LinearMap:
    """One map, or an array of them."""

    p: Any
    q: Any

    @classmethod
    def between(cls, a1: Any, a2: Any, b1: Any, b2: Any) -> LinearMap:
        """The map that takes a1 to b1 and a2 to b2."""
        determinant = a1 * np.conj(a2) - a2 * np.conj(a1)
        return cls(
            (b1 * np.conj(a2) - b2 * np.conj(a1)) / determinant, (a1 * b2 - a2 * b1) / determinant
        )

    @classmethod
    def from_strain(cls, xx: Any, yy: Any, xy: Any, turn_deg: Any) -> LinearMap:
        """A turn, and then a stretch by one plus this strain."""
        turn = np.exp(1j * np.radians(turn_deg))
        return cls(1 + (xx + yy) / 2, (xx - yy) / 2 + 1j * xy) @ cls(turn, 0)

    def __call__(self, z: Any) -> Any:
        return self.p * z + self.q * np.conj(z)

    def __matmul__(self, first: LinearMap) -> LinearMap:
        return LinearMap(
            self.p * first.p + self.q * np.conj(first.q),
            self.p * first.q + self.q * np.conj(first.p),
        )

    @property
    def determinant(self) -> Any:
        return abs(self.p) ** 2 - abs(self.q) ** 2

    @property
    def inverse(self) -> LinearMap:
        return LinearMap(np.conj(self.p) / self.determinant, -self.q / self.determinant)

    @property
    def transpose(self) -> LinearMap:
        return LinearMap(np.conj(self.p), self.q)

    @property
    def dual(self) -> LinearMap:
        """What the map does to the reciprocal lattice, and the other way round."""
        return self.inverse.transpose

    @property
    def turn_deg(self) -> Any:
        return np.angle(self.p, deg=True)

    @property
    def shear(self) -> Any:
        """Half the principal stretches' difference, over their mean."""
        return abs(self.q) / abs(self.p)

    @property
    def strain(self) -> tuple[Any, Any, Any]:
        """xx, yy and xy of V − 1, where the map is a turn and then the stretch V."""
        deviator = self.q * np.exp(1j * np.angle(self.p))
        return abs(self.p) - 1 + deviator.real, abs(self.p) - 1 - deviator.real, deviator.imag


def nearest_map(first: Lattice, second: Lattice, tolerated_shear: float = 0) -> LinearMap:
    """Of the least distorting maps from one lattice onto another, the one that turns least.

    Any map with no more than `tolerated_shear` counts among them.
    """
    bases = _BASIS_CHANGES @ np.array([second.b1, second.b2])
    maps = LinearMap.between(first.b1, first.b2, *bases.T)
    equally_good = maps.shear <= max(maps.shear.min() + _SYMMETRY_SHEAR, tolerated_shear)
    best = np.where(equally_good, abs(maps.turn_deg), np.inf).argmin()
    return LinearMap(complex(maps.p[best]), complex(maps.q[best]))
