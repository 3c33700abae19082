"""A crystal as the fit holds it: a periodic image, seen through a phase and an amplitude field.

    image(r) = amplitude(r) · 2 Re Σ F_hk · exp(2πi (h·phase₁(r) + k·phase₂(r)))

The phases count cells along the two basis vectors, so they hold the lattice and its distortion in
one: the lattice is their mean slope, and the displacement is what is left.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.common.compiled import compiled
from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.grid import Grid, between
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.vectors import cross, dot, phasor
from lisa_stages.stages.tolerances import NEGLIGIBLE, STRONG

# Samples of the cell for each cycle of the highest harmonic, so that the nearest will do.
_TABLE_SAMPLES = 16
# From this amplitude a crystal is at full strength, and below the second it has faded away.
FULL, FADED = 0.75, 0.3
_FIELDS = ("phase", "amplitude", "region")


@dataclass(frozen=True, eq=False)
class Sites:
    """Round Gaussian particles in the cell, brightest first."""

    position: NDArray[np.float64]  # (site, 2), as phases
    height: NDArray[np.float64]
    width: float


@dataclass(frozen=True, eq=False)
class Pattern:
    nodes: Grid
    phase: NDArray[np.float64]  # (2, y, x)
    amplitude: NDArray[np.float32]
    region: NDArray[np.bool_]
    orders: NDArray[np.intp]  # (reflection, 2): h and k, one of each pair ±
    harmonics: NDArray[np.complexfloating]  # F by reflection
    variance: NDArray[np.float64]  # of each F, from the noise around its reflection
    scatter: NDArray[np.float64]  # the covariance of the two phases' means
    sites: Sites | None = None  # if the harmonics were drawn from particles

    @classmethod
    def blank(cls, lattice: Lattice, grid: Grid) -> Pattern:
        """A rigid lattice over the whole frame, with no image yet."""
        nodes = Grid(grid.x[[0, -1]], grid.y[[0, -1]])
        phase = np.array(lattice.indices(nodes.points - grid.centre))
        ones, none = np.ones(nodes.shape, np.float32), np.zeros(0)
        return cls(
            nodes,
            phase,
            ones,
            ones > 0,
            np.zeros((0, 2), np.intp),
            none + 0j,
            none,
            np.zeros((2, 2)),
        )

    @cached_property
    def centre(self) -> complex:
        return complex(self.points.mean())

    @cached_property
    def _plane(self) -> NDArray[np.float64]:
        """The phases' mean over the region, and their slopes along x and y."""
        offset = self.nodes.points.ravel() - self.centre
        design = np.array([np.ones(len(offset)), offset.real, offset.imag])
        sureness = np.minimum(self.amplitude / FULL, 1)
        weighted = design * ((np.square(np.square(sureness)) + 1e-3) * self.region).ravel()
        return np.linalg.solve(weighted @ design.T, weighted @ self.phase.reshape(2, -1).T)

    @cached_property
    def reciprocal(self) -> NDArray[np.complex128]:
        return self._plane[1] + 1j * self._plane[2]

    @cached_property
    def basis(self) -> NDArray[np.complex128]:
        g1, g2 = self.reciprocal
        return np.array([-1j * g2, 1j * g1]) / cross(g1, g2)

    @cached_property
    def lattice(self) -> Lattice:
        return Lattice(*self.basis)

    @cached_property
    def wave_vectors(self) -> NDArray[np.complex128]:
        return self.orders @ self.reciprocal

    @cached_property
    def rows(self) -> NDArray[np.intp]:
        """A label for each reflection, shared by those that lie in one direction."""
        h, k = (self.orders // np.gcd(*self.orders.T)[:, None]).T
        return np.unique(h + 1j * k, return_inverse=True)[1]

    @property
    def third_rows(self) -> float:
        """The share of the power that is off the two strongest rows."""
        return float(np.sort(np.bincount(self.rows, self.powers))[:-2].sum() / self.powers.sum())

    @cached_property
    def points(self) -> NDArray[np.complex128]:
        """The nodes of the region."""
        return self.nodes.points[self.region]

    @cached_property
    def powers(self) -> NDArray[np.float64]:
        return abs(self.harmonics) ** 2

    @cached_property
    def strong_waves(self) -> NDArray[np.complex128]:
        """The wave vectors of its strong reflections, strongest first, and then their opposites."""
        strong = self.wave_vectors[np.argsort(-self.powers)[:STRONG]]
        return np.concatenate([strong, -strong])

    @cached_property
    def subcell(self) -> Lattice:
        """The lattice that its two strongest rows of reflections span, as a perovskite block does
        in a cuprate. The other reflections are a superstructure on it."""
        ranked = np.argsort(-self.powers)
        across = ranked[self.rows[ranked] != self.rows[ranked[0]]]
        if not len(across):
            return self.lattice
        return Lattice(*self.wave_vectors[[ranked[0], across[0]]]).reciprocal()

    @cached_property
    def subcells(self) -> int:
        return round(self.lattice.area / self.subcell.area)

    def on_subcell(self, waves: NDArray) -> NDArray[np.bool_]:
        """Which of these reflections are the subcell's too."""
        miss = nearest_reflections(self.subcell, waves.ravel())[1]
        return abs(miss).reshape(waves.shape) < abs(self.lattice.reciprocal().b1) / 2

    @cached_property
    def height(self) -> float:
        """The range of the averaged cell."""
        return float(np.ptp(self.cell(max(16, 3 * abs(self.orders).max()))))

    @cached_property
    def power(self) -> float:
        """The variance of the image where the amplitude is one."""
        return float(2 * self.powers.sum())

    @cached_property
    def shows(self) -> bool:
        """Whether a fit has left it an image, and a region that spans a lattice."""
        lit = len(self.orders) >= 2 and self.power > 0 and self.amplitude.any()
        return bool(lit and spans_area(self.region))

    @cached_property
    def area(self) -> float:
        return float(self.region.sum() * self.nodes.dx * self.nodes.dy)

    @property
    def rigid(self) -> bool:
        return bool(abs(self.rigid_phase(self.nodes.points) - self.phase).max() < NEGLIGIBLE)

    def rigid_phase(self, points: NDArray) -> NDArray[np.float64]:
        """The phases of the mean lattice."""
        means = zip(self._plane[0], self.reciprocal, strict=True)
        return np.array([mean + dot(g, points - self.centre) for mean, g in means])

    def displacement(self) -> NDArray[np.complex128]:
        return np.tensordot(self.basis, self.rigid_phase(self.nodes.points) - self.phase, 1)

    def site_near_centre(self, position: NDArray) -> complex:
        """The point of the mean lattice with these phases that is nearest the region's middle."""
        offset = position - self._plane[0]
        return self.centre + complex((offset - np.rint(offset)) @ self.basis)

    @cached_property
    def reach(self) -> tuple[float, float, float, float]:
        """Left, top, right and bottom of the region, with the two nodes over which it frays."""
        x, y = self.nodes.x[self.region.any(axis=0)], self.nodes.y[self.region.any(axis=1)]
        rim = 2 * max(self.nodes.dx, self.nodes.dy)
        return (x[0] - rim, y[0] - rim, x[-1] + rim, y[-1] + rim) if len(x) else (np.inf,) * 4

    def overlap(self, other: Pattern) -> float:
        """The share of this pattern's region that the other covers too."""
        (left, top, right, bottom), theirs = self.reach, other.reach
        if left > theirs[2] or top > theirs[3] or right < theirs[0] or bottom < theirs[1]:
            return 0
        if other not in self._overlaps:
            self._overlaps[other] = float(np.mean(other.covers(self.points)))
        return self._overlaps[other]

    @cached_property
    def _overlaps(self) -> WeakKeyDictionary[Pattern, float]:
        """Every energy asks about every pair, and few of them have changed."""
        return WeakKeyDictionary()

    def fills(self, centres: NDArray, size: NDArray | float) -> NDArray[np.bool_]:
        """Which windows lie on it. One that is within a cell may hold a crystal of its own."""
        return self.covers(centres) & (size > 2 * abs(self.lattice.b1))

    def covers(self, points: NDArray) -> NDArray[np.bool_]:
        rows = np.rint((points.imag - self.nodes.y[0]) / self.nodes.dy).astype(np.intp)
        columns = np.rint((points.real - self.nodes.x[0]) / self.nodes.dx).astype(np.intp)
        row, column = rows.clip(0, len(self.nodes.y) - 1), columns.clip(0, len(self.nodes.x) - 1)
        return self.region[row, column] & (abs(rows - row) <= 1) & (abs(columns - column) <= 1)

    def bounds(self, margin: float) -> tuple[complex, complex]:
        """The corners of the box in which the pattern shows, and a margin."""
        x = self.nodes.x[self.amplitude.any(axis=0)]
        y = self.nodes.y[self.amplitude.any(axis=1)]
        margin = max(margin, self.nodes.dx, self.nodes.dy)
        return complex(x[0] - margin, y[0] - margin), complex(x[-1] + margin, y[-1] + margin)

    def on(self, nodes: Grid) -> Pattern:
        """The same pattern, with its fields on other nodes. It is absent beyond its own."""
        fields = np.stack([self.amplitude, self.region.astype(np.float32)])
        amplitude, region = np.maximum(self.nodes.resample(fields, nodes), 0) * self.nodes.spans(
            nodes
        )
        phase = self.nodes.resample(self.phase, nodes)
        return replace(self, nodes=nodes, phase=phase, amplitude=amplitude, region=region > 0.5)

    def cropped(self) -> Pattern:
        """The same pattern, on no more nodes than it needs."""
        box = self.nodes.box(*self.bounds(3 * max(self.nodes.dx, self.nodes.dy)))
        fields = {name: getattr(self, name)[(..., *box)].copy() for name in _FIELDS}
        return replace(self, nodes=self.nodes[box], **fields)

    def without_image(self) -> Pattern:
        return replace(
            self, orders=self.orders[:0], harmonics=self.harmonics[:0], variance=self.variance[:0]
        )

    def in_basis(self, basis: NDArray) -> Pattern:
        """The pattern on another basis. A parent lattice's loses the reflections that it lacks."""
        change = self.change_to(basis)
        exact = self.orders @ np.linalg.inv(change)
        kept = (abs(exact - np.rint(exact)) < 1e-6).all(axis=1)
        orders, harmonics = np.rint(exact[kept]).astype(np.intp), self.harmonics[kept]
        lower = (orders[:, 0] < 0) | ((orders[:, 0] == 0) & (orders[:, 1] < 0))
        return replace(
            self,
            phase=np.tensordot(change, self.phase, 1),
            orders=np.where(lower[:, None], -orders, orders),
            harmonics=np.where(lower, harmonics.conj(), harmonics),
            variance=self.variance[kept],
            scatter=change @ self.scatter @ change.T,
            sites=None,
        )

    def on_multiple(self, basis: NDArray) -> Pattern:
        """The fields of the pattern on a sub-lattice, whose image is yet to be fitted."""
        change = np.linalg.inv(np.rint(dot(basis, self.reciprocal[:, None])))
        return replace(self.without_image(), phase=np.tensordot(change, self.phase, 1))

    def change_to(self, basis: NDArray) -> NDArray[np.float64]:
        """The whole numbers that turn phases into those of another basis, or a parent's."""
        return np.rint(np.linalg.inv(dot(basis, self.reciprocal[:, None])))

    def waves(self, orders: NDArray) -> NDArray[np.complex64]:
        """exp(2πi (h·phase₁ + k·phase₂)) by (reflection, y, x)."""
        cycles = (self.phase - np.rint(self.phase)).astype(np.float32).reshape(2, -1)
        return phasor(orders.astype(np.float32) @ cycles).reshape(-1, *self.nodes.shape)

    def particle_harmonics(self, width: float | NDArray) -> NDArray[np.float64]:
        """Those of one Gaussian particle a cell, of height one, at phase zero."""
        shape = np.exp(-2 * (np.pi * width * abs(self.wave_vectors)) ** 2)
        return 2 * np.pi * width**2 / self.lattice.area * shape

    def cell(self, size: int) -> NDArray[np.float32]:
        """One cell of the image, by (phase₁, phase₂)."""
        spectrum = np.zeros((size, size // 2 + 1), np.complex64)
        for sign, values in [(1, self.harmonics), (-1, self.harmonics.conj())]:
            h, k = sign * self.orders.T
            spectrum[h[k >= 0], k[k >= 0]] = values[k >= 0]
        return fft.irfft2(spectrum, (size, size), norm="forward")

    @cached_property
    def _drawn_fields(self) -> tuple[Grid, NDArray, NDArray]:
        """Nodes, phases and amplitude. Along a dislocation's seam the count of cells slips by one,
        which changes no image, so the slip is confined to a fraction of a node."""
        ahead = self.phase - self.rigid_phase(self.nodes.points)
        if max(abs(np.diff(ahead, axis=axis)).max() for axis in (1, 2)) < 1 / 2:
            return self.nodes, self.phase, self.amplitude
        fine = self.nodes.spaced(self.nodes.dx / 6)
        turn = np.angle(self.nodes.resample(phasor(ahead), fine)) / (2 * np.pi)
        turn += np.rint(self.nodes.resample(ahead, fine) - turn)
        return fine, self.rigid_phase(fine.points) + turn, self.nodes.resample(self.amplitude, fine)

    def add_to(self, image: NDArray[np.float32], grid: Grid, factor: float = 1) -> None:
        """Add the pattern's image, times `factor`, in place."""
        if not self.amplitude.any():
            return
        low, high = self.bounds(0)
        rows, columns = grid.box(*self.nodes.clip(low, high))
        highest = abs(self.orders).max(initial=1)
        bits = min(int(np.ceil(np.log2(_TABLE_SAMPLES * (highest + 4)))), 10)
        table = self.cell(1 << bits).ravel() * np.float32(factor)
        nodes, phase, amplitude = self._drawn_fields
        # Made positive, so that truncation rounds them.
        steps = (phase - np.floor(phase.min(axis=(1, 2), keepdims=True)) + 2) * (1 << bits)
        fields = np.array([*(steps + 0.5), amplitude], np.float32)
        lines = nodes.resample(fields, Grid(grid.x[columns], nodes.y))
        below, share = between(nodes.y, grid.y[rows])
        _look_up(image, rows.start, columns.start, lines, below, share, table, bits)


@compiled
def _look_up(
    image: NDArray,
    top: int,
    left: int,
    lines: NDArray,
    below: NDArray,
    share: NDArray,
    table: NDArray,
    bits: int,
) -> None:
    """Add the amplitude times the cell's value, from both phases and the amplitude on `lines`."""
    width, last = lines.shape[2], np.int32((1 << bits) - 1)
    index, amplitude = np.empty(width, np.uint32), np.empty(width, np.float32)
    for row in range(len(below)):
        above, far, near = below[row], np.float32(share[row]), np.float32(1 - share[row])
        for x in range(width):
            first = np.int32(near * lines[0, above, x] + far * lines[0, above + 1, x])
            second = np.int32(near * lines[1, above, x] + far * lines[1, above + 1, x])
            index[x] = (first & last) << bits | second & last
            amplitude[x] = near * lines[2, above, x] + far * lines[2, above + 1, x]
        pixels = image[top + row, left : left + width]
        for x in range(width):
            pixels[x] += amplitude[x] * table[index[x]]


def spans_area(region: NDArray[np.bool_]) -> bool:
    """Whether some of its nodes form a square, which is the least that fixes a lattice."""
    return bool((region[1:, 1:] & region[1:, :-1] & region[:-1, 1:] & region[:-1, :-1]).any())
