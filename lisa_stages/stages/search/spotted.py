"""The answer for an image of few spots, in which they count and the grey levels do not."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay

from lisa_stages.common.crystal import as_pairs
from lisa_stages.common.dots import draw_dots
from lisa_stages.stages.fit.reflections import visible_orders
from lisa_stages.stages.model.comparison import cells_alike
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.maxima import CERTAIN
from lisa_stages.stages.signal.spot_lattices import JUDGING, MISSES, SpotLattice, best_lattice
from lisa_stages.stages.signal.spots import Spots, find_spots
from lisa_stages.stages.tolerances import FEWEST_CELLS, MOST_NODES

# Lattices are the answer if they hold this share of the spots' heights. An image that is no
# diffraction pattern needs the second share, and so many spots.
HELD, HELD_IN_REAL_SPACE, FEWEST_IN_REAL_SPACE = 0.55, 0.75, 8
# A lattice has a spot on this share of the sites among its spots, which a ring has not.
FILLED = 0.55
# A second sheet shares the beam's spot with the first, and has one on this share.
FILLED_BY_COPY = 0.45
# Some lattice holds up to this share of any scattered spots.
BEYOND_CHANCE = 0.27
# A further lattice gains this share of what the first does, and spans this share of its area.
FURTHER_GAIN, FURTHER_AREA = 0.15, 0.2
# A cell lies on another's sites, or on their fractions, if its indices are whole to within this.
WHOLE = 0.06
# Spots are those of a diffraction pattern if their width is under this share of the cell's side,
# and they fill more sites than a honeycomb does.
SPARSE, BEYOND_HONEYCOMB = 0.06, 0.72
# A spot ends at this share of its height.
SPOT_RIM = 0.01


@dataclass(frozen=True)
class Reading:
    spots: Spots
    lattices: list[SpotLattice]
    left: NDArray[np.intp]  # the spots that lie on none of them

    @property
    def held(self) -> float:
        return float(1 - self.spots.height[self.left].sum() / self.spots.height.sum())

    def is_sparse(self, frame: SearchedFrame) -> bool:
        """Whether they are far smaller than their cells, as atoms never are, and all there is."""
        near = draw_dots(
            frame.grid.indices(self.spots.position),
            frame.grid.shape,
            self.spots.width / frame.grid.dx,
        )
        power = np.square(frame.image)
        return power[near > SPOT_RIM].sum() > power.sum() / 2 and all(
            self.spots.width < SPARSE * abs(each.lattice.b1) and each.filled > BEYOND_HONEYCOMB
            for each in self.lattices
        )


def read_spots(frame: SearchedFrame) -> Reading | None:
    """The lattices that the image's spots lie on, if most of them do."""
    spots, diffraction = find_spots(frame.image, frame.grid), frame.diffraction
    if frame.logarithmic:  # which raises the faint spots between the rows
        spots = replace(spots, height=spots.height**2)
    if not diffraction and len(spots.height) > JUDGING:
        return None
    found: list[SpotLattice] = []
    free = left = np.arange(len(spots.height))

    def best() -> SpotLattice | None:
        """The user's cell and a second sheet need no describing. Any other must show itself."""
        if frame.cell and (new := best_lattice(spots, free, frame.expects)) and new.filled > FILLED:
            return new
        new = best_lattice(spots, free, partial(cells_alike, found[0].lattice)) if found else None
        if new and new.filled > FILLED_BY_COPY:
            return new
        new = best_lattice(spots, free)
        enough = new and new.filled > FILLED and (not found or len(new.spots) >= FEWEST_CELLS)
        return new if enough else None

    while new := best():
        chance = spots.height[new.spots].sum() < BEYOND_CHANCE * spots.height[free].sum()
        chance |= not diffraction and len(new.spots) < FEWEST_IN_REAL_SPACE
        if chance or (found and new.gain < FURTHER_GAIN * found[0].gain):
            break
        free = np.setdiff1d(free, new.spots)
        if all(_is_further(new, each) for each in found):
            found.append(new := _with_outliers(new, spots, free))
            free, left = np.setdiff1d(free, new.spots), np.setdiff1d(left, new.spots)
    if not found:
        return None
    reading = Reading(spots, found, left)
    return reading if reading.held > (HELD if diffraction else HELD_IN_REAL_SPACE) else None


def _is_further(new: SpotLattice, known: SpotLattice) -> bool:
    """Spots between the rows, and copies by double diffraction, have the known one's steps."""
    for one, other in [(new.lattice, known.lattice), (known.lattice, new.lattice)]:
        indices = np.array(one.indices(np.array([other.b1, other.b2])))
        if abs(indices - np.rint(indices)).max() < WHOLE:
            return False
    return len(new.spots) * new.lattice.area > FURTHER_AREA * len(known.spots) * known.lattice.area


def _with_outliers(found: SpotLattice, spots: Spots, free: NDArray) -> SpotLattice:
    """With the spots that a distortion has moved off sites that have no other, ring by ring."""
    side = abs(found.lattice.b1)
    while True:
        points = spots.position[free]
        miss = found.misses(points - found.bend(spots, points))
        alone = abs(points[:, None] - spots.position[found.spots]).min(axis=1) > side / 2
        if not (near := free[alone & (abs(miss) < MISSES[-1] * side)]).size:
            return found
        found = replace(found, spots=np.union1d(found.spots, near))


def as_pattern(found: SpotLattice, spots: Spots, frame: SearchedFrame) -> Pattern:
    """Equal dots on the lattice, bent onto its spots, as far as those reach."""
    lattice, grid, points = found.lattice, frame.grid, spots.position[found.spots]
    nodes = grid.spaced(max(abs(lattice.b1) / 4, max(grid.width, grid.height) / MOST_NODES))
    corners = np.outer([1, -1], [lattice.b1 + lattice.b2, lattice.b1 - lattice.b2]).ravel() / 2
    hull = Delaunay(as_pairs(np.add.outer(points, corners).ravel()))
    region = hull.find_simplex(as_pairs(nodes.points)) >= 0
    phase = np.array(lattice.indices(nodes.points - found.origin - found.bend(spots, nodes.points)))
    misses = lattice.indices(found.misses(points))
    scatter = np.cov(misses, ddof=3) / len(points) + 1e-12 * np.eye(2)
    pattern = replace(
        Pattern.blank(lattice, grid),
        nodes=nodes,
        phase=phase,
        amplitude=region.astype(np.float32),
        region=region,
        scatter=scatter,
    )
    pattern = replace(pattern, orders=visible_orders(pattern, grid))
    unit, dots = pattern.particle_harmonics(spots.width), np.zeros(grid.shape, np.float32)
    replace(pattern, harmonics=unit + 0j).add_to(dots, grid)
    height = max(float(np.vdot(dots, frame.image) / np.vdot(dots, dots)), 1e-3)
    # Each spot stood out of the noise at least this far.
    variance = 2 * np.sum((height * unit) ** 2) / (CERTAIN * len(points))
    return replace(
        pattern,
        harmonics=height * unit + 0j,
        variance=np.full(len(unit), variance),
        sites=Sites(np.zeros((1, 2)), np.array([height]), spots.width),
    )
