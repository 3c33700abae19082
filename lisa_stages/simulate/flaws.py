"""What an ordinary recording does to an image, after the specimen has had its say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from lisa_stages.simulate.checks import require_finite, require_within
from lisa_stages.simulate.scene import Scene

# A band of lost scan lines is up to so many high.
_HIGHEST_BAND = 4
# A mound is so many times as wide as a particle.
_MOUND = 7


def with_flaws(
    scene: Scene,
    *,
    line_jitter: float = 0,
    blur: float = 0,
    slope: complex = 0,
    bowl: float = 0,
    mounds: float = 0,
    step: float = 0,
    line_offsets: float = 0,
    ceiling: float | None = None,
    lost_bands: int = 0,
    seed: int = 0,
) -> Scene:
    """A copy of a scene with flaws of recording, in this order. Levels are in the image's units.

    Args:
        line_jitter: the standard deviation of each row's own shift, in pixels.
        blur: the standard deviation of a Gaussian filter, in pixels, which correlates the noise.
        slope: the ground's rise for each pixel along x, plus i times that along y.
        bowl: how far the ground rises from the frame's middle to its corners.
        mounds: the standard deviation of an uneven ground, whose mounds are 7 particles wide.
        step: the height of a terrace, whose straight edge crosses the middle at any angle.
        line_offsets: the standard deviation of each row's own offset.
        ceiling: the level at which the detector saturates.
        lost_bands: how many bands of one to four rows are NaN.
        seed: the same seed gives the same flaws.
    """
    rows, columns = scene.image.shape
    require_within(mounds=mounds, line_offsets=line_offsets, seed=seed)
    require_within(max(rows, columns), line_jitter=line_jitter, blur=blur, lost_bands=lost_bands)
    require_finite(slope=slope, bowl=bowl, step=step, ceiling=ceiling or 0)
    rng = np.random.default_rng(seed)
    corner = complex(columns - 1, rows - 1) / 2
    points = np.arange(columns) + 1j * np.arange(rows)[:, None] - corner

    image = scene.image
    if line_jitter:
        y, x = np.indices(image.shape)
        places = [y, x + rng.normal(0, line_jitter, (rows, 1))]
        image = ndimage.map_coordinates(image, places, mode="nearest")
    image = ndimage.gaussian_filter(image, blur)
    image += (np.conj(slope) * points).real + bowl * abs(points / corner) ** 2
    if mounds:
        ground = ndimage.gaussian_filter(rng.normal(size=image.shape), _MOUND * scene.sigma)
        image += mounds * ground / ground.std()
    if step:
        image += step * ((points * np.exp(2j * np.pi * rng.random())).real > 0)
    image += rng.normal(0, line_offsets, (rows, 1))
    if ceiling is not None:
        np.minimum(image, ceiling, out=image)
    for top in rng.integers(rows, size=int(lost_bands)):
        image[top : top + rng.integers(1, _HIGHEST_BAND + 1)] = np.nan
    return replace(scene, image=image, sigma=float(np.hypot(scene.sigma, blur)))
