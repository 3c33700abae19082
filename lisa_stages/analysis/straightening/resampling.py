"""An image, or each plane of a cube, read at new places."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.errors import LisaError


def resample(image: Any, places: NDArray[np.complex128]) -> Any:
    """An array whose last axes are y and x, or a DataArray with those dimensions anywhere.

    Cubic splines keep the values, and the result is NaN where nothing was recorded.
    """
    if isinstance(image, xr.DataArray):
        last = ("y", "x") if {"y", "x"} <= set(image.dims) else ()
        ordered = image.transpose(..., *last)
        return ordered.copy(data=resample(ordered.values, places)).transpose(*image.dims)
    values = np.asanyarray(image)
    if values.dtype.kind not in "biuf":
        raise LisaError(f"the image holds {values.dtype}; give an array of real numbers")
    if values.shape[-2:] != places.shape:
        raise LisaError(
            f"the image has the shape {values.shape}, and the atoms were found in {places.shape}; "
            "give one on the same pixels, with y and x as its last axes"
        )
    coordinates = np.array([places.imag, places.real])
    last_pixel = np.array(places.shape)[:, None, None] - 1
    outside = ((coordinates < -0.5) | (coordinates > last_pixel + 0.5)).any(axis=0)
    straight = np.empty(values.shape, np.result_type(values.dtype, np.float32))
    for index in np.ndindex(values.shape[:-2]):
        straight[index] = _plane(np.ma.filled(values[index].astype(float), np.nan), coordinates)
    straight[..., outside] = np.nan
    return straight


def _plane(values: NDArray, coordinates: NDArray) -> NDArray[np.float64]:
    missing = ~np.isfinite(values)
    if not missing.any():
        return ndimage.map_coordinates(values, coordinates, mode="nearest")
    if missing.all():
        return values * np.nan
    # A spline would carry one NaN over the whole plane.
    filled = values[tuple(ndimage.distance_transform_edt(missing, None, False, True))]
    lost = ndimage.map_coordinates(missing, coordinates, order=0, mode="nearest")
    return np.where(lost, np.nan, _plane(filled, coordinates))
