"""How two sheets' motifs lie on one another, and the names of their stackings.

A register is the place of the second sheet's brightest site in the first sheet's cell, counted
from where the two motifs coincide. It is a vector in pixels, and means the same a whole cell on.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.analysis.neighbours import search_tree
from lisa_stages.analysis.symmetry.averaged_cell import AveragedCell
from lisa_stages.common.crystal import as_pairs
from lisa_stages.geometry import Lattice

PARALLEL, ANTIPARALLEL = "parallel", "antiparallel"

# Shifts tried along each edge of the cell. Halves and thirds are among them.
_SHIFTS = 96
# The motifs tell the two senses apart if one overlay's misfit is this many times the other's...
_WORSE = 3
# ...and more by this, which noise and aberrations give a symmetric motif. A second site with a
# tenth of the first one's height gives three times as much.
_LEAST_MISFIT = 0.004
# A cell has a hexagon's stackings up to this distortion, which is a third of the way to a square.
_DISTORTED = 0.18


def is_hexagonal(lattice: Lattice) -> bool:
    return lattice.kind(_DISTORTED) == "hexagonal"


@dataclass(frozen=True)
class Overlay:
    alignment: str | None  # None where a half turn leaves a motif as it is
    shift: complex  # of the second motif, in pixels, at which it coincides with the first


def overlay(
    lattice: Lattice, first: AveragedCell, second: AveragedCell, basis_change: NDArray
) -> Overlay:
    """`basis_change` takes the first sheet's indices of a reflection to the second's."""
    orders = first.reflections
    own, other = first.at(orders), second.at(orders @ basis_change)
    norm = np.linalg.norm(own) * np.linalg.norm(other)
    if not norm:
        return Overlay(None, 0j)

    def best(coefficients: NDArray) -> tuple[float, complex]:
        products = np.zeros((_SHIFTS, _SHIFTS), complex)
        products[tuple(orders.T)] = own * np.conj(coefficients)
        match = fft.ifft2(products, norm="forward").real / norm
        u, v = np.unravel_index(match.argmax(), match.shape)
        return 1 - match.max(), complex(u * lattice.b1 + v * lattice.b2) / _SHIFTS

    (straight, shift), (turned, _) = best(other), best(np.conj(other))
    if straight > _WORSE * turned + _LEAST_MISFIT:
        return Overlay(ANTIPARALLEL, 0j)
    return Overlay(PARALLEL if turned > _WORSE * straight + _LEAST_MISFIT else None, shift)


@dataclass(frozen=True)
class Stackings:
    """The registers of high symmetry in a cell. Any other takes the name of the nearest."""

    lattice: Lattice
    registers: Mapping[str, tuple[complex, ...]]

    @classmethod
    def of(
        cls, lattice: Lattice, hexagonal: bool, alignment: str | None, cell: AveragedCell | None
    ) -> Stackings:
        b1, b2 = lattice.b1, lattice.b2
        if not hexagonal:
            return cls(lattice, {"AA": (0j,), "AB": ((b1 + b2) / 2,), "SP": (b1 / 2, b2 / 2)})
        b2 = b2 if lattice.rho.real > 0 else b1 + b2
        hollow = (b1 + b2) / 3
        if cell and _height(cell, lattice, -hollow) > _height(cell, lattice, hollow):
            hollow = -hollow  # the one that holds the motif's second site
        names = ("MM", "2H", "XX") if alignment == ANTIPARALLEL else ("AA", "AB", "BA")
        points = dict(zip(names, [(0j,), (hollow,), (-hollow,)], strict=True))
        if alignment == ANTIPARALLEL:  # its domains' walls run through the other two stackings
            return cls(lattice, points)
        return cls(lattice, points | {"SP": (b1 / 2, b2 / 2, (b1 - b2) / 2)})

    @property
    def names(self) -> list[str]:
        return list(self.registers)

    def nearest(self, registers: NDArray) -> NDArray[np.intp]:
        """For each register its place in `names`, or −1 where it is NaN."""
        b1, b2 = self.lattice.b1, self.lattice.b2
        kinds, points = zip(
            *((kind, e) for kind, own in enumerate(self.registers.values()) for e in own),
            strict=True,
        )
        cells = np.add.outer(np.arange(-1, 2) * b1, np.arange(-1, 2) * b2).ravel()
        targets = np.add.outer(self._in_cell(np.array(points)), cells).ravel()
        known = np.isfinite(registers)
        _, nearest = search_tree(targets).query(as_pairs(self._in_cell(registers[known])))
        found = np.full(registers.shape, -1)
        found[known] = np.repeat(kinds, len(cells))[nearest]
        return found

    def _in_cell(self, registers: NDArray) -> NDArray[np.complex128]:
        k1, k2 = np.floor(self.lattice.indices(registers))
        return registers - k1 * self.lattice.b1 - k2 * self.lattice.b2

    def shortest(self, registers: NDArray) -> NDArray[np.complex128]:
        """The shortest vectors that mean the same."""
        b1, b2 = self.lattice.b1, self.lattice.b2
        corners = np.add.outer(-np.array([0, b1, b2, b1 + b2]), self._in_cell(registers))
        return np.take_along_axis(corners, abs(corners).argmin(axis=0)[None], 0)[0]

    def shares(self, registers: NDArray) -> dict[str, float]:
        """Of the registers that are known."""
        kinds = self.nearest(registers[np.isfinite(registers)])
        counts = np.bincount(kinds, minlength=len(self.names))
        return dict(zip(self.names, counts / max(len(kinds), 1), strict=True))


def _height(cell: AveragedCell, lattice: Lattice, place: complex) -> float:
    turns = cell.reflections @ np.array(lattice.indices(place))
    return float((cell.at(cell.reflections) @ np.exp(2j * np.pi * turns)).real)
