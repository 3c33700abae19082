"""The lattice planes that a strip crosses, and the gaps between them.

A gap is measured from each atom to its neighbour in the next plane, so whatever bends both planes
alike, such as the jitter of scan lines that cross them, is not in it or in its error.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.lattices.specimen import cycles, plane_families, reflection
from lisa_stages.analysis.profiles.strips import Strip
from lisa_stages.common.crystal import Crystal

# The planes that a line may be measured on: the widest few families.
_FAMILIES = 8
# A family with half the spacing is taken only if it faces the line better by this many degrees.
_DEGREES_A_HALVING = 10
# Two atoms are neighbours across a gap within this share of the spacing along their planes.
_ABREAST = 0.5


@dataclass(frozen=True)
class Plane:
    """Its atoms in the strip, in the order in which they stand. Lengths are on the specimen."""

    crystal: int
    family: tuple[int, int]
    index: int
    normal: complex  # of unit length, pointing along the line
    step: complex  # from an atom to its neighbour in the next plane, in the mean lattice
    period: float  # between its atoms, in the mean lattice
    atoms: NDArray[np.complex128]
    sites: NDArray[np.complex128]  # on the mean lattice
    intensities: NDArray[np.float64]

    def crossing(self, start: complex, line: complex) -> float:
        """Where it meets the line, as a share of the line."""
        return float(cycles(self.normal, self.atoms.mean() - start) / cycles(self.normal, line))

    def row_spacing(self) -> float:
        along, ideal = ((each / self.normal).imag for each in (self.atoms, self.sites))
        return self.period * _slope(ideal - ideal.mean(), along) if len(along) > 1 else np.nan

    def gaps_to(self, other: Plane) -> NDArray[np.float64]:
        """A measurement for each atom that has a neighbour in the other plane."""
        own, beyond = self.atoms / self.normal, other.atoms / self.normal
        aside = (self.step / self.normal).imag if other.crystal == self.crystal else 0
        misses = abs(own.imag[:, None] + aside - beyond.imag)
        paired = misses.min(axis=1) < _ABREAST * self.period
        steps = (beyond[misses.argmin(axis=1)] - own)[paired]
        centred = np.concatenate([own - own.mean(), beyond - beyond.mean()])
        tilt = _slope(centred.imag, centred.real)
        return (steps.real - tilt * steps.imag) / np.hypot(1, tilt)


def facing_family(crystal: Crystal, direction: complex) -> tuple[int, int]:
    """The indices of the planes that a line in this direction crosses most squarely."""
    families = plane_families(crystal.lattice)[:_FAMILIES]
    normals = reflection(crystal.lattice, *families.T)
    off = np.degrees(np.arcsin(abs(np.sin(np.angle(normals / direction)))))
    best = (off + _DEGREES_A_HALVING * np.log2(abs(normals))).argmin()
    h, k = families[best] * (1 if cycles(normals[best], direction) > 0 else -1)
    return int(h), int(k)


def find_planes(
    atoms: pd.DataFrame, crystal: Crystal, family: tuple[int, int], strip: Strip, pixel: LinearMap
) -> Iterator[Plane]:
    """`atoms` are one layer's rows of the particle table."""
    (h, k), b1, b2 = family, pixel(crystal.lattice.b1), pixel(crystal.lattice.b2)
    row = k * b1 - h * b2
    normal, period = 1j * row / abs(row), abs(row)
    m = pow(h, -1, abs(k)) if k else h  # so that h·m + k·n = 1
    step = m * b1 + ((1 - h * m) // k if k else 0) * b2
    step -= row * round(cycles(row, step) / period**2)
    atoms = atoms[strip.flanks(points_of(atoms))]
    k1, k2 = (atoms[name].to_numpy(int) for name in ("k1", "k2"))
    seen, sites = pixel(points_of(atoms)), k1 * b1 + k2 * b2
    intensities, indices = atoms["intensity"].to_numpy(float), h * k1 + k * k2
    for index in np.unique(indices):
        own = indices == index
        parts = (seen[own], sites[own], intensities[own])
        yield Plane(int(atoms["crystal"].iloc[0]), family, index, normal, step, period, *parts)


def points_of(table: pd.DataFrame, prefix: str = "") -> NDArray[np.complex128]:
    return table[f"{prefix}x_px"].to_numpy(float) + 1j * table[f"{prefix}y_px"].to_numpy(float)


def _slope(centred: NDArray, values: NDArray) -> float:
    return float(centred @ values / (centred @ centred)) if centred.any() else 0.0
