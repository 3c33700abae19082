"""Twist and heterostrain from a moiré's own lattice, where its atoms are not resolved.

The model: one sheet is ideal. The other is turned, and stretched by ε along one axis, so that it
shrinks by νε across it. The moiré's cell has four numbers, as the model has: the sheets' direction,
the twist, ε and its axis.

If M takes the ideal sheet to the other, a step along the moiré's lattice slips them by a whole
cell: 1 − M⁻¹ = e^(iφ)·N, where N takes the moiré's cell to the atoms' in any direction. As
z ↦ pz + qz̄, the size of N's q gives ε, and the law of cosines on its p gives the twist.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.lattices.cells import standard_error, true_lattice
from lisa_stages.analysis.lattices.layout import cell_size
from lisa_stages.analysis.lattices.linear_map import LinearMap, nearest_map
from lisa_stages.analysis.lattices.specimen import to_specimen
from lisa_stages.analysis.maps.smoothing import Nodes, Smooth, Smoother
from lisa_stages.analysis.moire.maps import (
    MoireMaps,
    heterostrain_direction_deg,
    heterostrain_percent,
)
from lisa_stages.analysis.moire.stacking import Stackings, is_hexagonal
from lisa_stages.analysis.particles.census import Status
from lisa_stages.common.crystal import Crystal
from lisa_stages.errors import LisaError
from lisa_stages.geometry import Lattice
from lisa_stages.settings.moire_cells import MoireCells, parse_moire_cells

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey

# A lattice under this many of the atoms' cells long is the atoms themselves.
_SHORTEST_CELLS = 2
# There is one spot a moiré cell, so a narrower window, in those cells, would see single spots.
_WINDOW_CELLS = 0.75
# Nodes along a moiré cell, and how many cells from a spot they still have a value.
_NODES_A_CELL, _GAP_CELLS = 8, 1.2
# Spots without a position of their own follow the crystal's field, and count this much.
_UNFITTED_WEIGHT = 0.1
# A plane needs three spots, and its error a few more.
_FEWEST_SPOTS = 6


def find_moires(survey: Survey, moire_of: str) -> dict[int, BareMoire]:
    """By their number, the crystals that are long enough to be a moiré of these cells."""
    cells, calibration = parse_moire_cells(moire_of), survey.calibration
    if survey.diffraction:
        return {}
    if cells.stretched.unit != "px" and not calibration:
        raise LisaError(
            f"moire_of is {moire_of!r}, but the image has no calibration; set pixel_size"
        )
    moires = {n: BareMoire(survey, n, cells) for n in range(len(survey.crystals))}
    return {n: each for n, each in moires.items() if _SHORTEST_CELLS * abs(each.slip.p) < 1}


def solve(slip: LinearMap, cells: MoireCells, sense: int = 1) -> LinearMap:
    """M, from N. A `sense` of −1 compresses the sheet instead, which fits the moiré as well."""
    nu, size = cells.poisson, cells.ratio
    # M⁻¹ has the stretches 1/(1 + ε) and 1/(1 − νε), over `size`. They differ by 2|q|.
    gap = 2 * sense * size * abs(slip.q)
    linear = 1 + nu - gap * (1 - nu)
    strain = 2 * gap / (linear + np.sqrt(linear**2 + 4 * nu * gap**2))
    mean = (1 / (1 + strain) + 1 / (1 - nu * strain)) / (2 * size)
    # A moiré longer than unlike cells allow reads as aligned.
    sine = np.sqrt(np.clip((abs(slip.p) ** 2 - (1 - mean) ** 2) / (4 * mean), 0, 1))
    p = mean * np.exp(-2j * np.arcsin(sine))
    return LinearMap(p, -slip.q * np.exp(1j * np.angle((1 - p) / slip.p))).inverse


@dataclass(frozen=True)
class BareMoire:
    survey: Survey
    number: int
    cells: MoireCells

    @property
    def crystals(self) -> tuple[int, ...]:
        return (self.number,)

    @cached_property
    def slip(self) -> LinearMap:
        """N, for the mean lattice."""
        cell, calibration = self.cells.stretched, self.survey.calibration
        scale = 1 / self.cells.ratio
        if calibration and cell.unit == "px":
            scale *= np.sqrt(calibration.x * calibration.y)
        moire = true_lattice(self._crystal.lattice, calibration)
        a, b, angle = scale * cell.a, scale * cell.b, cell.angle_deg or 0
        # The sheet may lie either face up.
        atoms = (Lattice.from_four_tuple(a, b, 0, sense * angle) for sense in (1, -1))
        return min((nearest_map(moire, each) for each in atoms), key=lambda each: each.shear)

    def describe(self) -> dict[str, Any]:
        """The crystal's `moire`."""
        lattice, onto = self._crystal.lattice, solve(self.slip, self.cells)

        def solved(b1: Any, b2: Any) -> LinearMap:
            return solve(self._slip(LinearMap.between(b1, b2, lattice.b1, lattice.b2)), self.cells)

        heterostrain = heterostrain_percent(onto)
        return {
            "twist_deg": abs(onto.turn_deg),
            "twist_se_deg": standard_error(lambda *basis: solved(*basis).turn_deg, self._crystal),
            "twist_if_compressed_deg": abs(solve(self.slip, self.cells, -1).turn_deg),
            "heterostrain_percent": heterostrain,
            "heterostrain_se_percent": standard_error(
                lambda *basis: heterostrain_percent(solved(*basis)), self._crystal
            ),
            "heterostrain_direction_deg": heterostrain_direction_deg(onto),
            "uniaxial_strain_percent": 100 * ((abs(onto.p) + abs(onto.q)) / self.cells.ratio - 1),
            "poisson_ratio": self.cells.poisson,
        }

    @property
    def has_enough_spots(self) -> bool:
        return int(self._spots[2].sum()) >= _FEWEST_SPOTS

    def map(self, window: float | None) -> MoireMaps:
        """From the spots of the brightest layer, which are taken to be AA."""
        crystal, frame, (spots, shifts, placed) = self._crystal, self.survey.frame, self._spots
        if not self.has_enough_spots:
            raise LisaError(
                f"the moiré has {placed.sum()} whole spots, too few for a map; its mean twist is "
                "in the crystal's `moire`"
            )
        cell = cell_size(crystal)
        width = (window or _WINDOW_CELLS) * cell
        nodes = Nodes.over(frame.x, frame.y, cell / _NODES_A_CELL)
        smoother = Smoother(nodes, spots, shifts, np.where(placed, 1, _UNFITTED_WEIGHT))
        near = ndimage.distance_transform_edt(~smoother.occupied) <= _GAP_CELLS * _NODES_A_CELL
        u, along_x, along_y = np.where(near, smoother.smooth(width).planes, np.nan * 1j)
        with np.errstate(invalid="ignore"):
            onto = solve(
                self._slip(LinearMap.between(1, 1j, 1 - along_x, 1j - along_y)), self.cells
            )

        # The register is the slip since an AA spot, so the moiré's lattice maps onto the atoms'.
        mean, pixel = solve(self.slip, self.cells).inverse, to_specimen(self.survey.calibration)
        slip = pixel.inverse @ LinearMap(1 - mean.p, -mean.q) @ pixel
        atoms = Lattice(slip(crystal.lattice.b1), slip(crystal.lattice.b2))
        hexagonal = is_hexagonal(true_lattice(atoms, self.survey.calibration))
        register = slip(nodes.x + 1j * nodes.y[:, None] - u - crystal.layers[0].origin)
        facts = {"crystals": self.crystals, "window_px": width}
        facts |= self._noise(smoother, int(placed.sum()), width)
        stackings = Stackings.of(atoms, hexagonal, None, None)
        return MoireMaps(nodes, abs(onto.turn_deg), onto, register, stackings, facts, spots)

    def _noise(self, smoother: Smoother, count: int, width: float) -> dict[str, Any]:
        """An upper bound, since true disorder from spot to spot counts as their scatter."""
        cell = cell_size(self._crystal)
        freedom = min(Smooth.freedom(count * cell**2, cell), count - 1)
        variance = smoother.smooth(cell).misfit / (1 - freedom / count)
        relative = Smooth.slope_noise(variance, 1 / cell**2, width) / np.sqrt(2)
        twist = [
            abs(solve(self._slip(LinearMap(1 + sign * relative, 0)), self.cells).turn_deg)
            for sign in (1, -1)
        ]
        return {
            "twist_noise_deg": float(np.ptp(twist) / 2),
            "heterostrain_noise_percent": float(200 * abs(self.slip.p) * relative),
        }

    @cached_property
    def _spots(self) -> tuple[NDArray, NDArray, NDArray]:
        """Their places, their displacements, and which were fitted whole."""
        layer = next(each for each in self.survey.measured.layers if each.crystal == self.number)
        placed = layer.placed & self.survey.frame.surrounds(layer.positions, layer.width)
        own = layer.visible & (layer.status != Status.VACANT)
        return layer.positions[own], (layer.positions - layer.ideal)[own], placed[own]

    @property
    def _crystal(self) -> Crystal:
        return self.survey.crystals[self.number]

    def _slip(self, undo: LinearMap) -> LinearMap:
        """N where this map, in pixels, takes the moiré's cell to its mean one."""
        pixel = to_specimen(self.survey.calibration)
        return self.slip @ pixel @ undo @ pixel.inverse
