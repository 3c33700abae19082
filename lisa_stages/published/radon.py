"""The B-spline convolution Radon transform (Horbelt, Liebling & Unser), and the Fourier slices.

The image is a linear B-spline through its pixels. One pixel then projects to the convolution of
two linear B-splines, |cos α| and |sin α| wide. A third, one bin wide, gathers the projection into
bins. So a projection is the pixels' positions along it, convolved with that three-spline kernel.
"""

from __future__ import annotations

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

# The kernel is tabulated at this many steps a pixel: at a period of 4 px, a position is then off
# by at most 0.012 rad of phase.
_STEPS = 64
# Each spline reaches one of its widths, so the kernel ends within 1 + √2 pixels.
_KERNEL_REACH = 3


def radon(image: NDArray, angles: NDArray[np.floating]) -> NDArray[np.float64]:
    """R[image], a row an angle (radians); bins are 1 px, the middle one at the image's middle."""
    rows, columns = image.shape
    half = int(np.ceil(np.hypot(rows, columns) / 2)) + _KERNEL_REACH
    x = (np.arange(columns, dtype=np.float32) - (columns - 1) / 2) * _STEPS
    y = (np.arange(rows, dtype=np.float32) - (rows - 1) / 2) * _STEPS
    middle = (half + _KERNEL_REACH) * _STEPS + 0.5  # the half makes truncation round
    weights = image.astype(float).ravel()
    steps = np.empty(image.shape, np.intp)
    projections = np.empty((len(angles), 2 * half + 1))
    for projection, angle in zip(projections, angles, strict=True):
        cos, sin = float(np.cos(angle)), float(np.sin(angle))
        np.add(x * cos, (y * sin + middle)[:, None], out=steps, casting="unsafe")
        positions = np.bincount(
            steps.ravel(), weights, (len(projection) + 2 * _KERNEL_REACH) * _STEPS
        )
        kernel = _kernel(cos, sin)
        projection[:] = sliding_window_view(positions, len(kernel))[::_STEPS] @ kernel
    return projections


def fourier_slices(
    image: NDArray, angles: NDArray[np.floating], length: int
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """The frequencies and, by the Fourier slice theorem, the transform's modulus along each angle.

    Projections are padded to `length`, which must be at least the image's diagonal and 8 px.
    """
    frequencies = fft.rfftfreq(length)
    modulus = abs(fft.rfft(radon(image, angles), length))
    # Undo the kernel's own transform, which would favour some directions and long periods.
    for width in (np.cos(angles)[:, None], np.sin(angles)[:, None], 1):
        modulus /= np.sinc(width * frequencies) ** 2
    return frequencies, modulus


def _kernel(cos: float, sin: float) -> NDArray[np.float64]:
    offsets = np.arange(-_STEPS, _STEPS + 1)
    kernel = np.array([float(_STEPS)])
    for width in (abs(cos), abs(sin), 1):
        spline = np.maximum(1 - abs(offsets) / max(width * _STEPS, 1), 0)
        kernel = np.convolve(kernel, spline / spline.sum())
    return kernel
