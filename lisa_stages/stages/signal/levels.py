"""Grey levels made fit for a spectrum: no background, no glare, no more pixels than signal."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.maxima import CERTAIN, LINE_SAMPLES
from lisa_stages.stages.tolerances import MOST_NODES, MOSTLY, PIXELS_AT_ONCE

# Values are compressed beyond this many times the 97th percentile of their size. Atoms stay below
# it; a central beam, which would drown every other spot, does not.
GLARE = 2.5
# An image that reaches this many times that knee has spots of every size, as a diffraction pattern
# has, and is compressed from its median size on.
BEAM = 10
# The logarithm spans no more than this ratio.
DEEPEST = 1e-6
# Contrast above this many times the frame's median is turned down to it.
LOUDEST = 1.5
# Resampling leaves at least so many pixels a side.
FEWEST_PIXELS = 64


def local_mean(values: NDArray, valid: NDArray, grid: Grid, sigma: float) -> tuple[NDArray, Grid]:
    """A Gaussian mean over valid pixels, on coarse nodes."""
    sigma = max(sigma, 2 * max(grid.width, grid.height) / MOST_NODES)
    nodes = grid.spaced(sigma / 2)
    if valid.all():
        return grid.blur(values, sigma, nodes) / grid.coverage(sigma, nodes), nodes
    total, weight = grid.blur(values * valid, sigma, nodes), grid.blur(valid, sigma, nodes)
    return total / np.maximum(weight, np.float32(1e-6)), nodes


def without_background(image: NDArray, valid: NDArray, grid: Grid, sigma: float) -> NDArray:
    """The image less its local mean; twice over, since a slope bends the mean at the border."""
    for _ in range(2):
        background, nodes = local_mean(image, valid, grid, sigma)
        image = image - nodes.resample(background, grid)
    image *= valid
    return image


def without_glare(image: NDArray, valid: NDArray) -> tuple[NDArray, bool]:
    """Linear about the median and logarithmic far from it; and whether a beam was found."""
    stride = int(np.sqrt(image.size / PIXELS_AT_ONCE)) | 1
    sample = image[::stride, ::stride][valid[::stride, ::stride] > 0]
    if not sample.size:
        return image, False
    middle = np.median(sample)
    image, size = image - middle, abs(sample - middle)
    highest = max(image.max(), -image.min())
    usual, knee = np.quantile(size, [0.5, 0.97]) * GLARE
    beam = bool(highest > BEAM * knee and usual > 0)
    # Sparse dots on a blank ground have no ordinary level to compare with, and stay as they are.
    least = DEEPEST * highest
    knee = np.float32(max(usual, least) if beam else knee if knee > 10 * least else highest)
    far = abs(image) > knee
    image[far] = np.sign(image[far]) * knee * (1 + np.log(abs(image[far]) / knee))
    return image, beam


def even_contrast(image: NDArray, valid: NDArray, grid: Grid, sigma: float) -> NDArray:
    """Unit variance, with dirt and thick parts turned down. Quiet parts are never turned up."""
    variance, nodes = local_mean(image**2, valid, grid, sigma)
    if not variance.any():
        return image
    ceiling = max(LOUDEST**2 * np.median(variance), 0.01 * variance.max())
    image = image * nodes.resample(np.sqrt(ceiling / np.maximum(variance, ceiling)), grid)
    return image / np.sqrt(np.square(image).sum() / valid.sum())


def band_limited(
    image: NDArray, valid: NDArray, grid: Grid, band: float
) -> tuple[NDArray, NDArray, Grid]:
    """The image on the fewest pixels that hold frequencies up to `band`."""
    if band > MOSTLY * grid.nyquist:
        return image, valid, grid
    rows, columns = (
        min(fft.next_fast_len(max(int(2 * band * extent), FEWEST_PIXELS), real=True), length)
        for extent, length in zip((grid.height, grid.width), grid.shape, strict=True)
    )
    image = fft.dct(fft.dct(image, axis=1, norm="forward")[:, :columns], axis=0, norm="forward")
    image = fft.idctn(image[:rows], norm="forward")
    x = grid.x[0] - grid.dx / 2 + (np.arange(columns) + 0.5) * grid.width / columns
    y = grid.y[0] - grid.dy / 2 + (np.arange(rows) + 0.5) * grid.height / rows
    down = np.rint((y - grid.y[0]) / grid.dy).astype(int)
    across = np.rint((x - grid.x[0]) / grid.dx).astype(int)
    return image, valid[down].take(across, axis=1), Grid(x, y)


def without_line_offsets(image: NDArray, valid: NDArray) -> NDArray:
    """Each scan line has an offset of its own, which draws a streak along one axis of the spectrum.

    The streak is turned down to the level beside it. Reflections that stand out of it are kept.
    """
    columns = fft.rfft(image, axis=1, norm="forward")[:, :3]
    spectra = fft.dct(columns, axis=0, norm="ortho")
    power = abs(spectra) ** 2
    streak, beside = (
        ndimage.median_filter(each, 2 * LINE_SAMPLES + 1, mode="mirror")
        for each in (power[:, 0], power[:, 1:].mean(axis=1))
    )
    noise = np.maximum(1 - 2 * beside / (streak + 1e-30), 0)
    # The median of a real wave's power is about half its mean.
    noise *= ndimage.maximum_filter1d(power[:, 0], 5) < 2 * CERTAIN * streak
    # Offsets do not change a line's variance, so its waves show the reflections that they drown.
    rows = fft.dct(image.var(axis=1), norm="ortho") ** 2
    usual = ndimage.median_filter(rows, 2 * LINE_SAMPLES + 1, mode="mirror")
    noise *= ndimage.maximum_filter1d(rows, 3) <= 4 * CERTAIN * usual
    offsets = fft.idct(spectra[:, 0].real * noise, norm="ortho")
    return image - offsets[:, None].astype(image.dtype) * valid
