"""The Fourier spectrum, in polar coordinates, of what is not yet explained."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lisa_stages.common.datasets import unindexed
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.polar import shared_spectrum
from lisa_stages.stages.signal.remainder import remainder

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def spectrum(previous: xr.Dataset, settings: Settings) -> xr.Dataset:
    grid = Grid.of(previous)
    polar = shared_spectrum(remainder(previous), grid)
    return xr.Dataset(
        {
            "power": (("angle", "frequency"), polar.power, {"units": "1"}),
            "floor": ("frequency", polar.floor, {"units": "1"}),
        },
        coords=unindexed(
            {
                "angle": ("angle", np.degrees(polar.angle), {"units": "degree"}),
                "frequency": ("frequency", polar.frequency, {"units": "1/px"}),
                **polar.grid.coords,
            }
        ),
        attrs={"round": previous.attrs["round"] + 1},
    )
