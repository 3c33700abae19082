"""Where to take local spectra. Small grains merge into a ring in the frame's spectrum, or hide
under its window, but each fills a patch of its own."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.levels import local_mean
from lisa_stages.stages.tolerances import BESIDE, MINOR, MOSTLY

# A ring's floor exceeds that on both sides, at these shares of its frequency, by this factor.
RING_SIDES, RING = (0.7, 1.35), 2.5
# A window is this many periods wide: enough to part the peaks, and no wider than a small grain.
WINDOW_PERIODS = 12
MOST_WINDOWS = 30
# A place is free where crystals cover less than this share of it.
FREE = 0.3


def ring_frequency(floor: NDArray, frequency: NDArray) -> float | None:
    """The frequency of the floor's strongest ring, if it has one that windows could resolve."""
    sides = np.maximum(*(np.interp(frequency * step, frequency, floor) for step in RING_SIDES))
    ring = (floor > RING * sides) & (frequency > 2 * WINDOW_PERIODS * frequency[1])
    return float(frequency[np.argmax(floor * ring)]) if ring.any() else None


def loud_windows(
    image: NDArray, grid: Grid, frequency: float, taken: NDArray, taken_nodes: Grid
) -> list[tuple[slice, slice]]:
    """Windows, loudest first, that show this frequency where no crystal has been found."""
    size = WINDOW_PERIODS / frequency
    if size > MOSTLY * min(grid.width, grid.height):
        return []
    down, across = fft.fftfreq(grid.shape[0], grid.dy), fft.rfftfreq(grid.shape[1], grid.dx)
    radius = np.hypot(down[:, None].astype(np.float32), across.astype(np.float32))
    band = fft.irfft2(fft.rfft2(image) * (abs(radius / frequency - 1) < BESIDE), grid.shape)
    power, nodes = local_mean(band**2, np.ones_like(band), grid, size / 6)
    free = ndimage.binary_erosion(taken_nodes.resample(taken, nodes) < FREE, border_value=1)
    points, power = nodes.points[free], power[free] / power.max()

    windows: list[tuple[slice, slice]] = []
    while len(windows) < MOST_WINDOWS and len(points) and power.max() > MINOR:
        centre = points[power.argmax()]
        windows.append((_span(grid.y, centre.imag, size), _span(grid.x, centre.real, size)))
        far = abs(points - centre) > MOSTLY * size  # so that they overlap a little
        points, power = points[far], power[far]
    return windows


def _span(axis: NDArray, centre: float, size: float) -> slice:
    count = round(size / (axis[1] - axis[0]))
    start = int(np.clip(np.searchsorted(axis, centre) - count // 2, 0, len(axis) - count))
    return slice(start, start + count)
