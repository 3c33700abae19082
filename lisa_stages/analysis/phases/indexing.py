"""The image's directions and planes in the indices of a CIF file's own cell."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from math import lcm

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.phases.matching.zones import Zone
from lisa_stages.analysis.phases.structures.phase import Phase
from lisa_stages.analysis.phases.structures.structure import whole_vectors

# A sheet is seen down the simplest axis within this angle of its normal: [001] if monoclinic.
_NEAR_NORMAL = np.cos(np.radians(20))
# A file's cell holds at most so many primitive ones along a line.
_LARGEST_DENOMINATOR = 48


@dataclass(frozen=True, eq=False)
class Indexing:
    """One of the ways, all equal by symmetry, of naming what a zone lays on the image."""

    zone: Zone
    indices: NDArray[np.intp]  # as the zone's own
    axis: list[int]

    @classmethod
    def of(cls, zone: Zone) -> Indexing:
        """That with the axis which people would write: [001], [110], [210]."""
        phase = zone.phase
        options = zone.indices @ phase.turns.transpose(0, 2, 1)
        beams = np.cross(options[:, 0], options[:, 1]) @ phase.structure.cell
        # No image tells which way along the axis it looks. Right-handed ways come first.
        options, beams = np.concatenate([options, options]), np.concatenate([beams, -beams])
        u, v, w = axes = (beams @ np.linalg.inv(phase.file_cell)).T.round(6)
        planes = (options @ phase.reciprocal @ phase.file_cell.T).reshape(-1, 6).round(6)
        left_handed = np.arange(len(beams)) >= len(phase.turns)
        simplest = ((u != 0) | (v != 0), abs(axes).sum(axis=0), (axes < 0).sum(axis=0))
        best = np.lexsort((*-planes.T[::-1], left_handed, -w, -v, -u, *simplest))[0]
        axis = _nearest_axis(beams[best], phase) if phase.monolayer else _whole(axes[:, best])
        return cls(zone, options[best], axis)

    def plane(self, reflection: Sequence[int] | NDArray) -> list[int]:
        """The (h, k, l) of one of the image's reflections."""
        wave = reflection @ self.indices @ self.zone.phase.reciprocal
        return np.rint(self.zone.phase.file_cell @ wave).astype(int).tolist()

    def positive(self, reflection: NDArray) -> NDArray:
        """It or its opposite, whichever has the first of its (h, k, l) positive."""
        return reflection if self.plane(reflection) > [0, 0, 0] else -reflection

    def spacing(self, reflection: Sequence[int] | NDArray) -> float:
        """Its planes' spacing in the bulk."""
        return float(1 / np.linalg.norm(reflection @ self.indices @ self.zone.phase.reciprocal))

    def direction(self, steps: Sequence[int]) -> list[float]:
        """The [u, v, w] of so many of b1 and b2. An image shows no part along the beam."""
        vector = steps @ np.linalg.pinv(self.indices @ self.zone.phase.reciprocal).T
        return ((vector @ np.linalg.inv(self.zone.phase.file_cell)).round(4) + 0.0).tolist()

    def is_along(self, axis: Sequence[int]) -> bool:
        """Whether the beam is along this axis of the file's, or one equal to it."""
        phase = self.zone.phase
        if phase.monolayer:
            return not np.cross(self.axis, axis).any()
        equals = axis @ phase.file_cell @ np.linalg.inv(phase.structure.cell) @ phase.turns
        return bool((abs(equals @ self.indices.T) < 1e-6).all(axis=1).any())


def _nearest_axis(normal: NDArray, phase: Phase) -> list[int]:
    axes = whole_vectors(2)
    axes = axes[np.argsort(abs(axes).sum(axis=1), kind="stable")][1:]
    directions = axes @ phase.file_cell
    cosines = directions @ normal / np.linalg.norm(directions, axis=1) / np.linalg.norm(normal)
    return axes[(cosines >= min(_NEAR_NORMAL, cosines.max())).argmax()].tolist()


def _whole(direction: NDArray) -> list[int]:
    shares = direction / abs(direction).max()
    exact = [Fraction(each).limit_denominator(_LARGEST_DENOMINATOR**2) for each in shares]
    return [int(each * lcm(*(it.denominator for it in exact))) for each in exact]
