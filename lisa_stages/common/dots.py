"""Gaussian particles on a pixel grid: the image model of the simulator and the published method."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray

# Beyond this many standard deviations a particle is under 0.04% of its height.
REACH = 4.0
# Pixels drawn at a time: enough to hide Python's overhead, few enough to stay in the cache.
_BATCH_PIXELS = 2**17


def draw_dots(
    points: NDArray[np.complexfloating],
    shape: tuple[int, ...],
    sigma: float,
    heights: ArrayLike = 1.0,
    combine: np.ufunc = np.maximum,
) -> NDArray[np.float32]:
    """An image of Gaussians at `points`, combined by their maximum or, with np.add, their sum."""
    image = np.zeros(shape[0] * shape[1], np.float32)
    heights = np.broadcast_to(np.asarray(heights, np.float32), points.shape)
    reach = int(np.ceil(REACH * sigma))
    batch = max(1, _BATCH_PIXELS // (2 * reach + 1) ** 2)
    for start in range(0, len(points), batch):
        part = slice(start, start + batch)
        rows, down = _profiles(points[part].imag, shape[0], sigma, reach)
        columns, across = _profiles(points[part].real, shape[1], sigma, reach)
        pixels = (rows * shape[1])[:, :, None] + columns[:, None, :]
        values = (heights[part, None] * down)[:, :, None] * across[:, None, :]
        combine.at(image, pixels.ravel(), values.ravel())
    return image.reshape(shape)


def _profiles(
    centres: NDArray[np.floating], size: int, sigma: float, reach: int
) -> tuple[NDArray[np.intp], NDArray[np.float32]]:
    """Along one axis, the pixels near each centre and the Gaussian there, all inside the frame."""
    width = min(2 * reach + 1, size)
    first = np.clip(np.rint(centres) - reach, 0, size - width).astype(np.intp)
    pixels = first[:, None] + np.arange(width)
    offsets = (pixels - centres[:, None]).astype(np.float32)
    gaussian = np.exp(offsets**2 * np.float32(-0.5 / sigma**2))
    return pixels, gaussian * (abs(offsets) <= reach + 0.5)
