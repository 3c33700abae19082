"""A lattice: a minimal positive basis, without a position."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray


def gauss_reduce(b1: complex, b2: complex) -> tuple[complex, complex]:
    """Positive Gauss reduction: the minimal positive basis of the lattice that b1 and b2 span."""
    if (b2 / b1).imag < 0:
        b2 = -b2
    while True:
        b2 -= round((b2 / b1).real) * b1
        if abs(b2) >= abs(b1) * (1 - 1e-12):
            return b1, b2
        b1, b2 = b2, -b1


@dataclass(frozen=True, init=False)
class Lattice:
    """The points k1·b1 + k2·b2 for all integers k1 and k2."""

    b1: complex
    b2: complex

    def __init__(self, b1: complex, b2: complex) -> None:
        b1, b2 = gauss_reduce(complex(b1), complex(b2))
        object.__setattr__(self, "b1", b1)
        object.__setattr__(self, "b2", b2)

    @property
    def area(self) -> float:
        """The area of a cell."""
        return (self.b1.conjugate() * self.b2).imag

    def indices(self, points: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The real k1 and k2 for which k1·b1 + k2·b2 gives each point."""
        conjugate = np.conj(points)
        return (conjugate * self.b2).imag / self.area, -(conjugate * self.b1).imag / self.area

    def reciprocal(self) -> Lattice:
        """The lattice of this one's Fourier peaks, in cycles a unit of length."""
        return Lattice(-1j * self.b1 / self.area, -1j * self.b2 / self.area)

    def points(self, low: complex, high: complex, origin: complex = 0) -> NDArray[np.complex128]:
        """The points origin + k1·b1 + k2·b2 in the rectangle with corners `low` and `high`."""
        corners = np.array([low, high, complex(low.real, high.imag), complex(high.real, low.imag)])
        k1, k2 = (
            np.arange(np.floor(k.min()), np.ceil(k.max()) + 1)
            for k in self.indices(corners - origin)
        )
        points = (origin + k1 * self.b1 + k2[:, None] * self.b2).ravel()
        x, y = points.real, points.imag
        return points[(x >= low.real) & (x <= high.real) & (y >= low.imag) & (y <= high.imag)]
