"""The operator F on the input: Otsu's threshold, then a uniform Gaussian at each local maximum."""

from __future__ import annotations

import numpy as np
import xarray as xr
from skimage.filters import threshold_otsu

from lisa_stages.cleaning import clean, kept_variables
from lisa_stages.common.dots import draw_dots
from lisa_stages.errors import LisaError
from lisa_stages.published.particles import Particles, find_particles
from lisa_stages.settings import Settings

# Narrower than this, a particle can fall between pixels and vanish.
_NARROWEST = 0.5


def preprocess(image: xr.DataArray, settings: Settings) -> xr.Dataset:
    cleaned = clean(image, settings)
    pixels, valid = cleaned["pixels"].values, cleaned["valid"].values.astype(bool)
    sigma, widest = settings.particle_sigma, min(pixels.shape) / 4
    if not _NARROWEST <= sigma <= widest:
        raise LisaError(
            f"particle_sigma is {sigma:g} px; for this image give {_NARROWEST} to {widest:g}"
        )

    # The sub-pixel formula takes logarithms, so heights count from the darkest pixel.
    heights = np.where(valid, pixels - pixels.min(where=valid, initial=np.inf), 0)
    threshold = float(threshold_otsu(heights[valid])) if valid.any() else 0.0
    points = find_particles(heights, threshold)
    uniform = draw_dots(points, pixels.shape, sigma)
    corner = complex(cleaned["x"].values[0], cleaned["y"].values[0])
    dataset = Particles(points, uniform, valid, sigma, corner).to_dataset()

    rows, columns = np.rint([points.imag, points.real]).astype(int)
    dataset["particle_brightness"] = ("particle", heights[rows, columns], {"units": "1"})
    dataset["unlevelled"] = (("y", "x"), pixels, {"units": "1"})
    dataset.update(kept_variables(cleaned))
    return dataset.assign_attrs(cleaned.attrs, round=0, threshold=threshold)
