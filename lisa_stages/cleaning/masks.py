"""The pixels that the user's mask leaves to be used."""

from typing import Any

import numpy as np

from lisa_stages.cleaning.arrays import has_colour_axis
from lisa_stages.common.limits import SMALLEST_SIDE
from lisa_stages.errors import LisaError


def masked(
    mask: Any, shape: tuple[int, ...], rows: slice, columns: slice
) -> tuple[slice, slice, np.ndarray]:
    """A crop cut down to the box around the mask, and the pixels in that box that are wanted."""
    wanted = _wanted(mask)
    if wanted.shape != shape:
        sizes = [" × ".join(map(str, each[::-1])) for each in (wanted.shape, shape)]
        raise LisaError(
            "the mask is {} pixels and the image {}; draw it on the image as it is stored, "
            "before any crop".format(*sizes)
        )
    inside = wanted[rows, columns]
    if np.count_nonzero(inside) < SMALLEST_SIDE**2:
        raise LisaError(
            f"the mask leaves {np.count_nonzero(inside)} pixels, too few for a lattice; make it "
            "non-zero where pixels are to be used, and within any crop"
        )
    rows, columns = _around(inside.any(axis=1), rows), _around(inside.any(axis=0), columns)
    return rows, columns, wanted[rows, columns]


def _wanted(mask: Any) -> np.ndarray:
    if {"x", "y"} <= set(getattr(mask, "dims", ())):
        mask = mask.transpose("y", "x", ...)
    try:
        values = np.ma.filled(np.ma.asarray(mask), 0).squeeze()
    except ValueError:
        values = np.array(None)
    if values.dtype.kind not in "biuf" or not (values.ndim == 2 or has_colour_axis(values.shape)):
        raise LisaError("the mask is no image; give a file, or an array of rows × columns")
    wanted = np.nan_to_num(values) != 0
    if values.ndim == 2:
        return wanted
    alpha = wanted[..., 3:]
    return wanted[..., :3].any(axis=2) & (alpha.all(axis=2) | ~alpha.any())


def _around(used: Any, within: slice) -> slice:
    first, last = np.flatnonzero(used)[[0, -1]]
    length = max(last + 1 - first, SMALLEST_SIDE)
    start = within.start + min(first, len(used) - length)
    return slice(int(start), int(start + length))
