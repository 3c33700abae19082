"""The datasets that pass between stages."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import xarray as xr


def unindexed(coords: Mapping[Any, Any]) -> xr.Coordinates:
    """Coordinates without indexes, which no stage uses and which double xarray's time."""
    return xr.Coordinates(coords, indexes={})
