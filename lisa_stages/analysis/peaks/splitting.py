"""Reflections that are split by less than the spectrum resolves.

Two sheets with a small twist beat, so each reflection g fades along the direction across g. With a
small mismatch it fades along g. Thickness, domains and lighting fade them all along one direction.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.stages.account.table import Account, Source
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.vectors import phasor

# So many reflections, of so many standard deviations, are followed at so many nodes a side.
_REFLECTIONS, _STRONG, _NODES = 9, 12, 3
# Their heights change by this share from node to node, and the beat explains this share of that.
# Chance explains half.
_FADING, _BEATING = 0.02, 0.72

SPLIT = (
    "The reflections fade across the frame as those of two sheets do, with a twist or a mismatch "
    "too small to part them. Use a wider field, or give crystal 0's basis twice in lattices."
)


def is_split(frame: Frame, account: Account) -> bool:
    """Whether the reflections of a lone crystal that fills the frame fade as two sheets' would."""
    strong = (account.source == Source.CRYSTAL) & (account.significance > _STRONG)
    waves = account.wave_vector[strong][:_REFLECTIONS]
    if len(waves) < 3:
        return False
    grid = Grid(frame.x, frame.y)
    heights = _local_heights(frame, grid, waves)
    heights /= np.sqrt(np.mean(heights**2, axis=0)) + 1e-20  # what all share is no beat
    down, across = np.gradient(heights, axis=(1, 2))
    slopes = (across / grid.width + 1j * down / grid.height) * min(grid.width, grid.height)
    turned = slopes * np.conj(waves / abs(waves))[:, None, None]
    total = np.mean(abs(turned) ** 2)
    beating = max(np.mean(turned.real**2), np.mean(turned.imag**2))
    one_direction = (total + abs(np.mean(slopes**2))) / 2
    return bool(total > _FADING**2 and beating > max(_BEATING * total, one_direction))


def _local_heights(frame: Frame, grid: Grid, waves: NDArray) -> NDArray[np.float32]:
    """By (reflection, y, x), under Gaussian windows that tile the frame."""

    def windows(axis: NDArray, frequencies: NDArray) -> NDArray[np.complex64]:
        place = (axis - axis[0]) / (axis[-1] - axis[0]) * (_NODES + 1)
        weights = np.exp(-2 * np.subtract.outer(np.arange(1, _NODES + 1), place) ** 2)
        weights = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)
        return phasor(-np.outer(frequencies, axis))[:, None] * weights

    down, across = windows(grid.y, waves.imag), windows(grid.x, waves.real)
    flat = down.reshape(-1, len(grid.y))
    rows = (flat.real @ frame.image + 1j * (flat.imag @ frame.image)).reshape(
        len(waves), _NODES, -1
    )
    return abs(rows @ across.transpose(0, 2, 1))
