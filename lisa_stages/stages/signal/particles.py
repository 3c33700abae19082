"""Particles as local maxima, to a fraction of a pixel."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.stages.signal.grid import Grid

# A maximum counts from this many standard deviations of the smoothed image above its mean.
FAINTEST = 0.3


def find_particles(image: NDArray, grid: Grid, sigma: float) -> tuple[NDArray, NDArray]:
    """Positions and heights of the maxima, after smoothing by `sigma`."""
    smooth = ndimage.gaussian_filter(image, (sigma / grid.dy, sigma / grid.dx), truncate=3)
    inner = smooth[1:-1, 1:-1]
    crest = (inner > FAINTEST * smooth.std()) & (inner > smooth[1:-1, :-2])
    crest &= inner >= smooth[1:-1, 2:]
    rows, columns = (each + 1 for each in np.divmod(np.flatnonzero(crest), inner.shape[1]))
    for across in (-1, 0, 1):
        here = smooth[rows, columns]
        top = (here > smooth[rows - 1, columns + across]) & (
            here >= smooth[rows + 1, columns + across]
        )
        rows, columns = rows[top], columns[top]
    height = smooth[rows, columns]

    def vertex(before: NDArray, after: NDArray) -> NDArray:
        return (after - before) / (2 * ((height - before) + (height - after)))

    x = grid.x[columns] + grid.dx * vertex(smooth[rows, columns - 1], smooth[rows, columns + 1])
    y = grid.y[rows] + grid.dy * vertex(smooth[rows - 1, columns], smooth[rows + 1, columns])
    return x + 1j * y, height
