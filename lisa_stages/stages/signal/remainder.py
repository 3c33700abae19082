"""The pixels that a round searches."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import NDArray


def remainder(previous: xr.Dataset) -> NDArray[np.float32]:
    """What a round starts from: the last residual, or the preprocessed image."""
    return previous.variables["residual" if "residual" in previous else "image"].values
