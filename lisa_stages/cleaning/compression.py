"""Frames of which compression has left nothing but its own blocks."""

import numpy as np

_BLOCK = 8
# Nearly all of such a frame's contrast is at the blocks' edges.
_AT_EDGES = 0.8
# A step of the quantiser is less than this share of the brightest level.
_LARGEST_STEP = 1 / 8


@np.errstate(over="ignore", invalid="ignore")  # jumps that are not finite are left out
def holds_only_blocks(raw: np.ndarray) -> bool:
    """Whether it is flat blocks, each within one small step of the next.

    JPEG rounds the uneven light of a blank frame to a staircase, whose beat with the blocks
    repeats like a crystal. An enlarged picture has flat blocks too, but steps of every height.
    """
    corner = raw[:512, :512].astype(np.float32)
    steps = []
    for axis in (0, 1):
        jumps = np.moveaxis(abs(np.diff(corner, axis=axis)), axis, 0)
        jumps[~np.isfinite(jumps)] = 0
        by_line = np.einsum("ij,ij->i", jumps, jumps, dtype=float)
        by_phase = np.bincount(np.arange(len(by_line)) % _BLOCK, by_line)
        if by_phase.max() < _AT_EDGES * by_phase.sum():
            return False
        edges = jumps[by_phase.argmax() :: _BLOCK]
        steps.append(edges[edges > 0])
    heights = np.concatenate(steps)
    if not len(heights):
        return False
    usual, high = np.quantile(heights, [0.5, 0.9])
    return bool(high < 2 * usual and usual < _LARGEST_STEP * np.nanmax(corner))
