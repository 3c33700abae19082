"""The recorded values as a frame to measure on. Nothing is done to them but binning and scaling."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.cleaning.levels import centred_with_scale
from lisa_stages.cleaning.recording import PIXEL_USE, RECORDED, Use
from lisa_stages.common.calibration import stored_calibration

# Pixels are binned while a particle stays this many of them wide. That costs a position under 4%
# of its precision.
_BINNED_WIDTH = 1.5
# A bin has a value if it has this share of the sound pixels that bins usually have.
_FILLED = 0.75
# Binning leaves at least so many pixels a side.
_FEWEST_PIXELS = 16


@dataclass(frozen=True)
class Recording:
    """Particles are bright in the frame, whatever they were in the input."""

    frame: Frame
    unit: float  # the size of the frame's 1 in the input's units; NaN if the store does not say
    clipped: NDArray[np.bool_]  # where a particle's top is cut off

    @classmethod
    def of(cls, preprocessed: xr.Dataset, width: float) -> Recording:
        """`width` is that of the narrowest particles, in the input's pixels."""
        calibration = stored_calibration(preprocessed)
        aspect = calibration.y / calibration.x if calibration else 1
        if RECORDED not in preprocessed:
            return cls._of_older_store(preprocessed, aspect)

        use, dark = preprocessed[PIXEL_USE].values, preprocessed.attrs.get("polarity") == "dark"
        rows, columns = (_extent((use != Use.OUTSIDE).any(axis=axis)) for axis in (1, 0))
        use, values = use[rows, columns], preprocessed[RECORDED].values[rows, columns]
        # A clipped ground is kept, since it is all that tells an empty site from an unseen one.
        clipped = use == (Use.AT_FLOOR if dark else Use.AT_CEILING)
        valid = use != Use.OUTSIDE
        used = valid & (use != Use.MISSING) & ~clipped
        # A large frame's masks weigh as much as its image, and most often say the same.
        valid = used if np.array_equal(valid, used) else valid
        clipped = clipped if clipped.any() else np.broadcast_to(False, use.shape)
        image, unit = centred_with_scale(values, used)
        if dark:
            np.negative(image, out=image)
        ceiling = float(image.max()) if clipped.any() else np.inf

        sides = [
            max(min(int(width * stretch / _BINNED_WIDTH), length // _FEWEST_PIXELS), 1)
            for stretch, length in zip((aspect**-0.5, aspect**0.5), image.shape, strict=True)
        ]
        if sides != [1, 1]:
            counts, clipped = _binned(used, sides), _binned(clipped, sides) > 0
            valid = _binned(valid, sides) == np.prod(sides)
            usual = np.median(counts[valid]) if valid.any() else 0
            used = valid & ~clipped & (counts >= max(_FILLED * usual, 1))
            image = _binned(image, sides) * used / np.maximum(counts, 1)
        y, x = (
            span.start + side * np.arange(length) + (side - 1) / 2
            for span, side, length in zip((rows, columns), sides, image.shape, strict=True)
        )
        return cls(Frame(image, valid, x, y, used, aspect, ceiling), unit, clipped)

    @classmethod
    def of_frame(cls, frame: Frame, unit: float = np.nan) -> Recording:
        return cls(frame, unit, np.zeros(frame.image.shape, bool))

    @classmethod
    def _of_older_store(cls, preprocessed: xr.Dataset, aspect: float) -> Recording:
        frame, unit = replace(Frame.of(preprocessed), aspect=aspect), np.nan
        if "unlevelled" in preprocessed:
            frame = replace(frame, image=preprocessed["unlevelled"].values * frame.valid)
            unit = preprocessed.attrs["grey_scale"]
        return cls.of_frame(frame, unit)


def _extent(shown: NDArray[np.bool_]) -> slice:
    places = np.flatnonzero(shown)
    return slice(places[0], places[-1] + 1) if len(places) > 1 else slice(0, len(shown))


def _binned(image: NDArray, sides: list[int]) -> NDArray[np.float32]:
    """The sum over each whole bin."""
    (down, across), (rows, columns) = sides, np.floor_divide(image.shape, sides)
    bins = image[: rows * down, : columns * across].reshape(rows, down, columns, across)
    # A product, since numpy is slow to sum along a short last axis.
    return bins.sum(axis=1, dtype=np.float32) @ np.ones(across, np.float32)
