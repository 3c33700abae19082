"""The residual as a crystal sees it: within its region, and with its bend taken out."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.signal.lobes import separate_peaks
from lisa_stages.stages.signal.maxima import CERTAIN, Peaks
from lisa_stages.stages.signal.polar import polar_spectrum


def peaks_within(residual: Residual, pattern: Pattern) -> Peaks:
    """An ordering's peaks are sharp here, though drift blurs and a fault splits the frame's."""
    grid, nodes = residual.grid, pattern.nodes
    shift = nodes.resample(pattern.displacement().astype(np.complex64), grid)
    places = np.indices(grid.shape, np.float32) + np.array(
        [shift.imag / grid.dy, shift.real / grid.dx]
    )
    inside = nodes.resample(pattern.amplitude.clip(0, 1), grid).clip(0, 1) * nodes.spans(grid)
    straight = ndimage.map_coordinates(residual.pixels * inside, places, order=1)
    found = separate_peaks(polar_spectrum(straight, grid), CERTAIN)
    return Peaks(found.wave_vector, found.power / inside.mean(), found.ratio)
