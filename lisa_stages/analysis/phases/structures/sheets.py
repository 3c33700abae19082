"""The single sheets of a layered structure, such as one of the two in a cell of 2H-MoS2."""

from __future__ import annotations

import gemmi
import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.phases.structures.structure import Structure, whole_vectors

# Sheets are parted by an empty slab at least this thick, in nm: 0.25 in PtSe2, 0.34 in graphite.
_NARROWEST_GAP = 0.2
# No two atoms across it are within so many times their covalent radii: 1.32 in Bi2Te3.
_BONDED = 1.25


def sheets(structure: Structure) -> list[Structure]:
    """Each unlike sheet, pressed flat, in a cell whose third vector is its unit normal.

    The structure's cell is a shortest primitive one, so the sheets' plane has indices up to 1.
    """
    vectors = whole_vectors(1)
    vectors = vectors[np.argsort(np.linalg.norm(vectors @ structure.cell, axis=1))][1:]
    for plane in vectors[vectors @ [9, 3, 1] > 0]:
        spacing = 1 / np.linalg.norm(np.linalg.solve(structure.cell, plane))
        heights = np.sort(structure.places @ plane % 1)
        gaps = np.diff(heights, append=heights[0] + 1)
        cuts = (heights + gaps / 2)[gaps * spacing > _NARROWEST_GAP]
        if not len(cuts):
            continue
        stacked = structure.on_basis(_basis_in(plane, vectors))
        if loose := [cut for cut in cuts if not _is_bonded_across(stacked, cut)]:
            return _parted(stacked, np.array(loose))
    return []


def _basis_in(plane: NDArray, vectors: NDArray) -> NDArray[np.intp]:
    first, *others = vectors[vectors @ plane == 0]
    second = next(each for each in others if (np.cross(first, each) == plane).all())
    return np.array([first, second, vectors[vectors @ plane == 1][0]])


def _above(structure: Structure, cut: float) -> NDArray[np.float64]:
    """The atoms' places in the cell that begins at this height."""
    return structure.places - np.floor(structure.places[:, 2:] - cut) * [0, 0, 1]


def _is_bonded_across(structure: Structure, cut: float) -> bool:
    upper = _above(structure, cut)
    radii = np.array([gemmi.Element(int(each)).covalent_r / 10 for each in structure.numbers])
    apart = upper[:, None] - upper + [0, 0, 1]
    bond = _BONDED * (radii[:, None] + radii)
    return any(
        (np.linalg.norm((apart + step) @ structure.cell, axis=2) < bond).any()
        for step in whole_vectors(np.array([2, 2, 0]))
    )


def _parted(structure: Structure, cuts: NDArray) -> list[Structure]:
    places = _above(structure, cuts[0])
    normal = np.cross(*structure.cell[:2])
    cell = np.array([*structure.cell[:2], normal / np.linalg.norm(normal)])
    flat = places @ structure.cell @ np.linalg.inv(cell) * [1, 1, 0]
    whole = Structure(cell, flat, structure.numbers, structure.occupancies)
    owners = np.searchsorted(cuts, places[:, 2])
    parts = [whole.part(owners == each) for each in np.unique(owners)]
    return list({tuple(sorted(part.numbers)): part for part in parts}.values())
