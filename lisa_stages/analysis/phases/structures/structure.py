"""A crystal structure: a cell and all the atoms in it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

# Places this close, in nm, are one: 0.333 stands for a third in many files.
SAME_PLACE = 0.004


@dataclass(frozen=True, eq=False)
class Structure:
    """Elements that share a site are separate atoms in one place."""

    cell: NDArray[np.float64]
    places: NDArray[np.float64]  # in shares of the cell's vectors
    numbers: NDArray[np.intp]  # atomic numbers
    occupancies: NDArray[np.float64]

    def weights(self, exponent: float | NDArray) -> NDArray[np.float64]:
        """How strongly each atom scatters, if that goes as a power of its atomic number."""
        return self.occupancies * self.numbers**exponent

    def part(self, chosen: NDArray) -> Structure:
        return Structure(
            self.cell, self.places[chosen], self.numbers[chosen], self.occupancies[chosen]
        )

    def on_basis(self, basis: NDArray) -> Structure:
        """The same crystal in a cell that is no larger, whose vectors are given in this one's."""
        places = self.places @ np.linalg.inv(basis) % 1
        moved = Structure(basis @ self.cell, places, self.numbers, self.occupancies)
        return moved.part(np.unique(moved.first_alike()))

    def first_alike(self) -> NDArray[np.intp]:
        """For each atom, the first that is of its element and in its place."""
        points, tree = self.points(self.places), self.tree()
        return np.array([min(each) for each in tree.query_ball_point(points, SAME_PLACE)])

    def points(self, places: NDArray) -> NDArray[np.float64]:
        """Places of the atoms as points of `tree`, whose fourth axis parts the elements."""
        # The second remainder is for a tiny negative share, whose first is 1.
        along = places % 1 % 1 * np.linalg.norm(self.cell, axis=1)
        kinds = np.broadcast_to(self.numbers[: places.shape[-2], None], (*places.shape[:-1], 1))
        return np.concatenate([along, kinds], axis=-1)

    def tree(self) -> KDTree:
        """It takes the cell's edges as square, which is good enough to tell what coincides."""
        box = [*np.linalg.norm(self.cell, axis=1) * (1 + 1e-12), 0]
        return KDTree(self.points(self.places), boxsize=box)

    def with_neighbours(self) -> NDArray[np.float64]:
        """The atoms' positions in this cell and the 26 around it, a cell at a time."""
        return (whole_vectors(1)[:, None] + self.places % 1) @ self.cell


def whole_vectors(reach: int | NDArray) -> NDArray[np.intp]:
    """All whose three indices are within `reach` of 0."""
    return np.array(list(product(*(range(-n, n + 1) for n in np.broadcast_to(reach, 3)))))
