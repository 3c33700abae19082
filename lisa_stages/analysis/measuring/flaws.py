"""What in a recording spoils a measure that the fit cannot save, each with its remedy."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import fft

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.neighbours import local_means
from lisa_stages.analysis.particles.positions import Fit
from lisa_stages.cleaning.recording import PIXEL_USE, Use
from lisa_stages.common.crystal import Crystal

# Pictures are often stretched until a few pixels in a thousand clip, which does no harm.
_CLIPPED_TOPS, _CLIPPED_GROUND = 0.005, 0.05
# Jitter of this share of a cell reads as about 0.1% of shear.
_JITTER_CELLS = 0.008
# A layer shows a pattern from so many sites, of whose dots this share was recorded.
_FEWEST_SITES, _SEEN = 50, 0.9
# Motifs are compared between patches of this many cells, and heights with their mean over so many.
_PATCH_CELLS, _SURROUNDINGS_CELLS = 2, 5
# A motif has changed where its lopsidedness is this share of a dot from the usual one, which moves
# the fitted dot by about a fifth of its width; and so many standard errors; at this share of sites.
_LOPSIDED, _SIGNIFICANT, _CHANGED_SHARE = 0.04, 4, 0.05
# No detector's noise is under this share of a particle's height. If the heights are mottled by the
# second share all the same, that is noise which a filter has kept around the reflections.
_NOISELESS, _MOTTLED = 0.01, 0.005
# The gaps are this share of a ring that reaches this far from the cell's frequency, in the spectrum
# of a corner so many pixels wide.
_GAPS, _RING, _SPECTRUM_SIDE = 0.2, 0.3, 512


def clipping_cautions(preprocessed: xr.Dataset) -> Iterator[str]:
    if PIXEL_USE not in preprocessed:
        return
    use = preprocessed[PIXEL_USE].values
    shown = np.count_nonzero(use != Use.OUTSIDE) or 1
    tops, ground = (np.count_nonzero(use == end) / shown for end in (Use.AT_CEILING, Use.AT_FLOOR))
    if preprocessed.attrs.get("polarity") == "dark":
        tops, ground = ground, tops
    remedy = "Use the raw file, or record again within the detector's range."
    if tops > _CLIPPED_TOPS:
        yield (
            f"{tops:.1%} of the pixels are clipped at the particles' tops, and were left out. "
            f"Those particles' intensities are inferred from their flanks. {remedy}"
        )
    if ground > _CLIPPED_GROUND:
        yield (
            f"{ground:.0%} of the pixels are clipped between the particles, so faint sites and "
            f"all intensities read too low. {remedy}"
        )


def fit_cautions(fit: Fit, crystals: Sequence[Crystal], layout: Layout) -> Iterator[str]:
    """Each crystal is judged by its brightest layer, unless another is stacked on it."""
    dots, firsts = fit.model.dots, np.cumsum([0, *(len(each.layers) for each in crystals)])
    runs, spectrum = fit.runs, cache(partial(_spectrum, dots.frame))
    if fit.errors.jitter > _JITTER_CELLS * min(map(cell_size, crystals)):
        yield (
            f"The scan lines jitter, which moves rows of particles by {fit.errors.jitter:.2f} px. "
            "The positions' errors allow for it, but the shear and rotation maps show it as "
            "bands. Record a movie of fast frames, whose aligned sum averages it out."
        )
    for number, crystal in enumerate(crystals):
        layer, run = fit.layers[firsts[number]], runs[firsts[number]]
        own = layer.placed & (dots.seen[run] > _SEEN) & (layer.heights > 0)
        if np.count_nonzero(own) < _FEWEST_SITES or layout.is_stacked(number):
            continue
        points, heights, cell = layer.positions[own], layer.heights[own], cell_size(crystal)
        size = np.median(heights * np.sqrt(dots.whole[run][own]))
        noise = np.sqrt(np.median(fit.errors.variance[run][own])) / size
        if _changes(points, fit.errors.lopsidedness[run][own] / size, noise, cell):
            yield (
                f"The motif of crystal {number} changes shape across the frame, as at a change of "
                "polarity, tilt or thickness. That moves the fitted sites and reads as strain. "
                "Set sites to resolve its atoms, or crop to one side."
            )
        quiet = _NOISELESS * np.median(heights)
        if _is_mottled(points, heights, cell) and _noise_in_gaps(*spectrum(), cell) < quiet:
            yield (
                "The image has next to no noise between its reflections, as after a Fourier mask "
                "or another filter. The noise that is left reads as strain, and the stated errors "
                "leave it out. Analyse the unfiltered image."
            )


def _changes(points: NDArray, lopsidedness: NDArray, noise: float, cell: float) -> bool:
    (local,) = local_means(points, [lopsidedness], np.ones(len(points)), _PATCH_CELLS * cell)
    # At the frame's edge a patch has half its sites.
    error = noise / np.sqrt(2 * np.pi * _PATCH_CELLS**2)
    change = np.quantile(abs(local - local.mean()), 1 - _CHANGED_SHARE)
    return bool(change > max(_LOPSIDED, _SIGNIFICANT * error))


def _is_mottled(points: NDArray, heights: NDArray, cell: float) -> bool:
    (around,) = local_means(points, [heights], np.ones(len(points)), _SURROUNDINGS_CELLS * cell)
    return bool(np.median(abs(heights / around - 1)) > _MOTTLED)


def _spectrum(frame: Frame) -> tuple[NDArray, NDArray]:
    """The power of each wave in a corner of the frame, and its frequency."""
    image = frame.image[:_SPECTRUM_SIDE, :_SPECTRUM_SIDE]
    window = np.outer(*(np.blackman(side).astype(np.float32) for side in image.shape))
    power = abs(fft.rfft2(image * window)) ** 2 / np.sum(window**2)
    (rows, columns), (down, across) = image.shape, frame.steps
    return power, np.hypot(fft.fftfreq(rows, down)[:, None], fft.rfftfreq(columns, across))


def _noise_in_gaps(power: NDArray, frequency: NDArray, cell: float) -> float:
    """That of a pixel, if all the spectrum were as quiet as the gaps in its first ring."""
    ring = abs(frequency * cell - 1) < _RING
    if not ring.any():
        return np.inf
    # The power of noise is distributed exponentially.
    return float(np.sqrt(np.quantile(power[ring], _GAPS) / -np.log(1 - _GAPS)))
