"""The significant peaks of the polar spectrum, refined to a fraction of a bin."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lisa_stages.common.crystal import as_pairs
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.maxima import find_peaks
from lisa_stages.stages.signal.polar import PolarSpectrum

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def peaks(spectrum: xr.Dataset, settings: Settings) -> xr.Dataset:
    power, floor, frequency = (spectrum[name].values for name in ("power", "floor", "frequency"))
    found = find_peaks(PolarSpectrum(power, floor, frequency, Grid.of(spectrum)))
    return xr.Dataset(
        {
            "wave_vector": (("peak", "xy"), as_pairs(found.wave_vector), {"units": "1/px"}),
            "power": ("peak", found.power, {"units": "1"}),
            "significance": ("peak", np.sqrt(found.ratio), {"units": "1"}),
        },
        attrs={"round": spectrum.attrs["round"]},
    )
