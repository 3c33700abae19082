"""Where a crystal lies and how it bends. Any function of complex points will do as well."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lisa_stages.errors import LisaError
from lisa_stages.simulate.checks import (
    Shape,
    frame_shape,
    require_finite,
    require_positive,
    require_within,
)
from lisa_stages.simulate.specimens import Crystal, Displacement, Points, Region

# Grains keep this share of a cell from their border, so that their particles do not collide.
_BORDER_GAP = 0.3
# Lloyd's relaxation on this many random points, this many times, gives grains of like size.
_RELAXATION_POINTS, _RELAXATION_STEPS = 2000, 8


def disc(centre: complex, radius: float) -> Region:
    """A nanoparticle's outline."""
    require_positive(radius=radius)
    return lambda points: abs(points - centre) <= radius


def half_plane(through: complex, towards: float = 0) -> Region:
    """All that lies beyond a line through a point, in the direction `towards` (degrees)."""
    back = cmath.rect(1, -math.radians(towards))
    return lambda points: ((points - through) * back).real >= 0


def wave(
    amplitude: complex, period: float, towards: float = 90, crest: complex = 0
) -> Displacement:
    """A smooth distortion: the vector `amplitude` times a cosine that runs `towards` an angle.

    With its crest in the middle of the frame, it leaves the mean basis as it was.
    """
    require_positive(period=period)
    require_finite(amplitude=amplitude, towards=towards, crest=crest)
    back = cmath.rect(2 * math.pi / period, -math.radians(towards))
    return lambda points: complex(amplitude) * np.cos(((points - crest) * back).real)


def grains(
    crystal: Crystal,
    angles: Sequence[float],
    shape: Shape = 256,
    *,
    centres: Sequence[complex] | None = None,
    seed: int = 0,
) -> list[Crystal]:
    """A polycrystal: `crystal` turned by each angle, each copy in its centre's Voronoi cell.

    Without `centres`, they are spread at random over a frame of this shape.
    """
    if not len(angles) or (centres is not None and len(centres) != len(angles)):
        raise LisaError("grains need at least one angle, and a centre for each if any is given")
    seeds = _spread(len(angles), shape, seed) if centres is None else np.array(centres, complex)
    if len(set(seeds)) < len(seeds):
        raise LisaError("two grains have the same centre; move one of them")
    gap = _BORDER_GAP * abs(crystal.lattice.b1)
    return [
        crystal.turned(angle).but(region=_voronoi_cell(seeds, number, gap, crystal.region))
        for number, angle in enumerate(angles)
    ]


def _voronoi_cell(centres: Points, number: int, gap: float, within: Region | None) -> Region:
    def covers(points: Points) -> NDArray[np.bool_]:
        inside = np.ones(points.shape, bool) if within is None else within(points)
        for other in np.delete(centres, number):
            inward = (centres[number] - other) / abs(centres[number] - other)
            inside = inside & (((points - (centres[number] + other) / 2) / inward).real >= gap)
        return inside

    return covers


def _spread(count: int, shape: Shape, seed: int) -> Points:
    rows, columns = frame_shape(shape)
    require_within(seed=seed)
    rng = np.random.default_rng(seed)
    size = max(_RELAXATION_POINTS, 20 * count)
    cloud = rng.uniform(0, columns, size) + 1j * rng.uniform(0, rows, size)
    centres = cloud[:count]
    for _ in range(_RELAXATION_STEPS):
        nearest = abs(cloud[:, None] - centres).argmin(axis=1)
        centres = np.array([cloud[nearest == number].mean() for number in range(count)])
    return centres
