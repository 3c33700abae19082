"""The input's own values, kept for measuring, with what each pixel is good for."""

from __future__ import annotations

from enum import IntEnum

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.cleaning.levels import extremes, scattered

RECORDED, PIXEL_USE = "recorded", "pixel_use"
INPUT_DIMENSIONS = ("input_y", "input_x")

# The grey levels next to an end of the range are counted in bins of this share of it.
_BIN = 1 / 64
# An end is clipped if it holds so many times what one level beside it does, and so many pixels.
_PILE, _FEWEST = 3, 10
# Counts and the tails of spots crowd towards zero by themselves: the first bin then holds this many
# times the second. A clip cuts through levels that are about evenly filled.
_CROWDING = 1.5
# The levels are counted among so many pixels.
_SAMPLE_SIZE = 2**17


class Use(IntEnum):
    SOUND = 0
    OUTSIDE = 1  # cropped, masked, or no part of the picture
    MISSING = 2  # without a value, hot or dead
    AT_CEILING = 3  # the true value is this or more
    AT_FLOOR = 4


def recording_variables(
    recorded: NDArray, crop: tuple[slice, slice], valid: NDArray, bad: NDArray
) -> dict[str, xr.Variable]:
    """`valid` and `bad` are those of the crop."""
    use = np.full(recorded.shape, Use.OUTSIDE, np.uint8)
    use[crop][valid] = Use.SOUND
    use[crop][valid & bad] = Use.MISSING
    if recorded.dtype == bool or recorded.dtype == np.float16:  # which the stores cannot hold
        recorded = recorded.astype(np.float32)
    sound = valid & ~bad
    for level, meaning in _clipped_levels(recorded[crop], sound):
        use[crop][sound & (recorded[crop] == level)] = meaning
    flags = {"units": "1", "flag_meanings": " ".join(each.name.lower() for each in Use)}
    return {
        RECORDED: xr.Variable(INPUT_DIMENSIONS, recorded, {"units": "input"}),
        PIXEL_USE: xr.Variable(INPUT_DIMENSIONS, use, flags),
    }


def _clipped_levels(image: NDArray, sound: NDArray) -> list[tuple[float, Use]]:
    sample = scattered(image.size, _SAMPLE_SIZE)
    values = image.take(sample[sound.take(sample)])
    if not values.size:
        return []
    bottom, top = extremes(image, sound)
    ends = (top, Use.AT_CEILING), (bottom, Use.AT_FLOOR)
    span = float(ends[0][0]) - float(ends[1][0])
    return [(end, meaning) for end, meaning in ends if span and _is_piled(values, end, span)]


def _is_piled(values: NDArray, end: float, span: float) -> bool:
    at_end = values == end
    if (pile := np.count_nonzero(at_end)) < _FEWEST or at_end.all():
        return False
    distances = abs(values[~at_end].astype(float) - float(end)) / span
    step = max(distances.min(), np.finfo(float).eps)
    width = step * np.ceil(_BIN / step)
    bins = np.ceil(distances[distances < 2 * width + step / 2] / width - step / width / 2)
    first, second = np.count_nonzero(bins == 1), np.count_nonzero(bins == 2)
    even = first < _CROWDING * second + _PILE * np.sqrt(first) and second > 0
    return bool(even and pile > _PILE * first * step / width)
