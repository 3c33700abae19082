"""Step 1, first half: the power spectrum of U in polar coordinates."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr
from scipy import fft

from lisa_stages.published.particles import Particles
from lisa_stages.published.radon import fourier_slices
from lisa_stages.settings import Settings

# A peak's width falls as the image grows, so the angles are whole degrees split once for every
# 180 px of the longer side: at a period of 6 px a peak then spans at least four of them.
_DEGREES = 180
# Frequencies a peak's half-width, for the impulse trains to have something to slide over.
_PADDING = 3


def spectrum(previous: xr.Dataset, settings: Settings) -> xr.Dataset:
    polar = polar_spectrum(Particles.from_dataset(previous))
    return polar.assign_attrs(round=int(previous.attrs["round"]) + 1)


def polar_spectrum(particles: Particles) -> xr.Dataset:
    image, valid = particles.image, particles.valid
    side = max(image.shape)
    angles = np.linspace(0, _DEGREES, _DEGREES * math.ceil(side / _DEGREES), endpoint=False)
    # Without its mean, the frame's own outline is not the strongest thing in the spectrum.
    centred = np.where(valid, image - image.sum() / max(valid.sum(), 1), 0)
    length = fft.next_fast_len(_PADDING * side, real=True)
    frequencies, modulus = fourier_slices(centred, np.radians(angles), length)
    power = ((modulus / image.size) ** 2).astype(np.float32)
    return xr.Dataset(
        {"power": (("angle", "frequency"), power, {"units": "1"})},
        coords={
            "angle": ("angle", angles, {"units": "degree"}),
            "frequency": ("frequency", frequencies, {"units": "1/px"}),
        },
        attrs={"resolution": 1 / min(image.shape)},
    )
