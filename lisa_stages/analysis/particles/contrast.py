"""How a crystal's contrast changes over the frame, read from its sites' own heights."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.neighbours import local_means
from lisa_stages.analysis.particles.occupancy import typical_height
from lisa_stages.analysis.particles.sites import Sites

# The contrast is averaged over so many cells, so that single sites stand out against it.
_WINDOW_CELLS = 2
# Each site also counts this much for the contrast as it was, so that a hole stays empty.
_HELD = 0.25
# A pass changes the contrast by at most this factor, so that dirt does not set it.
_MOST_CHANGE, _PASSES = 2, 3
# Sites from this share of the typical height are surely filled.
_FILLED = 0.7


def local_contrast(layers: Sequence[Sites], heights: Sequence[NDArray], cell: float) -> list[Sites]:
    """One crystal's layers, with the gain that their heights show.

    It is the mean height with the heights themselves as weights, to which vacancies add nothing.
    """
    counts = [len(each) for each in heights]
    points = np.concatenate([each.expected for each in layers])
    inside = np.concatenate([each.visible & (each.depth > 0) for each in layers])
    gain, every = np.concatenate([each.gain for each in layers]), np.concatenate(heights)
    splits = np.cumsum(counts)[:-1]
    for _ in range(_PASSES if inside.any() else 0):
        pairs = zip(np.split(every / gain, splits), np.split(inside, splits), strict=True)
        typical = np.repeat([typical_height(each[within]) for each, within in pairs], counts)
        signed = every / gain / np.where(typical > 0, typical, np.inf)
        signed = np.clip(signed, -_MOST_CHANGE, _MOST_CHANGE)
        relative, weights = np.maximum(signed, 0), inside * np.maximum(typical, 0) ** 2
        rows = [relative**2, relative, signed]
        squares, means, coherent = local_means(points, rows, weights, _WINDOW_CELLS * cell)
        # Disorder scatters the heights both ways, and is no rise in contrast.
        usual = max(np.median(coherent[inside]), _HELD)
        gain = gain * np.minimum(
            (squares + _HELD) / (means + _HELD), np.maximum(coherent / usual, 1)
        )
        gain /= np.median(gain[inside])
    return [
        replace(each, gain=own) for each, own in zip(layers, np.split(gain, splits), strict=True)
    ]


def mean_nearby(points: NDArray, cell: float, values: NDArray) -> NDArray[np.float64]:
    return local_means(points, [values], np.ones(len(points)), _WINDOW_CELLS * cell)[0]


def unevenness(points: NDArray, relative: NDArray, cell: float) -> NDArray[np.float64]:
    """The standard deviation of the heights of the filled sites around each site."""
    heights, filled = np.minimum(relative, _MOST_CHANGE), relative > _FILLED
    mean, square = local_means(points, [heights, heights**2], filled, _WINDOW_CELLS * cell)
    return np.sqrt(np.maximum(square - mean**2, 0))
