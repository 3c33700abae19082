"""The final cell: a plane through the measured particles' displacements, and its covariance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.common.crystal import as_pairs
from lisa_stages.geometry import Lattice

# Neighbours' errors go together, through filters, scan lines and bends. They count as one over a
# block of so many cells a side, in a crystal that has so many blocks.
_BLOCK_CELLS, _FEWEST_BLOCKS = 4, 16
# A plane needs three particles, and its error a few more.
FEWEST_PARTICLES = 6


@dataclass(frozen=True)
class Correction:
    """A layer's lattice point at r belongs at `moved(r, layer)`."""

    stretch: LinearMap
    centre: complex
    shifts: NDArray[np.complex128]  # one a layer
    covariance: NDArray[np.float64]  # of the displacement's slopes: by axis moved, then axis along

    def moved(self, points: NDArray | complex, layer: int) -> NDArray:
        return self.centre + self.stretch(points - self.centre) + self.shifts[layer]

    def basis_covariance(self, lattice: Lattice) -> NDArray[np.float64]:
        """Of (b1.x, b1.y, b2.x, b2.y)."""
        jacobian = np.einsum("ac,ib->iacb", np.eye(2), as_pairs([lattice.b1, lattice.b2]))
        return jacobian.reshape(4, 4) @ self.covariance @ jacobian.reshape(4, 4).T


def fit_plane(
    points: Sequence[NDArray], shifts: Sequence[NDArray], weights: Sequence[NDArray], cell: float
) -> Correction | None:
    """From each layer's lattice points and their shifts. None if too few span the plane."""
    layer = np.repeat(np.arange(len(points)), [len(each) for each in points])
    place, shift, weight = (np.concatenate(each) for each in (points, shifts, weights))
    if (count := np.count_nonzero(weight)) < FEWEST_PARTICLES + len(points) - 1:
        return None
    totals = np.bincount(layer, weight, len(points))

    def means(values: NDArray) -> NDArray:
        sums = [
            np.bincount(layer, weight * part, len(points)) for part in (values.real, values.imag)
        ]
        return (sums[0] + 1j * sums[1]) / np.where(totals > 0, totals, np.inf)

    centre = complex(np.average(place, weights=weight))
    middles, mean_shifts = means(place - centre), means(shift)
    arms, shift = as_pairs(place - centre - middles[layer]), shift - mean_shifts[layer]
    normal = arms.T @ (weight[:, None] * arms)
    if np.linalg.eigvalsh(normal)[0] < weight.sum() * (cell / 4) ** 2:  # a single row
        return None
    levers = weight[:, None] * arms @ np.linalg.inv(normal)
    slopes = shift @ levers
    pulls = np.einsum("na,nb->nab", as_pairs(shift - arms @ slopes), levers).reshape(-1, 4)

    side = cell * np.clip(np.sqrt(count / len(points) / _FEWEST_BLOCKS), 1, _BLOCK_CELLS)
    _, block = np.unique(np.floor(arms / side) @ [1, 1j], return_inverse=True)
    sums = np.array([np.bincount(block, each) for each in pulls.T])
    blocks = int(np.count_nonzero(np.bincount(block, weight)))
    covariance = sums @ sums.T * blocks / max(blocks - 3, 1)
    stretch = LinearMap.between(1, 1j, 1 + slopes[0], 1j + slopes[1])
    return Correction(stretch, centre, mean_shifts - as_pairs(middles) @ slopes, covariance)
