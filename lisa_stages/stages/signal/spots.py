"""The few sharp spots of a diffraction pattern, whose spectrum has no sharp peaks."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.stages.signal.grid import Grid, halved

# Each halving of the image is smoothed by these many pixels, which are half an octave apart.
SMOOTHINGS = (1.2, 1.7)
# Halving ends at so many pixels a side.
COARSEST = 24
# The spots' size is that at which so many of them are highest.
TELLING_SPOTS = 8
# The ground around a spot is sampled on circles of so many smoothings, at so many points each, and
# read at this quantile, which its neighbours leave alone.
CIRCLES, POINTS, QUIET = (4.5, 8), 20, 0.35
# A spot is this many times as curved as that, which is 5 σ of noise. On a blank ground it still
# has the second share of the telling spots' curvature.
STANDING_OUT, FAINTEST_SPOT = 11, 0.03
AS_HIGH = 0.7
# With more than this, an image is no longer one of spots.
MOST_SPOTS = 600
# They are sought on at most so many pixels, and the second figure tells their sign.
SPOT_PIXELS, SIGN_PIXELS = 1024**2, 400**2


@dataclass(frozen=True)
class Spots:
    """Highest first."""

    position: NDArray[np.complex128]
    height: NDArray[np.float64]
    width: float


def are_dark(image: NDArray, grid: Grid) -> bool:
    """Whether the clearest spots are dark, as on film."""
    scales = list(_scales(image, grid, SIGN_PIXELS))
    bright, dark = (
        max((_telling(_maxima(sign * bulge - oval)[2]) for bulge, oval, *_ in scales), default=0)
        for sign in (1, -1)
    )
    return dark > bright


def find_spots(image: NDArray, grid: Grid) -> Spots:
    """Round maxima of one size. They are judged by their lesser curvature, so that no rim, ring,
    streak or shadow's edge gives any."""
    scales = list(_scales(image, grid, SPOT_PIXELS))
    found = [_maxima(bulge - oval) for bulge, oval, *_ in scales]
    telling = np.array([_telling(heights) for _, _, heights in found])
    if not telling.any():
        return Spots(np.zeros(0, complex), np.zeros(0), 0)
    # Half an octave finer than suits them best, which still parts two that almost touch. The
    # brightest spots are wider, or clipped flat, and show an octave above that.
    best = int(telling.argmax())
    fine, wide = max(best - 1, 0), min(best + 1, len(scales) - 1)
    least = FAINTEST_SPOT * telling.max()
    first, more = (_standing_out(found[n], scales[n], least) for n in (fine, wide))
    if len(first.height) > MOST_SPOTS:
        return Spots(np.zeros(0, complex), np.zeros(0), 0)
    new = (abs(more.position[:, None] - first.position) > 2 * more.width).all(axis=1)
    height = np.append(first.height, more.height[new])
    ranked = np.argsort(-height)
    return Spots(np.append(first.position, more.position[new])[ranked], height[ranked], first.width)


def _standing_out(maxima: tuple, scale: tuple, least: float) -> Spots:
    (rows, columns, height), (bulge, _, sigma, grid) = maxima, scale
    ring = sigma * np.outer(CIRCLES, np.exp(2j * np.pi * np.arange(POINTS) / POINTS)).ravel()
    places = [rows[:, None] + ring.imag, columns[:, None] + ring.real]
    around = np.sort(abs(ndimage.map_coordinates(bulge, places, order=0, mode="mirror")), axis=1)
    kept = height > np.maximum(STANDING_OUT * around[:, int(QUIET * len(ring))], least)
    # In a crowd some have no quiet ground, but are as high as those that do.
    if kept.sum() >= TELLING_SPOTS:
        kept |= height > AS_HIGH * np.median(height[kept])
    rows, columns = rows[kept], columns[kept]

    def vertex(down: int, across: int) -> NDArray:
        before, here, after = (bulge[rows + n * down, columns + n * across] for n in (-1, 0, 1))
        return np.clip((after - before) / (2 * (2 * here - before - after)), -1, 1)

    x, y = grid.x[columns] + grid.dx * vertex(0, 1), grid.y[rows] + grid.dy * vertex(1, 0)
    return Spots(x + 1j * y, height[kept].astype(float), sigma * grid.dx)


def _scales(image: NDArray, grid: Grid, most_pixels: int) -> Iterator[tuple]:
    """For each smoothing: the mean curvature, half the difference of the two, itself, its grid."""
    while min(image.shape) >= COARSEST:
        for sigma in SMOOTHINGS if image.size <= most_pixels else ():
            smooth = np.pad(ndimage.gaussian_filter(image, sigma, truncate=3), 1, "edge") * sigma**2
            twice = 2 * smooth[1:-1, 1:-1]
            across = twice - smooth[1:-1, :-2] - smooth[1:-1, 2:]
            down = twice - smooth[:-2, 1:-1] - smooth[2:, 1:-1]
            aslant = (smooth[2:, 2:] + smooth[:-2, :-2] - smooth[2:, :-2] - smooth[:-2, 2:]) / 2
            yield (across + down) / 2, np.sqrt((across - down) ** 2 + aslant**2) / 2, sigma, grid
        image, grid = halved(image, grid)


def _maxima(lesser: NDArray) -> tuple:
    """The rows, columns and heights of the highest maxima of the lesser curvature."""
    inner = lesser[2:-2, 2:-2]
    top = (inner > 0) & (inner > lesser[2:-2, 1:-3]) & (inner >= lesser[2:-2, 3:-1])
    top &= (inner > lesser[1:-3, 2:-2]) & (inner >= lesser[3:-1, 2:-2])
    rows, columns = (each + 2 for each in np.nonzero(top))
    ranked = np.argsort(-lesser[rows, columns])[: 2 * MOST_SPOTS]
    rows, columns = rows[ranked], columns[ranked]
    around = np.mgrid[-2:3, -2:3].reshape(2, -1, 1)
    alone = lesser[rows, columns] >= lesser[rows + around[0], columns + around[1]].max(axis=0)
    return rows[alone], columns[alone], lesser[rows, columns][alone]


def _telling(heights: NDArray) -> float:
    """A geometric mean, which one bright beam does not sway."""
    enough = len(heights) >= TELLING_SPOTS
    return float(np.exp(np.log(heights[:TELLING_SPOTS]).mean())) if enough else 0
