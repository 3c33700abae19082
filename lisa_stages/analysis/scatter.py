"""A standard deviation that outliers do not move."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri


def robust_scatter(deviations: NDArray) -> float:
    """That of the normal distribution about zero whose values have the same median size."""
    return np.median(abs(deviations)) / ndtri(0.75)
