"""Crystals of a whole dataset, grouped into families of one lattice with the paper's metric.

The metric tells orientations apart and depends on the unit of length. Each crystal is therefore
turned onto the family's first member, and both are scaled to the size that the metric is meant for.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lisa_stages.analysis.lattices.cells import lattice_types
from lisa_stages.analysis.lattices.linear_map import nearest_map
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.units import best_unit
from lisa_stages.geometry import Lattice, distance_matrix

# The length of the paper's cells in pixels, for which its weight w = 0.05 was chosen.
_PAPER_CELL = 10
# About 4% in size or 5° in angle: what calibration and scan distortion do to one material.
_FAMILY_DISTANCE = 0.1
# Lattices whose shortest vectors or areas differ more than this, as logarithms, are farther apart.
_HOPELESS = 0.2


@dataclass(frozen=True)
class Member:
    sample: str
    crystal: int
    lattice: Lattice  # in `unit`
    unit: str


def members_of(record: Record) -> list[Member]:
    pixel = record["calibration"] or {"x": 1, "y": 1}
    return [
        Member(
            record["sample"],
            crystal["crystal"],
            Lattice(
                *(
                    complex(x * pixel["x"], y * pixel["y"])
                    for x, y in (crystal["b1"], crystal["b2"])
                )
            ),
            best_unit(record),
        )
        for crystal in record["crystals"]
    ]


def group_families(members: Iterable[Member]) -> list[list[Member]]:
    """Families, largest first. Lengths in different units are never compared."""
    everyone = list(members)
    sizes = np.log([[abs(each.lattice.b1), each.lattice.area] for each in everyone])
    units = np.array([each.unit for each in everyone])
    free = np.ones(len(everyone), bool)
    families = []
    for first, founder in enumerate(everyone):
        if not free[first]:
            continue
        near = free & (units == founder.unit) & (abs(sizes - sizes[first]) < _HOPELESS).all(axis=1)
        hopeful = np.flatnonzero(near)
        distances = _distances(founder.lattice, [everyone[each].lattice for each in hopeful])
        joined = hopeful[distances <= _FAMILY_DISTANCE]
        free[joined] = False
        families.append([everyone[each] for each in joined])
    return sorted(families, key=len, reverse=True)


def describe_family(number: int, family: list[Member]) -> dict[str, Any]:
    """A family's mean cell and its spread, with every member's basis matched to the first's."""
    founder = family[0].lattice
    bases = np.array([_matched_basis(founder, member.lattice) for member in family])
    a, b = abs(bases).T
    angles = np.angle(bases[:, 1] / bases[:, 0], deg=True)
    mean = Lattice(a.mean(), b.mean() * np.exp(1j * np.radians(angles.mean())))
    unit = family[0].unit
    row: dict[str, Any] = {
        "family": number,
        **lattice_types(mean),
        "crystals": len(family),
        "samples": len({member.sample for member in family}),
        "first_sample": family[0].sample,
        "unit": unit,
    }
    for name, values in (("a", a), ("b", b), ("angle", angles)):
        row[name] = float(values.mean())
        row[f"{name}_sd"] = float(values.std(ddof=1)) if len(family) > 1 else None
    return row


def _matched_basis(founder: Lattice, lattice: Lattice) -> tuple[complex, complex]:
    """A basis of the lattice or its mirror image, turned to lie on the founder's."""
    mirrored = Lattice(lattice.b1.conjugate(), lattice.b2.conjugate())
    onto = min(nearest_map(founder, lattice), nearest_map(founder, mirrored), key=lambda m: m.shear)
    back = abs(onto.p) / onto.p
    return back * onto(founder.b1), back * onto(founder.b2)


def _distances(founder: Lattice, others: list[Lattice]) -> np.ndarray:
    scale = _PAPER_CELL / abs(founder.b1)
    matched = [Lattice(*(scale * b for b in _matched_basis(founder, each))) for each in others]
    return distance_matrix([Lattice(scale * founder.b1, scale * founder.b2)], matched)[0]
