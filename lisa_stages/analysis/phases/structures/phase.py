"""A structure made ready for matching: on its primitive cell, with the reflections that show."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.phases.structures.sheets import sheets
from lisa_stages.analysis.phases.structures.structure import Structure, whole_vectors
from lisa_stages.analysis.phases.structures.symmetry import point_group, primitive_basis

# A column's brightness in an annular dark field goes as about this power of the atomic number.
Z_CONTRAST = 1.7
# The standard deviation of a column in a good image, in nm.
USUAL_BLUR = 0.045
# No image has its strongest reflections at finer spacings than this, in nm.
_FINEST_SPACING = 0.07
# An image's two strongest reflections are among so many of the phase's strongest, or of its widest.
_STRONGEST, _WIDEST = 500, 60
# A large cell's reflections are sought among about so many, the widest.
_MOST_REFLECTIONS = 30_000
# Scattering twice lends even a forbidden reflection this share of the greatest amplitude.
_FORBIDDEN = 0.1


@dataclass(frozen=True, eq=False)
class Phase:
    """A block of a file, or one sheet of it."""

    name: str
    block: str | None  # only where the file has several
    monolayer: bool
    structure: Structure
    file_cell: NDArray[np.float64]  # that in which indices are reported
    turns: NDArray[np.intp]  # the point group, as it acts on columns of (h, k, l)
    reflections: NDArray[np.intp]
    visibility: NDArray[np.float64]  # each one's amplitude in a good image, as a share of the mean

    @cached_property
    def reciprocal(self) -> NDArray:
        """What takes (h, k, l) to a wave vector."""
        return np.linalg.inv(self.structure.cell).T

    @cached_property
    def waves(self) -> NDArray[np.float64]:
        return self.reflections @ self.reciprocal

    @cached_property
    def distinct(self) -> NDArray[np.intp]:
        """The numbers of the reflections, one of each set that the symmetry makes equal."""
        return self.one_of_each(self.reflections[:, None])

    def one_of_each(self, groups: NDArray) -> NDArray[np.intp]:
        """The numbers of groups of up to two reflections, without those equal to an earlier one."""
        digits = 1024 ** np.arange(3 * groups.shape[1]).reshape(-1, 3)
        codes = (
            groups.reshape(len(groups), digits.size)
            @ (digits @ self.turns).reshape(-1, digits.size).T
        )
        return np.unique(codes.max(axis=1), return_index=True)[1]


def prepare(name: str, block: str | None, structure: Structure) -> list[Phase]:
    """The bulk, and then its sheets."""
    bulk = structure.on_basis(primitive_basis(structure))
    return [
        Phase(
            name,
            block,
            each is not bulk,
            each,
            structure.cell,
            point_group(each),
            *_reflections(each, each is not bulk),
        )
        for each in (bulk, *sheets(bulk))
    ]


def blurred(frequency: NDArray, blur: float | NDArray = USUAL_BLUR) -> NDArray[np.float64]:
    """The share of a wave's amplitude that is left in the image."""
    return np.exp(-2 * (np.pi * blur * frequency) ** 2)


def _reflections(structure: Structure, monolayer: bool) -> tuple[NDArray, NDArray]:
    edges = np.linalg.norm(structure.cell, axis=1)
    highest = min(1 / _FINEST_SPACING, (_MOST_REFLECTIONS / edges.prod()) ** (1 / 3) / 2)
    reach = np.maximum(edges * highest, 1).astype(int) * [1, 1, not monolayer]
    indices = whole_vectors(reach)
    frequency = np.linalg.norm(indices @ np.linalg.inv(structure.cell).T, axis=1)
    # The sum over atoms parts into a factor for each axis.
    along = [
        np.exp(-2j * np.pi * np.outer(np.arange(-n, n + 1), places))
        for n, places in zip(reach, structure.places.T, strict=True)
    ]
    weights = structure.weights(Z_CONTRAST)
    factors = abs((along[0][:, None] * along[1] * weights) @ along[2].T).ravel() / weights.sum()
    inside = (frequency > 0) & (frequency <= highest)
    indices, frequency, factors = indices[inside], frequency[inside], factors[inside]

    def foremost(merit: NDArray, count: int) -> NDArray[np.bool_]:
        """Equal ones stay together."""
        return merit >= np.sort(merit)[-count:].min(initial=np.inf) - 1e-6

    strength = factors * blurred(frequency)
    kept = (foremost(strength, _STRONGEST) & (factors > 1e-3)) | foremost(-frequency, _WIDEST)
    visibility = np.maximum(factors, _FORBIDDEN) * blurred(frequency)
    return indices[kept], visibility[kept]
