"""The peaks of a polar spectrum that stand out from rings and streaks alike."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.compiled import compiled
from lisa_stages.stages.signal.polar import PolarSpectrum

# Peaks are listed from this many times the floor. Noise gives some too: alone they prove nothing,
# but several on one lattice do.
LISTED = 7.0
# A peak of this many times the floor is not noise: the chance is about 1 in 5,000 for 512² pixels.
# That ratio is a log-likelihood, and so is what noise gives the luckiest of all lattices.
CERTAIN = 20.0
# Where a lattice predicts a reflection, this many times the noise's power counts.
LIT = 4.0
# Enough for the strong reflections of a dozen lattices.
MOST_PEAKS = 240
# Maxima closer than this, in bins, are one peak.
RESOLUTION = 1.3
# The window's main lobe reaches so many bins. Within that of the origin lies the background.
MAIN_LOBE = 2 * RESOLUTION
# A line's median rests on few samples, so only one that exceeds the ring's floor by this counts.
STREAK_MARGIN = 1.5
# A line has this many samples each way, a bin or more apart. It reaches this share of the peak's
# frequency: beyond the wide peak of a small grain, and short of the next reflection.
LINE_SAMPLES, LINE_REACH = 14, 0.45


@dataclass(frozen=True)
class Peaks:
    """Strongest first, one of each pair ±k."""

    wave_vector: NDArray[np.complexfloating]
    power: NDArray[np.float64]
    ratio: NDArray[np.float64]  # power over the local floor

    def __getitem__(self, chosen: NDArray | slice) -> Peaks:
        return Peaks(self.wave_vector[chosen], self.power[chosen], self.ratio[chosen])


def find_peaks(spectrum: PolarSpectrum, least: float = LISTED) -> Peaks:
    """Those of at `least` so many times the floor."""
    wave_vector, power, floor = _local_maxima(spectrum, least)
    grid = spectrum.grid
    bins = (wave_vector.real * grid.width + 1j * wave_vector.imag * grid.height).astype(
        np.complex64
    )
    close = np.minimum(abs(bins[:, None] - bins), abs(bins[:, None] + bins)) < RESOLUTION
    alone = ~np.tril(close, -1).any(axis=1)
    wave_vector, power, floor = wave_vector[alone], power[alone], floor[alone]

    wave_vector = _centroids(spectrum, wave_vector)
    ratio = power / np.maximum(floor, _streak_floor(spectrum, wave_vector) / STREAK_MARGIN)
    kept = (ratio >= least) & (spectrum.grid.bins(wave_vector) >= MAIN_LOBE)
    return Peaks(wave_vector[kept], power[kept].astype(float), ratio[kept].astype(float))


def _local_maxima(spectrum: PolarSpectrum, least: float) -> tuple[NDArray, NDArray, NDArray]:
    power = spectrum.power
    high = np.flatnonzero(power > least * spectrum.floor)
    rows, columns = np.divmod(
        high[_are_maxima(np.require(power, "f4", ["C", "W"]), high)], power.shape[1]
    )
    best = np.argsort(-power[rows, columns], kind="stable")[:MOST_PEAKS]
    rows, columns = rows[best], columns[best]
    wave_vector = spectrum.frequency[columns] * np.exp(1j * spectrum.angle[rows])
    return wave_vector, power[rows, columns], spectrum.floor[columns]


@compiled
def _are_maxima(power: NDArray, places: NDArray) -> NDArray[np.bool_]:
    """Half a turn on, a ray meets itself. At low frequency neighbouring rays repeat one sample,
    so a maximum must also top those about a bin away."""
    rays, length = power.shape
    tops = np.zeros(len(places), np.bool_)
    for n in range(len(places)):
        row, column = divmod(places[n], length)
        here, stride = power[row, column], length // (column + 1)
        top = 0 < column < length - 1 and here > power[row - 1, column]
        for turn in (0, 1, -1, stride, -stride):
            for outward in (-1, 0, 1):
                top = top and here >= power[(row + turn) % rays, column + outward]
        tops[n] = top
    return tops


def _centroids(spectrum: PolarSpectrum, wave_vector: NDArray) -> NDArray[np.complex128]:
    steps = np.linspace(-1, 1, 5)
    around = (steps / spectrum.grid.width + 1j * steps[:, None] / spectrum.grid.height).ravel()
    for _ in range(2):
        power = spectrum.at(wave_vector[:, None] + around).astype(float)
        wave_vector = wave_vector + power @ around / power.sum(axis=1)
    return wave_vector


def _streak_floor(spectrum: PolarSpectrum, wave_vector: NDArray) -> NDArray[np.float64]:
    """Scan noise streaks along the axes, and an edge in the image towards the origin."""
    radial = wave_vector / abs(wave_vector)
    grid = spectrum.grid
    directions = np.stack([np.ones_like(radial), 1j * np.ones_like(radial), radial], axis=1)
    one_bin = 1 / grid.bins(directions)
    reach = np.maximum(LINE_REACH * abs(wave_vector)[:, None], LINE_SAMPLES * one_bin)
    distance = np.linspace(2 * one_bin, reach, LINE_SAMPLES, axis=-1) * directions[..., None]
    line = spectrum.at(wave_vector[:, None, None] + np.concatenate([distance, -distance], axis=-1))
    return np.sort(line, axis=-1)[..., line.shape[-1] // 2].max(axis=1) / np.log(2)
