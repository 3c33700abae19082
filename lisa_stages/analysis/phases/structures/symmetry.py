"""A structure's primitive cell and point group, from its atoms: many files give only P 1."""

from __future__ import annotations

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from lisa_stages.analysis.phases.structures.structure import SAME_PLACE, Structure, whole_vectors

# Squared lengths that agree to this share are equal.
_SAME_METRIC = 1e-3
# So many atoms are tried first, which spares trying most translations on them all.
_FIRST_ATOMS = 6
# Occupancies that differ by less are equal.
_SAME_OCCUPANCY = 0.01


def primitive_basis(structure: Structure) -> NDArray[np.float64]:
    """The shortest right-handed basis of the structure's lattice, in its cell's vectors."""
    shifts = _translations(structure, structure.tree(), np.eye(3))
    count = len(shifts)
    vectors = (whole_vectors(3)[:, None] + np.rint(shifts * count) / count).reshape(-1, 3)
    lengths = np.linalg.norm(vectors @ structure.cell, axis=1)
    vectors = vectors[np.argsort(lengths.round(9), kind="stable")][1:]
    first = vectors[0]
    second = vectors[(abs(np.cross(first, vectors)).max(axis=1) > 1e-9).argmax()]
    fitting = np.isclose(vectors @ np.cross(first, second) * count, 1)
    # Translations that are only nearly right need not form a lattice.
    return np.array([first, second, vectors[fitting.argmax()]]) if fitting.any() else np.eye(3)


def point_group(structure: Structure) -> NDArray[np.intp]:
    """The matrices R for which places @ R, shifted, is the structure. The cell is a shortest."""
    metric, turns = structure.cell @ structure.cell.T, _unimodular()
    change = abs(turns @ metric @ turns.transpose(0, 2, 1) - metric)
    turns = turns[(change < _SAME_METRIC * metric.diagonal().min()).all(axis=(1, 2))]
    tree = structure.tree()
    return np.array([turn for turn in turns if len(_translations(structure, tree, turn))])


@cache
def _unimodular() -> NDArray[np.intp]:
    matrices = np.array(list(product((-1, 0, 1), repeat=9))).reshape(-1, 3, 3)
    return matrices[np.isclose(abs(np.linalg.det(matrices)), 1)]


def _translations(structure: Structure, tree: KDTree, turn: NDArray) -> NDArray[np.float64]:
    """Those that bring the turned structure back onto itself."""
    kinds, counts = np.unique(structure.numbers, return_counts=True)
    rarest = structure.numbers == kinds[counts.argmin()]
    turned = structure.places @ turn
    shifts = (structure.places[rarest] - turned[rarest][0]) % 1
    for atoms in (slice(_FIRST_ATOMS), slice(None)):
        distances, onto = tree.query(structure.points(turned[atoms] + shifts[:, None]))
        unlike = abs(structure.occupancies[onto] - structure.occupancies[atoms]) > _SAME_OCCUPANCY
        shifts = shifts[((distances < SAME_PLACE) & ~unlike).all(axis=1)]
    return shifts
