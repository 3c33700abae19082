"""Scan lines that each start a little early or late, which moves all the dots on them together."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.measuring.model import Model

# Jitter counts from so many times its own standard error.
_SIGNIFICANT = 3


def line_jitter(model: Model) -> complex:
    """How far it moves a dot, as a standard deviation: in x by rows, plus i times y by columns.

    A dot's position takes up its lines' mean shift, and their raggedness shows how large that is.
    """
    dots, frame = model.dots, model.recorded
    down, across = np.median(dots.spreads, axis=1)
    moves, slopes = [], np.empty_like(model.residual)
    for lean, along, lines in [
        (1, across, down / frame.steps[0]),
        (1j, down, across / frame.steps[1]),
    ]:
        slopes[:] = 0
        dots.draw(0 * model.heights, lean * model.heights, onto=slopes)
        slopes *= frame.used
        pair = (model.residual, slopes) if lean == 1 else (model.residual.T, slopes.T)
        # A position is a mean over its lines, weighted by the square of the dot.
        moves.append(along * np.sqrt(_shared_variance(*pair) / (np.sqrt(2 * np.pi) * lines)))
    return complex(*moves)


def _shared_variance(residual: NDArray, slopes: NDArray) -> float:
    """Of the rows' shifts, in widths. A row's halves share its shift, but not its noise."""
    middle, bends, weights = residual.shape[1] // 2, [], []
    for half in (np.s_[:, :middle], np.s_[:, middle:]):
        pull, stiffness = (np.einsum("ij,ij->i", e[half], slopes[half]) for e in (residual, slopes))
        stiffness = stiffness.astype(float) + np.finfo(np.float32).tiny
        # A skewed dot shifts its lines too, but evenly, which a second difference takes out.
        bends.append(np.diff(pull / stiffness, 2) / np.sqrt(6))
        weights.append(1 / np.convolve(1 / stiffness, [1, 4, 1], "valid"))
    weight = weights[0] * weights[1]
    products = weight * bends[0] * bends[1]
    if products.sum() <= _SIGNIFICANT * np.sqrt(products @ products):
        return 0
    return float(products.sum() / weight.sum())
