"""Crystals of a whole dataset, grouped into families of one lattice with the paper's metric.

The metric tells orientations apart and depends on the unit of length. Each crystal is therefore
turned or mirrored onto the family's first member, and both are scaled to the size that the metric
is meant for.
"""

from __future__ import annotations

import sys
from array import array
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.cells import lattice_types
from lisa_stages.analysis.lattices.linear_map import nearest_map
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.units import best_unit
from lisa_stages.geometry import Lattice
from lisa_stages.geometry.lattice import poincare_distance
from lisa_stages.geometry.metric import PAPER_WEIGHT

# The places of its crystals among those of the dataset, the founder's first.
Family = NDArray[np.intp]

# The length of the paper's cells in pixels, for which its weight w = 0.05 was chosen.
_PAPER_CELL = 10
# About 4% in size or 5° in angle: what calibration and scan distortion do to one material.
_FAMILY_DISTANCE = 0.1


def lattices_of(record: Record) -> list[Lattice]:
    """Each crystal's, in the record's best unit."""
    pixel = record["calibration"] or {"x": 1, "y": 1}
    return [
        Lattice(*(complex(x * pixel["x"], y * pixel["y"]) for x, y in (each["b1"], each["b2"])))
        for each in record["crystals"]
    ]


class DatasetCrystals:
    """The crystals of every record added, in that order, in a few dozen bytes each."""

    def __init__(self) -> None:
        self._samples: list[str] = []
        self._units: list[str] = []
        self._vectors = array("d")

    def __len__(self) -> int:
        return len(self._samples)

    def add(self, record: Record) -> None:
        for each in lattices_of(record):
            self._samples.append(record["sample"])
            self._units.append(sys.intern(best_unit(record)))
            self._vectors.extend([each.b1.real, each.b1.imag, each.b2.real, each.b2.imag])

    def families(self) -> list[Family]:
        """Largest first. Lengths in different units are never compared."""
        units, families = np.array(self._units, object), []
        for unit in set(self._units):
            free = np.flatnonzero(units == unit)
            b1, b2 = self._bases()[free].T
            lengths, shapes = abs(b1), b2 / b1
            while len(free):
                apart = _distances_from_first(lengths, shapes) > _FAMILY_DISTANCE
                families.append(free[~apart])
                free, lengths, shapes = free[apart], lengths[apart], shapes[apart]
        return sorted(families, key=lambda family: (-len(family), family[0]))

    def describe(self, number: int, family: Family) -> dict[str, Any]:
        """A family's mean cell and its spread, with every member's basis matched to the first's."""
        bases = self._bases()[family]
        founder = Lattice(*bases[0])
        for basis in bases:
            basis[:] = _matched_basis(founder, Lattice(*basis))
        a, b = abs(bases).T
        angles = np.angle(bases[:, 1] / bases[:, 0], deg=True)
        mean = Lattice(a.mean(), b.mean() * np.exp(1j * np.radians(angles.mean())))
        row: dict[str, Any] = {
            "family": number,
            **lattice_types(mean),
            "crystals": len(family),
            "samples": len({self._samples[each] for each in family}),
            "first_sample": self._samples[family[0]],
            "unit": self._units[family[0]],
        }
        for name, values in (("a", a), ("b", b), ("angle", angles)):
            row[name] = float(values.mean())
            row[f"{name}_sd"] = float(values.std(ddof=1)) if len(family) > 1 else None
        return row

    def _bases(self) -> NDArray[np.complex128]:
        return np.frombuffer(self._vectors, complex).reshape(-1, 2)


def _distances_from_first(lengths: NDArray, shapes: NDArray) -> NDArray:
    """The paper's distance at the best turn, where the direct path is the shortest."""
    size = np.sqrt(PAPER_WEIGHT) * _PAPER_CELL * (lengths / lengths[0] - 1)
    lean = abs(shapes.real)  # a mirror image has the other sign
    return np.hypot(size, poincare_distance(lean - lean[0], shapes.imag, shapes[0].imag))


def _matched_basis(founder: Lattice, lattice: Lattice) -> tuple[complex, complex]:
    """A basis of the lattice or its mirror image, turned to lie on the founder's."""
    mirrored = Lattice(lattice.b1.conjugate(), lattice.b2.conjugate())
    onto = min(nearest_map(founder, lattice), nearest_map(founder, mirrored), key=lambda m: m.shear)
    back = abs(onto.p) / onto.p
    return back * onto(founder.b1), back * onto(founder.b2)
