"""A lattice: a minimal positive basis, without a position (sections 2 and 3 of the paper)."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from lisa_stages.errors import LisaError

Kind = Literal["hexagonal", "square", "rectangular", "rhombic", "oblique"]

# Relative differences this small are rounding error: a tie between two bases stays a tie.
ROUNDING = 1e-12
# 3% of a length, or 1.7°: what drift and scan calibration leave in a measured cell.
MEASURED_SHAPE = 0.03
# Areas and reciprocal areas of vectors within these lengths stay finite in double precision.
_SHORTEST, _LONGEST = 1e-100, 1e100


def gauss_reduce(b1: complex, b2: complex) -> tuple[complex, complex]:
    """Positive Gauss reduction: a minimal positive basis of the lattice that b1 and b2 span.

    A basis that is already minimal and positive comes back unchanged.
    """
    b1, b2 = _vector("b1", b1), _vector("b2", b2)
    ratio = b2 / b1
    if abs(ratio.imag) <= ROUNDING * abs(ratio):
        raise LisaError(f"{b1:g} and {b2:g} are collinear; give vectors in two directions")
    if ratio.imag < 0:
        b2 = -b2
    while True:
        shear = (b2 / b1).real
        if abs(shear) > 0.5 + ROUNDING:
            b2 -= round(shear) * b1
        if abs(b2) >= abs(b1) * (1 - ROUNDING):
            return b1, b2
        b1, b2 = b2, -b1


@dataclass(frozen=True, init=False)
class Lattice:
    """The points k1·b1 + k2·b2 for all integers k1 and k2.

    The vectors are complex numbers or (x, y) pairs, and are reduced to a minimal positive basis.
    `==` compares those bases; `equivalent` compares the points.
    """

    b1: complex
    b2: complex

    def __init__(self, b1: complex, b2: complex) -> None:
        b1, b2 = gauss_reduce(b1, b2)
        object.__setattr__(self, "b1", b1)
        object.__setattr__(self, "b2", b2)

    @classmethod
    def from_descriptors(cls, beta: complex, rho: complex) -> Lattice:
        """Λ⟨β, ρ⟩, which β and βρ span."""
        beta = _vector("beta", beta)
        return cls(beta, beta * _vector("rho", rho))

    @classmethod
    def from_four_tuple(cls, length1: float, length2: float, theta: float, psi: float) -> Lattice:
        """The lattice with these lengths, b1 at θ degrees from +x and b2 at ψ degrees from b1."""
        if not (length1 > 0 and length2 > 0 and math.isfinite(theta + psi)):
            given = (length1, length2, theta, psi)
            raise LisaError(f"{given} is not a cell; give two lengths above 0 and two angles")
        b1 = cmath.rect(length1, math.radians(theta))
        return cls(b1, cmath.rect(length2, math.radians(theta + psi)))

    @property
    def beta(self) -> complex:
        """The scale descriptor β: size and orientation."""
        return self.b1

    @property
    def rho(self) -> complex:
        """The shape descriptor ρ, in the region P: |ρ| ≥ 1, |Re ρ| ≤ 1/2, Im ρ > 0."""
        return self.b2 / self.b1

    @property
    def area(self) -> float:
        """The area of a cell, det Λ."""
        return (self.b1.conjugate() * self.b2).imag

    @property
    def four_tuple(self) -> tuple[float, float, float, float]:
        """(|b1|, |b2|, θ, ψ), in degrees: θ in (−90, 90] from +x to ±b1, and ψ from b1 to b2."""
        theta = 90 - (90 - math.degrees(cmath.phase(self.b1))) % 180
        return abs(self.b1), abs(self.b2), theta, math.degrees(cmath.phase(self.rho))

    def kind(self, tolerance: float = MEASURED_SHAPE) -> Kind:
        """The most symmetric of the five lattice types within `tolerance` of this shape.

        The tolerance is a Poincaré distance: about a share of one length, or an angle in radians.
        A rhombic lattice is also called centred rectangular, and an oblique one parallelogrammic.
        """
        require_tolerance(tolerance)
        x, y = abs(self.rho.real), self.rho.imag
        reach = tolerance + ROUNDING
        special: dict[Kind, float] = {
            "hexagonal": poincare_distance(x - 0.5, y, math.sqrt(3) / 2),
            "square": poincare_distance(x, y, 1),
        }
        # These types lie along geodesics: Re ρ = 0, and Re ρ = 1/2 or |ρ| = 1.
        mirrored: dict[Kind, float] = {
            "rectangular": math.asinh(x / y),
            "rhombic": math.asinh(min(0.5 - x, (x * x + y * y - 1) / 2) / y),
        }
        for distances in (special, mirrored):
            nearest = min(distances, key=distances.__getitem__)
            if distances[nearest] <= reach:
                return nearest
        return "oblique"

    def reciprocal(self) -> Lattice:
        """The lattice of this one's Fourier peaks, in cycles a unit of length."""
        return self._reciprocal

    @cached_property
    def _reciprocal(self) -> Lattice:
        return Lattice(-1j * self.b1 / self.area, -1j * self.b2 / self.area)

    def indices(self, points: ArrayLike) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """The real k1 and k2 for which k1·b1 + k2·b2 gives each point."""
        conjugate = np.conj(points)
        return (conjugate * self.b2).imag / self.area, -(conjugate * self.b1).imag / self.area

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


def poincare_distance(across: Any, height: Any, other_height: Any) -> Any:
    """The paper's D_P between shapes with these imaginary parts and real parts `across` apart.

    This equals its logarithm, and keeps its digits when the shapes are close.
    """
    gap = across * across + (height - other_height) ** 2
    return 2 * np.arcsinh(np.sqrt(gap / (4 * height * other_height)))


def require_tolerance(tolerance: float) -> None:
    if not 0 <= tolerance < math.inf:
        raise LisaError(f"the tolerance is {tolerance}; give a finite number of 0 or more")


def _vector(name: str, value: Any) -> complex:
    try:
        is_pair = isinstance(value, list | tuple | np.ndarray) and np.shape(value) == (2,)
        vector = complex(*value) if is_pair else complex(value)
    except (TypeError, ValueError):
        raise LisaError(f"{name} is {value!r}; give a complex number or an (x, y) pair") from None
    if not _SHORTEST <= math.hypot(vector.real, vector.imag) <= _LONGEST:
        raise LisaError(f"{name} is {vector:g}; give a finite vector that is not zero")
    return vector
