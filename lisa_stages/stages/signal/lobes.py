"""Peaks that can be summed over, because no two of them are parts of one."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.maxima import LISTED, MAIN_LOBE, Peaks, find_peaks
from lisa_stages.stages.signal.polar import PolarSpectrum


def separate_peaks(spectrum: PolarSpectrum, least: float = LISTED) -> Peaks:
    """The peaks that are not within the main lobe of a stronger one."""
    peaks = find_peaks(spectrum, least)
    near = bins_apart(peaks.wave_vector, peaks.wave_vector, spectrum.grid) < MAIN_LOBE
    return peaks[np.flatnonzero(~np.tril(near, -1).any(axis=1))]


def bins_apart(first: NDArray, second: NDArray, grid: Grid) -> NDArray[np.float64]:
    """From each of the first wave vectors to each of the second, or to its opposite."""
    return np.minimum(grid.bins(first[:, None] - second), grid.bins(first[:, None] + second))
