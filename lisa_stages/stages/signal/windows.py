"""Where to take local spectra. Small crystals merge into a ring in the frame's spectrum, or are
lost in its noise, but each fills a tile of its own."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft, ndimage

from lisa_stages.stages.signal.grid import Grid, halved
from lisa_stages.stages.signal.indexing import FAN
from lisa_stages.stages.signal.polar import FLOOR_QUANTILE, window
from lisa_stages.stages.signal.vectors import cross
from lisa_stages.stages.tolerances import MOSTLY

# A ring's floor exceeds that on both sides, at these shares of its frequency, by this factor. It
# lies beyond so many samples of frequency, within which no window could resolve it.
RING_SIDES, RING, INNERMOST_RING = (0.7, 1.35), 2.5, 24
# Tiles have this many pixels a side, in the image and in each halving of it. Their peaks count
# from so many cycles, so a crystal of any period meets tiles of about 5, 10 and 20 cells.
TILE, FEWEST_CYCLES = 48, 4
# What is usual at each wave vector is measured on about so many tiles.
SAMPLED_TILES = 64
# A tile is lit if peaks in two directions have this many times the usual power. Noise gives the
# luckiest of a thousand tiles about 10.
LIT_TILE = 12

Box = tuple[slice, slice]

_BINS = np.arange(TILE // 2 + 1) + 1j * fft.fftfreq(TILE, 1 / TILE)[:, None]
_COUNTED = (abs(_BINS) >= FEWEST_CYCLES) & (abs(_BINS) < TILE / 2)
_HEADINGS = (_BINS[_COUNTED] / abs(_BINS[_COUNTED])).astype(np.complex64)


def ring_frequency(floor: NDArray, frequency: NDArray) -> float | None:
    """The frequency of the floor's strongest ring, if it has one that windows could resolve."""
    sides = np.maximum(*(np.interp(frequency * step, frequency, floor) for step in RING_SIDES))
    ring = (floor > RING * sides) & (frequency > INNERMOST_RING * frequency[1])
    return float(frequency[np.argmax(floor * ring)]) if ring.any() else None


def lit_windows(
    image: NDArray,
    grid: Grid,
    is_free: Callable[[NDArray, NDArray], NDArray[np.bool_]] | None = None,
) -> Iterator[Box]:
    """Tiles of any size that show crossed waves, the clearest first, and none far into another."""
    found, coarse, step = [np.zeros((4, 0))], grid, 1
    while min(image.shape) >= TILE and max(image.shape) * MOSTLY >= TILE:
        score, top, left = _scored_tiles(image)
        found.append(np.array([score, top * step, left * step, 0 * top + TILE * step]))
        (image, coarse), step = halved(image, coarse), 2 * step
    score, *places = np.concatenate(found, axis=1)
    top, left, size = np.array(places, np.intp)
    centre = grid.x[left + size // 2] + 1j * grid.y[top + size // 2]
    if is_free:
        score *= is_free(centre, size * grid.dx)
    while score.max(initial=0) > LIT_TILE:
        at = score.argmax()
        yield slice(top[at], top[at] + size[at]), slice(left[at], left[at] + size[at])
        score[abs(centre - centre[at]) < MOSTLY * np.minimum(size, size[at]) * grid.dx] = 0


def _scored_tiles(image: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """For tiles that overlap by half: the height of the second direction's peak, and the corner."""
    down, across = (
        np.linspace(0, length - TILE, round(2 * length / TILE) - 1).astype(np.intp)
        for length in image.shape
    )
    top, left = np.repeat(down, len(across)), np.tile(across, len(down))
    tiles, taper = sliding_window_view(image, (TILE, TILE)), np.outer(window(TILE), window(TILE))

    def power(chosen: slice) -> NDArray[np.float32]:
        waves = fft.rfft2(tiles[top[chosen], left[chosen]] * taper)
        return np.square(waves.real) + np.square(waves.imag)

    # What most tiles show is the support, the scan, the camera or a crystal that fills the frame.
    sample = power(slice(None, None, len(top) // SAMPLED_TILES | 1))
    sample = sample[sample.any(axis=(1, 2))]
    if len(sample) < 2:
        return np.zeros(len(top)), top, left
    usual = np.sort(sample, axis=0)[int(FLOOR_QUANTILE * len(sample))]
    usual = ndimage.uniform_filter(usual, 3, mode=["wrap", "nearest"])[_COUNTED]
    usual = np.maximum(usual, 1e-6 * usual.max() + 1e-30) / -np.log(1 - FLOOR_QUANTILE)
    scores = []
    for start in range(0, len(top), SAMPLED_TILES):
        ratio = power(slice(start, start + SAMPLED_TILES))[:, _COUNTED] / usual.astype(np.float32)
        aside = abs(cross(_HEADINGS[ratio.argmax(axis=1), None], _HEADINGS)) > FAN
        # A thick or dirty tile is louder at every wave vector.
        level = np.maximum(np.exp(np.log(ratio + 1e-3).mean(axis=1) + np.euler_gamma), 1)
        scores.append((ratio * aside).max(axis=1) / level)
    return np.concatenate(scores), top, left
