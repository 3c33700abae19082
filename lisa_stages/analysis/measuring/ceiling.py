"""Near a detector's ceiling, the pixels that were not clipped are those whose noise fell short."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation
from scipy.special import erfcx, ndtr, ndtri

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
    # Clipping picks among the input's pixels, which are noisier than their bins. Misfit is no
    # noise, and shows in that the pixels that are left lie closer under the ceiling than it allows.
    binned = frame.steps.prod()
    headroom = np.median(frame.ceiling - frame.image[high]) / ndtri(0.75)
    noise = min(robust_scatter(left[high]) * np.sqrt(binned), headroom)
    room = np.maximum((frame.ceiling - model[high]) / (noise + np.finfo("f4").eps), -_MOST_ABOVE)
    # Nor has it acted where no pixel is gone, as when only a caption or a speck was clipped.
    expected = np.sum(1 - ndtr(room) ** binned)
    gone = min(
        np.count_nonzero(binary_dilation(high) & frame.valid & ~frame.used) / max(expected, 1), 1
    )
    # The mean of a truncated normal distribution.
    left[high] += gone * noise * np.sqrt(2 / np.pi) / erfcx(-room / np.sqrt(2))
