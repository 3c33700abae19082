"""How strong a crystal's main reflections are at each place, and their phases there.

This is geometric phase analysis (Hÿtch, Snoeck and Kilaas, 1998). It assumes no displacement
field, so it shows where a single-valued one must be wrong.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.symmetry.averaged_cell import AveragedCell, wave_vectors
from lisa_stages.common.crystal import Crystal
from lisa_stages.stages.signal.transform import Transform

# The narrowest window, in spacings of the lattice's widest rows, that shuts other reflections out.
_WINDOW_ROWS = 0.8
# A window is cut off at so many standard deviations.
_REACH = 3
# In noise the window widens until each reflection stands this far above it.
_ABOVE_NOISE = 8
# A third reflection checks the first two if it has this share of the second's amplitude.
_CHECKING_SHARE = 0.4


@dataclass(frozen=True)
class Phases:
    """Where the crystal is displaced by u, a reflection g has the phase −2π·g·u and a constant."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    indices: NDArray[np.intp]  # (h, k) of two or three reflections, none in line with another
    waves: NDArray[np.complex64]  # by reflection, y and x; near 1 in size where the crystal is
    window: float  # its standard deviation, in pixels


class Spectrum(Transform):
    """A frame's Fourier transform, padded so that no window reaches round to the far edge."""

    def __init__(self, frame: Frame, widest_rows: float) -> None:
        margin = np.ceil(_REACH * _WINDOW_ROWS * widest_rows / frame.steps)
        super().__init__(frame.image, frame.image.shape + margin)
        self.frame, self.extent = frame, self.shape * frame.steps


def row_spacing(crystal: Crystal) -> float:
    """The distance between the rows that lie farthest apart."""
    return crystal.lattice.area / abs(crystal.lattice.b1)


def measure_phases(spectrum: Spectrum, crystal: Crystal, cell: AveragedCell) -> Phases | None:
    """None if the crystal has no clear reflections in two directions."""
    indices = _main_reflections(cell)
    if len(indices) < 2:
        return None
    frame, extent = spectrum.frame, spectrum.extent
    waves, amplitudes = wave_vectors(crystal, *indices.T), abs(cell.at(indices))
    window = _WINDOW_ROWS * row_spacing(crystal)
    counts = [fft.next_fast_len(int(_REACH * each / (np.pi * window)) + 2) for each in extent]
    peaks = np.array([waves.imag, waves.real])[..., None] * extent[:, None, None]
    rows, columns = (
        np.rint(peak).astype(int) + fft.ifftshift(np.arange(count) - count // 2)
        for peak, count in zip(peaks, counts, strict=True)
    )
    around = spectrum.patches(rows, columns)

    # The median of a noisy spectrum's power is ln 2 of its mean.
    power = np.sort(abs(around).reshape(len(around), -1) ** 2)
    floor = power[:, power.shape[1] // 2] / np.log(2)
    noise = np.sqrt(floor * extent.prod() / (4 * np.pi))  # under a window of one pixel
    window = max(window, float(_ABOVE_NOISE * (noise / amplitudes).max()))

    weights, ramps, nodes = [], [], []
    for bins, peak, length, pixels in zip(
        (rows, columns), peaks, extent, (frame.y, frame.x), strict=True
    ):
        offsets = (bins - peak) / length
        places = np.arange(bins.shape[1]) * length / bins.shape[1]
        nodes.append(pixels[0] + places[places <= pixels[-1] - pixels[0]])
        weights.append(np.exp(-2 * (np.pi * window * offsets) ** 2).astype(np.float32))
        ramps.append(np.exp(2j * np.pi * offsets[:, :1] * places[: len(nodes[-1])]).astype("c8"))
    y, x = nodes
    local = fft.ifft2(around * weights[0][:, :, None] * weights[1][:, None, :], norm="forward")
    ramps[0] /= amplitudes[:, None]
    local = local[:, : len(y), : len(x)] * ramps[0][:, :, None] * ramps[1][:, None, :]
    return Phases(x, y, indices, local, window)


def inside(phases: Phases, crystal: Crystal) -> NDArray[np.bool_]:
    """The nodes in the crystal's region, but for those on the frame's edge, where all is weak."""
    fields = crystal.fields
    within = fields.at(fields.region, phases.x + 1j * phases.y[:, None]) > 0.5
    within[[0, -1]] = within[:, [0, -1]] = False
    return within


def unsteadiness(phases: Phases, crystal: Crystal) -> float:
    """How far the reflections stray from their mean strength, summed over the crystal."""
    return float(np.sum((abs(phases.waves[:, inside(phases, crystal)]) - 1) ** 2))


def _main_reflections(cell: AveragedCell) -> NDArray[np.intp]:
    chosen: list[tuple[int, int]] = []
    for h, k in cell.reflections.tolist():
        if len(chosen) < 3 and all(h * other_k != k * other_h for other_h, other_k in chosen):
            chosen.append((h, k))
    indices = np.array(chosen, int).reshape(-1, 2)
    amplitudes = abs(cell.at(indices))
    return indices[amplitudes >= _CHECKING_SHARE * amplitudes[:2].min(initial=np.inf)]
