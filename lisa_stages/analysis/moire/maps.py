"""A moiré's maps, whichever way they were measured."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.maps.smoothing import Nodes
from lisa_stages.analysis.moire.stacking import Stackings
from lisa_stages.stages.signal.grid import Grid

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

_NODES = ("node_y", "node_x")


def heterostrain_percent(onto: LinearMap) -> Any:
    """How much more the second sheet is stretched along one axis than across it."""
    return 200 * onto.shear / (1 - onto.shear)


def heterostrain_direction_deg(onto: LinearMap) -> Any:
    return np.angle(onto.p * onto.q, deg=True) / 2 % 180


@dataclass(frozen=True)
class MoireMaps:
    """Values at the nodes, NaN where there is no moiré."""

    nodes: Nodes
    twist: NDArray[np.float64]  # in degrees
    onto: LinearMap  # from the first sheet's cell to the second's, on the specimen
    register: NDArray[np.complex128]  # unwrapped, so that it can be interpolated
    stackings: Stackings
    facts: dict[str, Any]
    spots: NDArray[np.complex128] | None = None  # all that was seen, if the atoms were not

    def stacking_on(self, grid: Grid) -> NDArray[np.intp]:
        """Each point's place among the stackings' names, or −1."""
        with np.errstate(invalid="ignore"):
            register = Grid(self.nodes.x, self.nodes.y).resample(self.register, grid)
        return self.stackings.nearest(register)

    def to_dataset(self, calibration: Calibration | None) -> xr.Dataset:
        with np.errstate(invalid="ignore"):
            shift = self.stackings.shortest(self.register)
            maps = {
                "twist": (self.twist, "degree"),
                "heterostrain": (heterostrain_percent(self.onto), "%"),
                "heterostrain_direction": (heterostrain_direction_deg(self.onto), "degree"),
                "mismatch": (100 * (np.sqrt(self.onto.determinant) - 1), "%"),
                "shift_x": (shift.real, "px"),
                "shift_y": (shift.imag, "px"),
            }
        if calibration:
            shift = calibration.physical(shift)
            maps |= {"shift_x_nm": (shift.real, "nm"), "shift_y_nm": (shift.imag, "nm")}
        names, px = self.stackings.names, {"units": "px"}
        return xr.Dataset(
            {
                **{
                    name: (_NODES, values.astype(np.float32), {"units": unit})
                    for name, (values, unit) in maps.items()
                },
                "stacking": (_NODES, np.array([*names, ""])[self.stackings.nearest(self.register)]),
                "stacking_share": ("kind", list(self.stackings.shares(self.register).values())),
            },
            coords={
                "node_x": ("node_x", self.nodes.x, px),
                "node_y": ("node_y", self.nodes.y, px),
                "kind": names,
            },
            attrs={name: value for name, value in self.facts.items() if value is not None},
        )
