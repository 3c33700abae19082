"""Level the image, shrink it to the band that holds its signal, and find its particles."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.cleaning import clean, kept_variables
from lisa_stages.common.crystal import as_pairs
from lisa_stages.common.datasets import unindexed
from lisa_stages.stages.polarity import Verdict, judge_polarity
from lisa_stages.stages.signal import levels
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.lobes import bins_apart
from lisa_stages.stages.signal.maxima import CERTAIN, MAIN_LOBE, RESOLUTION, Peaks, find_peaks
from lisa_stages.stages.signal.particles import find_particles
from lisa_stages.stages.signal.polar import polar_spectrum
from lisa_stages.stages.signal.spots import SPOT_PIXELS, are_dark
from lisa_stages.stages.signal.windows import ring_frequency
from lisa_stages.stages.told.description import widened
from lisa_stages.stages.tolerances import NEGLIGIBLE, STRONG

if TYPE_CHECKING:
    from lisa_stages.settings import Settings

# Until the peaks say otherwise, background is what is wider than this share of the frame.
WIDEST_BACKGROUND = 1 / 6
# The band reaches so many times the highest and the strongest peak's frequency, to keep the
# harmonics that add up to a signal only once the lattice is known.
BEYOND_HIGHEST, BEYOND_STRONGEST = 1.25, 3
# A harmonic with less than this share of the strongest peak's power shapes no site.
FAINT_HARMONIC = 1e-3
# A peak is sharp if it stands out of its ring this share as far as the sharpest does.
SHARP = 0.15
# Particles are sought after smoothing by this share of the strongest period, or of a pixel if more.
SMOOTHING_PERIODS, SMOOTHING_PIXELS = 0.08, 0.6


def preprocess(image: xr.DataArray, settings: Settings) -> xr.Dataset:
    cleaned = clean(image, settings)
    grid, valid = Grid.of(cleaned), cleaned["valid"].values.astype(np.float32)
    widest = WIDEST_BACKGROUND * min(grid.width, grid.height)

    pixels, beam = levels.without_glare(cleaned["pixels"].values, valid)
    pixels = levels.without_background(pixels, valid, grid, widest)
    diffraction = cleaned.attrs["diffraction"]
    if not (beam or diffraction):  # which is never scanned
        pixels = levels.without_line_offsets(pixels, valid)
    longest, strongest, band = widened(_scales(pixels, grid, widest), cleaned, settings)
    if diffraction:  # its spectrum does not tell how sharp its spots are
        band = max(band, np.sqrt(SPOT_PIXELS / pixels.size) * grid.nyquist * 3 / 4)
    unlevelled, _, _ = levels.band_limited(cleaned["pixels"].values, valid, grid, band)
    pixels, valid, grid = levels.band_limited(pixels, valid, grid, band)
    pixels = levels.without_background(pixels, valid, grid, longest)
    pixels = levels.even_contrast(pixels, valid, grid, longest).astype(np.float32, copy=False)
    verdict = Verdict()
    if settings.polarity == "auto":
        verdict = Verdict(are_dark(pixels, grid)) if diffraction else judge_polarity(pixels, grid)
    if verdict.dark:  # every step so far treats the two signs alike
        pixels, unlevelled = -pixels, -unlevelled
    sigma = max(SMOOTHING_PERIODS * strongest, SMOOTHING_PIXELS * grid.dx)
    positions, heights = find_particles(pixels, grid, sigma)

    return xr.Dataset(
        {
            "image": (("y", "x"), pixels, {"units": "1"}),
            "unlevelled": (("y", "x"), unlevelled, {"units": "1"}),
            "valid": (("y", "x"), valid.astype(np.uint8), {"units": "1"}),
            "particle_position": (("particle", "xy"), as_pairs(positions), {"units": "px"}),
            "particle_brightness": ("particle", heights, {"units": "1"}),
            **kept_variables(cleaned),
        },
        coords=unindexed(grid.coords),
        attrs={
            **cleaned.attrs,
            "round": 0,
            "polarity": "dark" if verdict.dark else cleaned.attrs["polarity"],
            "notes": json.dumps(json.loads(cleaned.attrs["notes"]) + verdict.notes),
            "doubts": json.dumps(verdict.doubts),
            "alternatives": json.dumps(verdict.alternatives),
            "background_sigma_px": longest,
            "logarithmic": int(beam),
        },
    )


def _scales(pixels: NDArray, grid: Grid, widest: float) -> tuple[float, float, float]:
    """The longest and the strongest period, and the highest frequency worth keeping."""
    spectrum = polar_spectrum(pixels, grid)
    peaks = find_peaks(spectrum, CERTAIN)
    # Terraces and thick parts give peaks of a few cycles, which outshine the atoms but barely
    # stand out of their own ring.
    sharp = peaks.ratio > SHARP * peaks.ratio.max(initial=0)
    kept = sharp | (grid.bins(peaks.wave_vector) > 2 * MAIN_LOBE)
    frequency, power = abs(peaks.wave_vector[kept]), peaks.power[kept]
    if ring := ring_frequency(spectrum.floor, spectrum.frequency):
        frequency, power = np.append(frequency, ring), np.append(power, power.max(initial=1e-30))
    elif len(frequency) < 2:
        return widest / 2, widest / 4, grid.nyquist
    notable = frequency[power > NEGLIGIBLE * power[0]]
    highest = max(_highest_needed(peaks[kept], grid), ring or 0)
    band = max(BEYOND_HIGHEST * highest, BEYOND_STRONGEST * max(frequency[0], ring or 0))
    return (
        float(np.clip(1 / notable.min(), widest / 5, widest)),
        float(1 / frequency[0]),
        float(band),
    )


def _highest_needed(peaks: Peaks, grid: Grid) -> float:
    """The highest frequency but for faint harmonics, which are sums of two stronger peaks.

    A faint peak that is no such sum may be the atoms under a moiré.
    """
    waves, frequency = peaks.wave_vector, abs(peaks.wave_vector)
    strong = np.concatenate([waves[:STRONG], -waves[:STRONG]])
    highest = frequency[peaks.power >= FAINT_HARMONIC * peaks.power.max(initial=0)].max(initial=0)
    for number in np.argsort(-frequency)[: np.count_nonzero(frequency > highest)]:
        if bins_apart(waves[number] + strong, waves[:number], grid).min() > RESOLUTION:
            return frequency[number]
    return highest
