"""Near a detector's ceiling, the pixels that were not clipped are those whose noise fell short."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfcx

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.scatter import robust_scatter

# A pixel that the model puts more standard deviations above the ceiling shows a fault of the
# model, and keeps its pull.
_MOST_ABOVE = 1
_FEWEST_PIXELS = 30


def make_up_shortfall(left: NDArray[np.float32], ground: NDArray, frame: Frame) -> None:
    """Add to what a model leaves of a frame, in place, what that selection took on average."""
    model = frame.image - left
    high = frame.used & (2 * model > ground + frame.ceiling)
    if np.count_nonzero(high) < _FEWEST_PIXELS:
        return
    # Clipping picks among the input's pixels, which are noisier than their bins.
    noise = robust_scatter(left[high]) * np.sqrt(frame.steps.prod())
    room = (frame.ceiling - model[high]) / (noise + np.finfo(np.float32).eps)
    # The mean of a truncated normal distribution.
    left[high] += noise * np.sqrt(2 / np.pi) / erfcx(-np.maximum(room, -_MOST_ABOVE) / np.sqrt(2))
