"""Vectors and waves, written as complex numbers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray


def dot(a: NDArray | complex, b: NDArray | complex) -> NDArray[np.float64]:
    """The scalar product of vectors written as complex numbers."""
    return (np.conj(a) * b).real


def cross(a: NDArray | complex, b: NDArray | complex) -> NDArray[np.float64]:
    return (np.conj(a) * b).imag


def phasor(cycles: NDArray) -> NDArray[np.complex64]:
    """exp(2πi·cycles), in single precision, which is several times quicker."""
    angle = (cycles - np.rint(cycles)).astype(np.float32, copy=False) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result
