"""The moiré of two stacked sheets whose atoms are resolved.

Twist and heterostrain compare the sheets' strain maps, so a distortion of the scan cancels. The
register follows from the crystals' own fields, which serve the record without fitting any particle.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.cells import NEAR_TYPE_TOLERANCE, true_lattice
from lisa_stages.analysis.lattices.layout import STACKED, cell_size
from lisa_stages.analysis.lattices.linear_map import LinearMap, nearest_map
from lisa_stages.analysis.lattices.specimen import to_specimen
from lisa_stages.analysis.maps.smoothing import Nodes
from lisa_stages.analysis.maps.strain import STRAINS
from lisa_stages.analysis.moire.maps import MoireMaps
from lisa_stages.analysis.moire.stacking import (
    ANTIPARALLEL,
    Overlay,
    Stackings,
    is_hexagonal,
    overlay,
)
from lisa_stages.common.crystal import Crystal

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey

# Cells that differ by more than this along some axis have no site-for-site register.
_MOST_UNLIKE = 0.2
# Sheets relax within each moiré cell, which a window of this share of its period still shows...
_WINDOW_PERIODS = 1 / 14
# ...though none is narrower than this many cells, which is all noise. Where even that is twice too
# wide, nothing shows it and the data choose.
_LEAST_WINDOW_CELLS = 1.5

NO_STACKING = dict.fromkeys(["alignment", "motif_twist_deg", "stacking_shares"])


def find_bilayers(survey: Survey) -> list[Bilayer]:
    """The stacked pairs of like cells, in the order of the record's relations."""
    pairs = (
        Bilayer(survey, pair)
        for pair, how in survey.layout.contacts.items()
        if how == STACKED and not survey.diffraction
    )
    return [each for each in pairs if abs(abs(each.onto.p) - 1) + abs(each.onto.q) < _MOST_UNLIKE]


@dataclass(frozen=True)
class Bilayer:
    survey: Survey
    crystals: tuple[int, int]

    def describe(self) -> dict[str, Any]:
        """What the pair's entry in `relations` gains."""
        alignment, twist = self._overlay.alignment, abs(self.onto.turn_deg)
        if alignment == ANTIPARALLEL:
            twist = (60 if self._hexagonal else 180) - twist
        return {
            "alignment": alignment,
            "motif_twist_deg": twist if alignment else None,
            "stacking_shares": self._stackings.shares(self._register),
        }

    def map(self, window: float | None) -> MoireMaps:
        strain = self.survey.strain_under(window or self._window())
        strain = strain.isel(crystal=list(self.crystals))
        first, second = (_deformation(strain.isel(crystal=each)) for each in range(2))
        outside = np.where(np.isfinite(self._register), 1, np.nan)
        with np.errstate(invalid="ignore"):
            local = second @ self.onto @ first.inverse
        local = LinearMap(local.p * outside, local.q * outside)
        # A slope's noise enters a turn, and a strain's shear, by halves from two slopes.
        noise = float(np.hypot(*strain["strain_noise"].values) / np.sqrt(2))
        facts = {
            "crystals": self.crystals,
            "alignment": self._overlay.alignment,
            "window_px": float(strain["strain_window"].max()),
            "twist_noise_deg": float(np.degrees(noise / 100)),
            "heterostrain_noise_percent": 2 * noise,
        }
        twist = np.copysign(1, self.onto.turn_deg) * local.turn_deg
        return MoireMaps(self._nodes, twist, local, self._register, self._stackings, facts)

    @cached_property
    def onto(self) -> LinearMap:
        """From the first sheet's mean lattice to the second's, on the specimen."""
        lattices = (true_lattice(each.lattice, self.survey.calibration) for each in self._sheets)
        return nearest_map(next(lattices), next(lattices), NEAR_TYPE_TOLERANCE)

    def _window(self) -> float:
        """In cells, and the same for both sheets, or the scan's distortion would not cancel."""
        sizes = np.array([cell_size(each) for each in self._sheets])
        windows = self.survey.strain["strain_window"].values[list(self.crystals)] / sizes
        chosen = np.fmax(np.fmin.reduce(windows), _LEAST_WINDOW_CELLS)
        fine = _WINDOW_PERIODS / max(abs(self.onto.p - 1) + abs(self.onto.q), 1e-9)
        if 2 * fine < _LEAST_WINDOW_CELLS:
            return float(chosen)
        return float(np.clip(fine, _LEAST_WINDOW_CELLS, chosen))

    @property
    def _sheets(self) -> list[Crystal]:
        return [self.survey.crystals[number] for number in self.crystals]

    @cached_property
    def _back(self) -> LinearMap:
        """From the second sheet's mean lattice to the first's, in pixels."""
        pixel = to_specimen(self.survey.calibration)
        return pixel.inverse @ self.onto.inverse @ pixel

    @cached_property
    def _hexagonal(self) -> bool:
        return is_hexagonal(true_lattice(self._sheets[0].lattice, self.survey.calibration))

    @cached_property
    def _overlay(self) -> Overlay:
        first, second = (each.lattice for each in self._sheets)
        own, other = (self.survey.cells[number] for number in self.crystals)
        if not (own and other):
            return Overlay(None, 0j)
        change = np.rint(first.indices(self._back(np.array([second.b1, second.b2]))))
        return overlay(first, own, other, change.astype(int))

    @cached_property
    def _stackings(self) -> Stackings:
        alignment = self._overlay.alignment
        # Where the motif does not tell the two hollows apart, noise should not.
        cell = self.survey.cells[self.crystals[0]] if alignment else None
        return Stackings.of(self._sheets[0].lattice, self._hexagonal, alignment, cell)

    @cached_property
    def _nodes(self) -> Nodes:
        """Those of the strain maps."""
        frame = self.survey.frame
        return Nodes.over(frame.x, frame.y, min(map(cell_size, self.survey.crystals)))

    @cached_property
    def _register(self) -> NDArray[np.complex128]:
        points = self._nodes.x + 1j * self._nodes.y[:, None]
        first, second = (
            points - each.fields.at(each.fields.displacement, points) - each.layers[0].origin
            for each in self._sheets
        )
        depth = np.minimum(*(self.survey.layout.depths[number] for number in self.crystals))
        both = self._sheets[0].fields.at(depth, points) > 0
        both &= self.survey.frame.shows(points, self._nodes.step)
        return np.where(both, first - self._back(second) - self._overlay.shift, np.nan * 1j)


def _deformation(maps: xr.Dataset) -> LinearMap:
    xx, yy, xy = (maps[name].values.astype(float) / 100 for name in STRAINS)
    return LinearMap.from_strain(xx, yy, xy, maps["rotation"].values.astype(float))
