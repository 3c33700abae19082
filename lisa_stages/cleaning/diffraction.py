"""Whether an image is a diffraction pattern, for files whose unit does not say so."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

# A pattern is judged at about this many pixels across, which gives each spot one maximum.
_ACROSS = 256
# Spots are the detail between these two widths, as standard deviations in those pixels.
_SPOT, _GROUND = 1.0, 5.0
# A spot stands this many times above the image's standard deviation, or above the detail's noise.
_PROMINENT = 6
# Most of a pattern is empty, so its brightest spot is this many times the 95th percentile of the
# detail. A central beam is the second figure.
_SPARSE, _BEAM = 14, 100
# So many of the strongest spots look for their opposite, among so many.
_STRONGEST, _PARTNERS = 8, 32
# The share that finds one in a whole pattern, and in one with a beam stop or a tilt.
_NEARLY_ALL, _HALF = 0.85, 0.5
# Opposites miss each other by this share of their distance, on a curved screen, or by 2 pixels.
_MISS = 0.03
# Reflections fade outwards and span this ratio of heights, whereas particles are alike.
_FADING = 8
# Diffuse scattering falls away from the beam, with this rank correlation or more.
_HALO = 0.5


def is_diffraction_pattern(pixels: NDArray, valid: NDArray) -> bool:
    """Sparse, unequal spots, in Friedel pairs or on a halo. `pixels` have a variance of 1."""
    lowest, highest = float(pixels.min()), float(pixels.max())
    if max(highest, -lowest) < _PROMINENT:
        return False
    sign = 1 if highest > -lowest else -1  # film gives a negative
    image, shown = sign * _binned(pixels), _binned(valid) == 1
    if not shown.any():
        return False
    smooth = ndimage.gaussian_filter(image, _SPOT)
    detail = (smooth - ndimage.gaussian_filter(image, _GROUND)) * shown
    noise, usual = np.quantile(abs(detail[shown]), [0.5, 0.95])
    if detail.max() <= _SPARSE * usual:
        return False

    tops = (detail == ndimage.maximum_filter(detail, 5)) & (detail > _PROMINENT * noise)
    rows, columns = np.nonzero(tops)
    ranked = np.argsort(-detail[tops])[:_PARTNERS]
    spots, heights = (columns + 1j * rows)[ranked], detail[tops][ranked]
    halo = _has_halo(smooth, shown, spots[0])
    if halo and heights[0] > _BEAM * usual and len(spots) > 1:
        return True
    fading = len(spots) > _STRONGEST / 2 and heights[0] > _FADING * heights[-1]
    return bool(fading and _paired_share(spots) >= (_HALF if halo else _NEARLY_ALL))


def _binned(values: NDArray) -> NDArray[np.float32]:
    step = max(min(values.shape) // _ACROSS, 1)
    rows, columns = (length // step for length in values.shape)
    blocks = values[: rows * step, : columns * step].reshape(rows, step, columns, step)
    # A product, since numpy is slow to sum along a short last axis.
    return blocks.sum(axis=1, dtype=np.float32) @ np.ones(step, np.float32) / step**2


def _paired_share(spots: NDArray) -> float:
    """The share of the strongest spots that have an opposite, about the centre that suits most."""
    strongest = spots[:_STRONGEST]
    centres = np.add.outer(strongest, strongest).ravel()[:, None] / 2
    arms = strongest - centres
    miss = abs((centres - arms)[..., None] - spots).min(axis=-1)
    return float((miss <= np.maximum(2 * _MISS * abs(arms), 2)).mean(axis=1).max())


def _has_halo(image: NDArray, shown: NDArray, centre: complex) -> bool:
    rows, columns = np.nonzero(shown)
    _, level, counts = np.unique(image[shown], return_inverse=True, return_counts=True)
    rank = (np.cumsum(counts) - counts / 2)[level]
    return bool(np.corrcoef(rank, abs(columns + 1j * rows - centre))[0, 1] < -_HALO)
