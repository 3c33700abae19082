"""The power spectrum in polar coordinates, and its noise floor."""

from __future__ import annotations

import weakref
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from lisa_stages.common.compiled import compiled
from lisa_stages.stages.signal.grid import Grid, strips
from lisa_stages.stages.signal.vectors import phasor

# The share of each side that the window tapers. A full Hann window would hide border grains.
TAPER = 0.4
# Radial samples a bin: with fewer, a peak that falls between two loses much of its height.
RADIAL_SAMPLES = 1.5
# The floor is read from this quantile over angle. The median is spoilt when the peaks of many
# grains, or the wide peaks of a small frame, fill half of a ring.
FLOOR_QUANTILE = 0.3
# As a share of the mean power: below it lie the traces of rounding and resampling.
ROUNDING = 1e-3
# A strip is more than this many times as long as wide. So many pixels of it make its spectrum.
ELONGATED, LONGEST_STRIP = 4, 2048
# A spectrum is kept while its image lives, but not for every result that a user holds.
_MOST_SHARED = 8
_shared: dict[tuple, PolarSpectrum] = {}


@dataclass(frozen=True)
class PolarSpectrum:
    """Power by (angle, frequency), scaled so that a wave 2a·cos(…) has the power a²."""

    power: NDArray[np.float32]
    floor: NDArray[np.float32]  # the mean power of the noise at each frequency
    frequency: NDArray[np.float64]  # from 0, in cycles a pixel
    grid: Grid

    @property
    def angle(self) -> NDArray[np.float64]:
        return np.arange(len(self.power)) * np.pi / len(self.power)

    def at(self, wave_vectors: NDArray) -> NDArray[np.float32]:
        """The power nearest to each wave vector."""
        wave_vectors = np.asarray(wave_vectors, np.complex64)
        rows = np.rint(np.angle(wave_vectors) * (len(self.power) / np.pi)).astype(np.intp)
        columns = np.rint(abs(wave_vectors) / float(self.frequency[1])).astype(np.intp)
        return self.power[rows % len(self.power), np.minimum(columns, len(self.frequency) - 1)]


def window(length: int) -> NDArray[np.float32]:
    """A Tukey window that sums to one."""
    edge = np.minimum(np.arange(length), np.arange(length)[::-1]) + 0.5
    weights = np.sin(np.pi / 2 * np.minimum(edge / (TAPER / 2 * length), 1)) ** 2
    return (weights / weights.sum()).astype(np.float32)


def middle(image: NDArray, grid: Grid) -> tuple[NDArray, Grid]:
    """All of a frame, but only so much of a strip: a polar spectrum grows as its length squared."""
    longest = max(LONGEST_STRIP, ELONGATED * min(image.shape))
    if max(image.shape) <= longest:
        return image, grid
    rows, columns = (slice(max(n - longest, 0) // 2, (n + longest) // 2) for n in image.shape)
    return image[rows, columns], grid[rows, columns]


def polar_spectrum(image: NDArray[np.float32], grid: Grid) -> PolarSpectrum:
    """Read from an FFT padded to twice the size, so no sample is over a quarter of a bin off."""
    image, grid = middle(image, grid)
    rows, columns = (fft.next_fast_len(2 * length, real=True) for length in image.shape)
    half = _half_power(image, rows, columns)
    extent = max(grid.width, grid.height)
    frequency = np.arange(0, grid.nyquist, 1 / (RADIAL_SAMPLES * extent))
    count = int(np.ceil(np.pi * grid.nyquist * extent))
    angle = np.arange(count) * np.pi / count
    power = np.empty((count, len(frequency)), np.float32)
    down, across = np.sin(angle) * rows * grid.dy, np.cos(angle) * columns * grid.dx
    _sample_rays(power, half, *(each.astype(np.float32) for each in (down, across, frequency)))
    return PolarSpectrum(power, _noise_floor(power), frequency, grid)


@compiled
def _sample_rays(
    power: NDArray, half: NDArray, down: NDArray, across: NDArray, radius: NDArray
) -> None:
    last, width = len(half) - 1, half.shape[1]
    index, flat = np.empty(len(radius), np.uint64), half.reshape(-1)
    for ray in range(len(power)):
        for n in range(len(radius)):
            row = np.minimum(np.int32(np.rint(down[ray] * radius[n])), last)
            column = np.int32(np.rint(across[ray] * radius[n]))
            index[n] = (row + (column < 0)) * width + column  # negative frequencies end the row
        for n in range(len(radius)):
            power[ray, n] = flat[index[n]]


def shared_spectrum(image: NDArray[np.float32], grid: Grid) -> PolarSpectrum:
    """The polar spectrum of an array that will never change, such as a stage's output.

    The search, its rivals and the record all ask for the image's, and for the last residual's.
    """
    key = (id(image), grid.dx, grid.dy)
    if (spectrum := _shared.get(key)) is None:
        if len(_shared) >= _MOST_SHARED:
            _shared.clear()
        spectrum = _shared[key] = polar_spectrum(image, grid)
        weakref.finalize(image, _shared.pop, key, None)
    return spectrum


def _half_power(image: NDArray[np.float32], rows: int, columns: int) -> NDArray[np.float32]:
    """The windowed power on a padded grid, for the frequencies that point downwards."""
    down, across = window(image.shape[0])[:, None], window(image.shape[1])
    lines = np.empty((rows // 2 + 1, image.shape[1]), np.complex64)
    for part in strips(image.shape[1], rows):
        lines[:, part] = fft.rfft(image[:, part] * across[part] * down, rows, axis=0)
    power = np.empty((len(lines), columns), np.float32)
    for part in strips(*power.shape):
        waves = fft.fft(lines[part], columns, axis=1)
        _square(power[part].reshape(-1), waves.reshape(-1).view(np.float32))
    return power


@compiled
def _square(power: NDArray, pairs: NDArray) -> None:
    for n in range(len(power)):
        power[n] = pairs[2 * n] * pairs[2 * n] + pairs[2 * n + 1] * pairs[2 * n + 1]


def _noise_floor(power: NDArray[np.float32]) -> NDArray[np.float32]:
    rings = power[:: max(1, len(power) // 256)].T.copy()
    rank = int(FLOOR_QUANTILE * rings.shape[1])
    rings.partition(rank)
    # Noise power is exponentially distributed, which ties any quantile to the mean.
    floor = rings[:, rank] / np.float32(-np.log(1 - FLOOR_QUANTILE))
    floor = np.maximum(floor, max(ROUNDING * rings.mean(), 1e-30))
    # One ring holds few independent samples; its neighbours steady it.
    return np.exp(ndimage.gaussian_filter1d(np.log(floor), RADIAL_SAMPLES, mode="nearest"))


def amplitudes(image: NDArray, grid: Grid, wave_vectors: NDArray) -> NDArray[np.complex64]:
    """The windowed Fourier sum at exactly these wave vectors, with phases at the centre."""
    image, grid = middle(image, grid)
    x, y = grid.x - grid.centre.real, grid.y - grid.centre.imag
    across = phasor(-np.outer(x, wave_vectors.real)) * window(len(x))[:, None]
    down = phasor(-np.outer(y, wave_vectors.imag)) * window(len(y))[:, None]
    return ((image @ across.view(np.float32)).view(np.complex64) * down).sum(axis=0)
