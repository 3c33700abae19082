"""The steps that every image takes before either method sees it."""

import json
from typing import NamedTuple

import numpy as np
import xarray as xr

from lisa_stages.cleaning.arrays import image_notes, time_attrs
from lisa_stages.cleaning.bad_pixels import (
    blank_lines,
    fill_from_neighbours,
    find_spikes,
    large_gaps,
)
from lisa_stages.cleaning.borders import find_picture
from lisa_stages.cleaning.compression import holds_only_blocks
from lisa_stages.cleaning.diffraction import is_diffraction_pattern
from lisa_stages.cleaning.lettering import find_lettering
from lisa_stages.cleaning.levels import centred_with_scale, missing_pixels, normalise
from lisa_stages.cleaning.masks import masked
from lisa_stages.cleaning.recording import PIXEL_USE, RECORDED, recording_variables
from lisa_stages.cleaning.scale_bars import find_scale_bars
from lisa_stages.cleaning.shifts import SHIFT_VARIABLES, image_shifts, shift_variables
from lisa_stages.cleaning.wrapping import unwrapped
from lisa_stages.common.calibration import calibration_text, image_calibration, parse_pixel_size
from lisa_stages.common.datasets import unindexed
from lisa_stages.common.limits import SMALLEST_SIDE, refuse_too_small
from lisa_stages.errors import LisaError
from lisa_stages.settings import Settings
from lisa_stages.settings.template import told_parts


def clean(image: xr.DataArray, settings: Settings) -> xr.Dataset:
    """Crop a (y, x) image, set aside what is not the specimen, and mend bad pixels.

    `pixels` is finite, inverted if `polarity` is dark, with a median of about 0 and a standard
    deviation of about 1 (0 if the image is flat). Where `valid` is False it is 0. One of its units
    is `grey_scale` of the input's.
    """
    rows, columns = _crop(image.shape, settings.crop)
    if shifts := image_shifts(image):
        rows, columns = _covered(image.values, rows, columns)
    wanted = None
    if settings.mask is not None:
        rows, columns, wanted = masked(settings.mask, image.shape, rows, columns)
    recorded, cautions = unwrapped(image.values, missing_pixels(image.values))
    pixels, valid, bad, drawn, scale, notes = _mended(recorded[rows, columns], wanted)
    for bar in find_scale_bars(pixels, valid):
        pixels[bar], valid[bar] = 0, False
        x, y = columns.start + bar[1].start, rows.start + bar[0].start
        notes.append(f"A scale bar or other solid mark at x = {x}, y = {y} was left out.")
    if (drawn := drawn & valid).any():
        pixels[drawn], valid[drawn] = 0, False
        notes.append(f"Lettering or other drawn marks were left out: {_share(drawn)} of the image.")
    if holds_only_blocks(image.values[rows, columns]):
        pixels[:] = 0
        notes.append("The image holds nothing but the blocks of its JPEG compression.")
    dark = settings.polarity == "dark"
    scale *= normalise(pixels, valid, sign=-1 if dark else 1)

    size = settings.pixel_size
    calibration = parse_pixel_size(size) if size else image_calibration(image)
    reciprocal = calibration is not None and calibration.reciprocal
    return xr.Dataset(
        {
            "pixels": (("y", "x"), pixels, {"units": "1"}),
            "valid": (("y", "x"), valid, {"units": "1"}),
            **recording_variables(recorded, (rows, columns), valid, bad),
            **shift_variables(shifts),
        },
        coords=unindexed(
            {
                "y": ("y", np.arange(rows.start, rows.stop, dtype=float), {"units": "px"}),
                "x": ("x", np.arange(columns.start, columns.stop, dtype=float), {"units": "px"}),
            }
        ),
        attrs={
            "input_height": image.shape[0],
            "input_width": image.shape[1],
            "calibration": calibration_text(calibration),
            "diffraction": int(reciprocal or is_diffraction_pattern(pixels, valid)),
            "polarity": "dark" if dark else "bright",
            "grey_scale": scale,
            "told": json.dumps(told_parts(settings)),
            "notes": json.dumps(image_notes(image) + notes),
            "cautions": json.dumps(cautions),
            **time_attrs(image),
        },
    )


def kept_variables(cleaned: xr.Dataset) -> dict[str, xr.Variable]:
    """Those of a cleaned image's variables that each method stores as they are."""
    names = (RECORDED, PIXEL_USE, *SHIFT_VARIABLES)
    return {name: cleaned.variables[name] for name in names if name in cleaned}


class _Mended(NamedTuple):
    pixels: np.ndarray  # centred on their median
    valid: np.ndarray
    bad: np.ndarray
    drawn: np.ndarray  # lettering, which stays valid until the scale bars in it have been found
    scale: float
    notes: list[str]


def _mended(raw: np.ndarray, wanted: np.ndarray | None) -> _Mended:
    notes = []
    valid = find_picture(raw)
    if not valid.all():
        notes.append(f"A blank border or a footer was left out: {_share(~valid)} of the image.")
    if wanted is not None:
        valid &= wanted
    bad = missing_pixels(raw)
    if bad.all():
        raise LisaError("every pixel is NaN or infinite; check how the image was exported")
    if bad.any():
        notes.append(f"{_pixels(bad)} had no value (NaN, infinite or transparent).")

    pixels, scale = centred_with_scale(raw, valid & ~bad)
    if (lost := blank_lines(pixels, valid & ~bad)).any():
        notes.append(f"{_pixels(lost)} lay in blank lines, and were taken as missing.")
        bad |= lost
    # Before the spikes, since ink on a dark picture is as sharp and as far out as they are.
    drawn = find_lettering(pixels, valid & ~bad)
    spikes = find_spikes(pixels, valid & ~bad) & ~drawn
    if spikes.any():
        notes.append(f"{_pixels(spikes)} stood out as hot or dead.")
        bad |= spikes
    if bad.any():
        valid &= ~large_gaps(bad)
        pixels[bad] = 0
        fill_from_neighbours(pixels, valid, bad & valid)
    return _Mended(pixels, valid, bad, drawn, scale, notes)


def _crop(shape: tuple[int, ...], crop: tuple[int, int, int, int] | None) -> tuple[slice, slice]:
    left, top, width, height = crop or (0, 0, shape[1], shape[0])
    if left + width > shape[1] or top + height > shape[0]:
        raise LisaError(
            f"crop={left},{top},{width},{height} reaches outside the {shape[1]} × {shape[0]} "
            "image; give left,top,width,height in pixels"
        )
    refuse_too_small(height, width)
    return slice(top, top + height), slice(left, left + width)


def _covered(total: np.ndarray, rows: slice, columns: slice) -> tuple[slice, slice]:
    """A crop of a movie's sum, without the margin that some of its frames do not reach."""
    known = np.isfinite(total[rows, columns])
    y, x = rows.start + np.flatnonzero(known.any(1)), columns.start + np.flatnonzero(known.any(0))
    if min(len(y), len(x)) < SMALLEST_SIDE:
        raise LisaError(
            "too little of the crop is covered by every frame; move it inwards, or set "
            "align_frames=false"
        )
    return slice(int(y[0]), int(y[-1]) + 1), slice(int(x[0]), int(x[-1]) + 1)


def _share(mask: np.ndarray) -> str:
    return f"{np.count_nonzero(mask) / mask.size:.1%}"


def _pixels(mask: np.ndarray) -> str:
    count = np.count_nonzero(mask)
    return "1 pixel" if count == 1 else f"{count} pixels"
