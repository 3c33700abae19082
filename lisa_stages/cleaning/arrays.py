"""Any array that holds an image, as one grey-level DataArray."""

import json
import os
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from lisa_stages.cleaning.shifts import image_shifts, shift_attrs
from lisa_stages.common.limits import refuse_too_large, refuse_too_small
from lisa_stages.errors import LisaError

# Rec. 709 weights of red, green and blue.
_LUMINANCE = (0.2126, 0.7152, 0.0722)
_COLOUR_NOTE = (
    "The image is in colour, so its luminance was used. A rainbow colour map does not keep the "
    "order of values: prefer the grey original."
)


def as_image(image: Any) -> xr.DataArray:
    """An array-like, masked array or DataArray, grey or colour, with dimensions (y, x)."""
    if isinstance(image, str | os.PathLike):
        raise LisaError("the image is a path, not an array; pass read_image(path)")
    if isinstance(image, xr.Dataset):
        raise LisaError(f"the image is a Dataset; pass one of its variables: {list(image)}")
    if not isinstance(image, xr.DataArray):
        image = xr.DataArray(_as_array(image))
    if image.ndim > 2:
        image = image.squeeze(drop=True)
    if "x" in image.dims and "y" in image.dims:
        image = image.transpose("y", "x", ...)
    if not (image.ndim == 2 or has_colour_axis(image.shape)):
        raise LisaError(
            f"an array of shape {image.shape} is not one image; pass rows × columns, "
            "such as stack[0] or stack.sum(axis=0) for a stack"
        )
    refuse_too_large(*image.shape[:2])
    refuse_too_small(*image.shape[:2])

    pixels, notes = grey_levels(image.values)
    coords = {
        axis: (axis, image[dim].values, image[dim].attrs)
        for axis, dim in zip("yx", image.dims, strict=False)
        if dim in image.coords
    }
    attrs: dict[str, Any] = {
        "notes": json.dumps(image_notes(image) + notes),
        **shift_attrs(image_shifts(image)),
    }
    attrs |= time_attrs(image)
    return xr.DataArray(pixels, dims=("y", "x"), coords=coords, attrs=attrs, name=image.name)


def image_notes(image: xr.DataArray) -> list[str]:
    """What reading the image had to tell the user."""
    try:
        notes = json.loads(image.attrs["notes"])
    except (KeyError, TypeError, ValueError):
        return []  # A user's own DataArray may keep anything under that name.
    return [str(note) for note in notes] if isinstance(notes, list) else []


def time_attrs(image: xr.DataArray) -> dict[str, float]:
    """A frame's time, if its file has one."""
    time = image.attrs.get("time_s")
    return {"time_s": float(time)} if isinstance(time, Real) else {}


def has_colour_axis(shape: tuple[int, ...]) -> bool:
    """Whether a bare array is rows × columns × (RGB or RGBA)."""
    return len(shape) == 3 and shape[2] in (3, 4) and min(shape[:2]) > 4


def grey_levels(pixels: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Real grey levels in native byte order, and notes. A third axis holds colour or alpha."""
    if pixels.dtype.kind == "c":
        raise LisaError("the image is complex; give its amplitude or its phase")
    if pixels.dtype.kind not in "biuf":
        raise LisaError(f"the image holds {pixels.dtype.name} values; give an array of numbers")
    pixels = pixels.astype(pixels.dtype.newbyteorder("="), copy=False)
    if pixels.ndim == 2:
        return pixels, []

    channels = list(np.moveaxis(pixels, 2, 0))
    alpha = channels.pop() if len(channels) in (2, 4) else None
    grey, notes = channels[0], []
    if not all(np.array_equal(grey, other, equal_nan=True) for other in channels[1:]):
        grey, notes = np.zeros(grey.shape, np.result_type(grey, np.float32)), [_COLOUR_NOTE]
        for weight, channel in zip(_LUMINANCE, channels, strict=True):
            grey += np.float32(weight) * channel
    # Some programs leave the fourth channel at zero throughout: that is padding, not alpha.
    if alpha is not None and alpha.any() and not alpha.all():
        grey = with_gaps(grey, alpha == 0)
    return np.ascontiguousarray(grey), notes


def with_gaps(pixels: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """A floating-point copy with NaN at the missing pixels."""
    pixels = pixels.astype(np.result_type(pixels, np.float32))
    pixels[missing] = np.nan
    return pixels


def _as_array(image: Any) -> np.ndarray:
    if isinstance(image, np.ma.MaskedArray) and np.ma.is_masked(image):
        return with_gaps(image.data, np.ma.getmaskarray(image))
    if getattr(image, "mode", None) in ("P", "PA"):  # Pillow would hand over palette indices.
        image = image.convert("RGBA")
    try:
        return np.asarray(image)
    except (TypeError, ValueError) as error:
        raise LisaError("the image is not an array; give rows of numbers, all as long") from error
