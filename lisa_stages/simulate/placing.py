"""From specimens to the particles in and around a frame."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from lisa_stages.errors import LisaError
from lisa_stages.simulate.checks import require_within
from lisa_stages.simulate.scene import TrueLayer
from lisa_stages.simulate.specimens import Crystal, Glass, Points

# Jitter carries one particle in 30,000 farther than this many standard deviations.
_JITTER_REACH = 4
# A displacement is probed on a grid this many points wide to see how far it carries a site.
_PROBES = 33
# So many throws of one particle a squared spacing bring a glass to 80% of the jamming limit.
_GLASS_THROWS = 8
# With more than a particle a pixel nothing can be told apart, and memory runs out.
_SMALLEST_CELL = 1.0


@dataclass(frozen=True)
class FieldOfView:
    """The image, and the margin from which particles still shine into it."""

    shape: tuple[int, int]
    margin: float

    @property
    def middle(self) -> complex:
        return complex(self.shape[1] - 1, self.shape[0] - 1) / 2

    def corners(self, beyond: float) -> tuple[complex, complex]:
        reach = self.middle + (0.5 + beyond) * (1 + 1j)
        return self.middle - reach, self.middle + reach

    def holds(self, points: Points) -> NDArray[np.bool_]:
        low, high = self.corners(0)
        x, y = points.real, points.imag
        return (x >= low.real) & (x < high.real) & (y >= low.imag) & (y < high.imag)

    def scatter(self, count: int, rng: np.random.Generator, beyond: float = 0) -> Points:
        low, high = self.corners(beyond)
        return rng.uniform(low.real, high.real, count) + 1j * rng.uniform(
            low.imag, high.imag, count
        )


def place_crystal(
    crystal: Crystal, number: int, frame: FieldOfView, rng: np.random.Generator
) -> Iterator[tuple[TrueLayer, Points]]:
    """Each layer's truth, and its particles with those just outside the frame."""
    lattice = crystal.lattice
    _require_resolved(lattice.area)
    require_within(max(frame.shape) / _JITTER_REACH, jitter=crystal.jitter)
    beyond = frame.margin + _JITTER_REACH * crystal.jitter + _farthest_move(crystal, frame)
    chances = np.broadcast_to(crystal.vacancies, len(crystal.sites))
    for (u, v, brightness), chance in zip(crystal.sites, chances, strict=True):
        origin = frame.middle + crystal.shift + u * crystal.b1 + v * crystal.b2
        sites = lattice.points(*frame.corners(beyond), origin)
        if crystal.region is not None:
            sites = sites[crystal.region(sites)]
        bent = sites if crystal.displacement is None else sites + crystal.displacement(sites)
        filled = rng.random(len(sites)) >= chance
        shaken = bent + crystal.jitter * rng.normal(size=2 * len(sites)).view(complex)
        own, seen = sites[frame.holds(bent)], filled & frame.holds(shaken)
        if len(own):
            origin = own[abs(own - own.mean()).argmin()]
        vacancies = bent[~filled & frame.holds(bent)]
        truth = TrueLayer(
            lattice,
            complex(origin),
            float(brightness),
            number,
            shaken[seen],
            sites[seen],
            vacancies,
        )
        yield truth, shaken[filled]


def place_glass(glass: Glass, frame: FieldOfView, rng: np.random.Generator) -> Points:
    """Random sequential packing, a whole throw of particles at a time."""
    _require_resolved(glass.spacing**2)
    low, high = frame.corners(frame.margin)
    count = int(np.ceil((high - low).real * (high - low).imag / glass.spacing**2))
    packed = np.empty((0, 2))
    for _ in range(_GLASS_THROWS):
        thrown = frame.scatter(count, rng, frame.margin).view(float).reshape(-1, 2)
        nearest, _ = KDTree(packed).query(thrown, distance_upper_bound=glass.spacing)
        thrown = thrown[np.isinf(nearest)]
        clashes = KDTree(thrown).query_pairs(glass.spacing, output_type="ndarray")
        packed = np.concatenate([packed, np.delete(thrown, clashes[:, 1], axis=0)])
    points = packed[:, 0] + 1j * packed[:, 1]
    return points if glass.region is None else points[glass.region(points)]


def _farthest_move(crystal: Crystal, frame: FieldOfView) -> float:
    if crystal.displacement is None:
        return 0
    low, high = frame.corners(frame.margin)
    x, y = np.linspace(low.real, high.real, _PROBES), np.linspace(low.imag, high.imag, _PROBES)
    farthest = float(np.max(abs(crystal.displacement((x + 1j * y[:, None]).ravel()))))
    if not farthest <= abs(high - low):
        raise LisaError(
            f"the displacement reaches {farthest:g} px; keep it within the frame's size"
        )
    return 2 * farthest  # it may grow between the probes and beyond them


def _require_resolved(area: float) -> None:
    if area < _SMALLEST_CELL:
        raise LisaError(f"a cell of {area:.3g} px² is smaller than a pixel; give lengths in pixels")
