"""The lattices that spots lie on, judged as the paper judges particles.

Under-fit is the weight of the spots that a lattice misses. Over-fit is its sites, each of which
has a price that only a spot on it repays.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.spots import Spots
from lisa_stages.stages.signal.vectors import cross

# Bases run from each of so many bright spots to two of so many of the nearest. No more than the
# third figure of spots judge them.
ANCHORS, ARMS, JUDGING = 6, 13, 200
# The longest cell, as a multiple of its width.
LONGEST = 8
# A spot may miss its site by one of these shares of the cell's size: on a flat camera, under a
# lens's distortion, or on a curved screen. The tighter the match, the more it counts.
MISSES = np.array([0.025, 0.055, 0.12])
# A basis is refined on the sites within so many cells of its anchor, in turn.
REACHES = (2.5, 4.5, np.inf)
# Spots fade outwards, so each is weighed against the second brightest of so many around it,
# and counts fully from this share of that.
AROUND, FULL_SPOT = 9, 0.6
# The price of a site, as a share of a full spot. Fainter ones between the rows do not repay it.
SITE_PRICE = 0.4
# An empty site costs this share of that, since a stop hides some and symmetry forbids others.
EMPTY_SITE = 0.6
# Three spots span any lattice, so it takes so many to show one.
FEWEST_SPOTS = 6
# Two rows of spots show no period across them. Their indices have at most this variance.
TWO_ROWS = 0.26


@dataclass(frozen=True)
class SpotLattice:
    lattice: Lattice
    origin: complex
    spots: NDArray[np.intp]  # those that lie on it
    filled: float  # the share of its sites among them that have a spot
    gain: float

    def misses(self, points: NDArray) -> NDArray[np.complex128]:
        """From the nearest site to each point."""
        first, second = np.rint(self.lattice.indices(points - self.origin))
        return points - self.origin - first * self.lattice.b1 - second * self.lattice.b2

    def bend(self, spots: Spots, points: NDArray) -> NDArray[np.complex128]:
        """How far sites at these points are moved, to judge by its nearest spots."""
        own = spots.position[self.spots]
        pull = (abs(points[..., None] - own) ** 2 / self.lattice.area + 1) ** -4
        return pull @ self.misses(own) / pull.sum(axis=-1)


def best_lattice(
    spots: Spots, free: NDArray[np.intp], expects: Callable[[Lattice], bool] | None = None
) -> SpotLattice | None:
    """The lattice that gains most from these spots, if any does. Expected sites are cheap."""
    price = SITE_PRICE / 10 if expects else SITE_PRICE
    free = free[:JUDGING]
    if len(free) < FEWEST_SPOTS:
        return None
    points, height = spots.position[free], spots.height[free]
    nearest = np.argsort(abs(points[:, None] - points), axis=1)
    weight = np.minimum(
        height / (FULL_SPOT * np.sort(height[nearest[:, :AROUND]], axis=1)[:, -2]), 1
    )
    rough = _bases(points[weight > price], spots.width, expects)
    if not len(rough):
        return None
    cells, allowed = np.tile(rough, (len(MISSES), 1)), np.repeat(MISSES, len(rough))[:, None]
    for reach in REACHES:
        design, match = _matches(cells, points, allowed)
        weighted = design * (match * weight * (abs(design[:, 1:]).max(axis=1) < reach))[:, None]
        # What the spots leave open stays as it is.
        normal = weighted @ design.mT + 1e-3 * np.eye(3)
        cells = np.linalg.solve(normal, (weighted @ points + 1e-3 * cells)[..., None])[..., 0]

    design, match = _matches(cells, points, allowed)
    counts = match * weight
    total = counts.sum(axis=1) + 1e-9
    moments = design * counts[:, None] @ design.mT / total[:, None, None]
    # The sites in an ellipse that has the spots' spread.
    sites = 4 * np.pi * np.sqrt(np.maximum(np.linalg.det(moments), 0))
    hits = np.count_nonzero(match > 1 / 2, axis=1)
    # Three spots are on it whatever it is. The others count by how unlikely their match is.
    area = abs(cross(cells[:, 1], cells[:, 2]))
    worth = np.log(area / (np.pi * (allowed[:, 0] * _size(cells[:, 1], area)) ** 2))
    gain = (
        (total - price * (hits + EMPTY_SITE * np.maximum(sites - hits, 0)))
        * (1 - 3 / np.maximum(hits, 3))
        * np.sqrt(worth)
    )
    across = np.linalg.eigvalsh(moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:])[:, 0]
    best = np.argmax(gain := gain * (hits >= FEWEST_SPOTS) * (across > TWO_ROWS))
    if gain[best] <= 0:
        return None
    origin, *basis = cells[best]
    filled = min(hits[best] / sites[best], 1)
    return SpotLattice(Lattice(*basis), origin, free[match[best] > 1 / 2], filled, gain[best])


def _bases(
    points: NDArray, width: float, expects: Callable[[Lattice], bool] | None
) -> NDArray[np.complex128]:
    """By candidate: an origin and a minimal basis."""
    found = []
    for anchor in points[:ANCHORS]:
        arms = points - anchor
        arms = arms[np.argsort(abs(arms))]
        arms = arms[abs(arms) > 2 * width][:ARMS]
        for first, second in arms[np.column_stack(np.triu_indices(len(arms), 1))]:
            if LONGEST * abs(cross(first, second)) > abs(second) ** 2:
                cell = Lattice(first, second)
                if not expects or expects(cell):
                    found.append([anchor, cell.b1, cell.b2])
    return np.reshape(found, (-1, 3))


def _size(b1: NDArray, area: NDArray) -> NDArray[np.float64]:
    """That of a long cell is less, so that the sites of one row stay apart."""
    return np.minimum(np.sqrt(abs(area)), 2 * abs(b1))


def _matches(cells: NDArray, points: NDArray, allowed: NDArray) -> tuple[NDArray, NDArray]:
    """By (candidate, spot): one and the nearest site's two indices, and how well it lies there."""
    origin, b1, b2 = cells.T[..., None]
    arms, area = points - origin, cross(b1, b2)
    first, second = np.rint(cross(arms, b2) / area), np.rint(cross(b1, arms) / area)
    miss = abs(arms - first * b1 - second * b2) / (allowed * _size(b1, area))
    match = np.exp(-np.minimum(np.square(np.square(miss)), 30))
    # A site holds one spot, the nearest.
    site = first * 4 * JUDGING + second
    ranked = np.argsort(site + np.minimum(miss, 3) / 4, axis=1)
    again = np.diff(np.take_along_axis(site, ranked, 1), axis=1, prepend=np.nan) == 0
    np.put_along_axis(match, ranked, np.take_along_axis(match, ranked, 1) * ~again, 1)
    return np.stack([np.ones_like(first), first, second], axis=1), match
