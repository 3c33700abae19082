"""How the shifts of a movie's frames travel with their sum, from the reader to the store."""

import json
from collections.abc import Sequence

import numpy as np
import xarray as xr

SHIFTS = "frame_shifts"
SHIFT_VARIABLES = ("frame_shift", "frame_used")


def shift_attrs(shifts: Sequence[complex]) -> dict[str, str]:
    """An image's attribute, as JSON: [x, y] for each frame, or null for a dropped one."""
    pairs = [None if np.isnan(shift) else [shift.real, shift.imag] for shift in shifts]
    return {SHIFTS: json.dumps(pairs)} if pairs else {}


def image_shifts(image: xr.DataArray) -> list[complex]:
    """Empty unless the image is a sum of aligned frames."""
    try:
        return [complex(*pair or (np.nan, np.nan)) for pair in json.loads(image.attrs[SHIFTS])]
    except (KeyError, TypeError, ValueError):
        return []  # A user's own DataArray may keep anything under that name.


def shift_variables(shifts: Sequence[complex]) -> dict[str, xr.Variable]:
    if not shifts:
        return {}
    pairs = np.column_stack([np.real(shifts), np.imag(shifts)])
    variables = (
        xr.Variable(("frame", "xy"), pairs, {"units": "px"}),
        xr.Variable("frame", np.isfinite(shifts).astype(np.uint8), {"units": "1"}),
    )
    return dict(zip(SHIFT_VARIABLES, variables, strict=True))
