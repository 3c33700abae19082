"""The displacement of a crystal with dislocations: a part that winds, and a smooth rest.

The winding part gains a Burgers vector round each core, and drops it again on a line from there
towards −x. That step is a vector of the lattice, so no site is out of place along the line.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.dislocations.cores import Dislocation, find_dislocations, is_disturbed
from lisa_stages.analysis.dislocations.phases import (
    Phases,
    Spectrum,
    measure_phases,
    row_spacing,
    unsteadiness,
)
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.neighbours import close_pairs
from lisa_stages.analysis.symmetry.averaged_cell import average_cell
from lisa_stages.common.crystal import Crystal, Fields

# Steps from a point to its nearest site. Each leaves only the strain's share of the error.
_STEPS = 4


def winding(dislocations: Sequence[Dislocation], points: NDArray) -> NDArray[np.complex128]:
    total = np.zeros(points.shape, complex)
    for each in dislocations:
        total += each.burgers / (2 * np.pi) * np.angle(points - each.position)
    return total


def winding_planes(dislocations: Sequence[Dislocation], points: NDArray) -> NDArray:
    """The winding part and its slopes along x and y, these blurred by one Burgers vector."""
    slopes = np.zeros((2, *points.shape), complex)
    for each in dislocations:
        offsets = points - each.position
        squares = abs(offsets) ** 2 + np.finfo(float).eps
        size = -np.expm1(-squares / (2 * abs(each.burgers) ** 2)) / (2 * np.pi * squares)
        slopes += each.burgers * size * np.array([-offsets.imag, offsets.real])
    return np.array([winding(dislocations, points), *slopes])


@dataclass(frozen=True)
class Dislocated:
    """What takes the place of a crystal's own displacement field, which has a seam at each core."""

    crystal: Crystal
    dislocations: list[Dislocation]
    smooth: Fields

    @classmethod
    def of(cls, crystal: Crystal, dislocations: list[Dislocation], phases: Phases) -> Dislocated:
        from skimage.restoration import unwrap_phase

        lattice, fields = crystal.lattice, crystal.fields
        nodes = phases.x + 1j * phases.y[:, None]
        wound, indices = winding(dislocations, nodes), phases.indices[:2]
        turns = np.tensordot(indices, lattice.indices(wound), 1)
        rest = np.angle(phases.waves[:2] * np.exp(2j * np.pi * turns))
        unwrapped = np.array([unwrap_phase(each, rng=0) for each in rest]) / (-2 * np.pi)
        basis = np.array([lattice.b1, lattice.b2])
        smooth = np.tensordot(basis @ np.linalg.inv(indices), unwrapped, 1)

        # The phases leave a constant open. Away from its seams, the crystal's own field has it.
        region = fields.at(fields.region, nodes) > 0.5
        gaps = np.array(lattice.indices(fields.at(fields.displacement, nodes) - wound - smooth))
        smooth += basis @ np.angle(np.exp(2j * np.pi * gaps[:, region]).sum(axis=1)) / (2 * np.pi)
        smooth -= basis @ np.rint(lattice.indices(np.mean((smooth + wound)[region])))
        amplitude = abs(phases.waves).max(axis=0)
        return cls(crystal, dislocations, Fields(phases.x, phases.y, region, amplitude, smooth))

    def sites(self, origin: complex, low: complex, high: complex) -> tuple[NDArray, NDArray]:
        """A layer's lattice points, and where they are seen, in and around a rectangle."""
        lattice = self.crystal.lattice
        # Starts half a cell apart miss no site, however the lattice is squeezed.
        seen = lattice.points(2 * low, 2 * high, 2 * origin) / 2
        for step in range(_STEPS):
            undone = seen - self.smooth.at(self.smooth.displacement, seen)
            undone -= winding(self.dislocations, seen)
            k1, k2 = np.rint(lattice.indices(undone - origin))
            ideal = origin + k1 * lattice.b1 + k2 * lattice.b2
            if step < _STEPS - 1:
                seen = seen + ideal - undone
        once = _distinct(seen, abs(lattice.b1) / 2)
        return ideal[once], seen[once]


def survey_dislocations(
    whole: Frame,
    frames: Iterable[Frame],
    crystals: Sequence[Crystal],
    depths: Sequence[NDArray],
) -> tuple[dict[int, list[Dislocation]], dict[int, Dislocated]]:
    """By the crystals' numbers: their dislocations, and a new displacement where one is needed.

    Each crystal's frame is the `whole` image less any crystals stacked on it. A core in a boundary
    leaves no seam, and the phases there belong to both grains.
    """
    found, dislocated = {}, {}
    rows = max(map(row_spacing, crystals), default=0)
    of_whole = cache(lambda: Spectrum(whole, rows))
    for number, (frame, crystal, depth) in enumerate(zip(frames, crystals, depths, strict=True)):
        cell = average_cell(frame, crystal, depth)
        phases = measure_phases(
            of_whole() if frame is whole else Spectrum(frame, rows), crystal, cell
        )
        # The strained lattice along a seam can be fitted as a small stacked crystal. Taking that
        # away leaves a hole in the reflections, whereas taking a true one away ends their beats.
        if phases and frame is not whole and is_disturbed(phases, crystal):
            rival = measure_phases(of_whole(), crystal, cell)
            phases = min(phases, rival or phases, key=partial(unsteadiness, crystal=crystal))
        if phases and (cores := find_dislocations(phases, crystal)):
            found[number] = cores
            if not all(core.in_boundary for core in cores):
                dislocated[number] = Dislocated.of(crystal, cores, phases)
    return found, dislocated


def _distinct(points: NDArray, gap: float) -> NDArray[np.bool_]:
    """The first of each cluster of points."""
    own, other = close_pairs(points, gap)
    return np.bincount(own[other < own], minlength=len(points)) == 0
