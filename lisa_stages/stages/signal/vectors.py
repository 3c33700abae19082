"""Vectors and waves, written as complex numbers."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.compiled import compiled


def dot(a: NDArray | complex, b: NDArray | complex) -> NDArray[np.float64]:
    """The scalar product of vectors written as complex numbers."""
    return (np.conj(a) * b).real


def cross(a: NDArray | complex, b: NDArray | complex) -> NDArray[np.float64]:
    return (np.conj(a) * b).imag


def phasor(cycles: NDArray) -> NDArray[np.complex64]:
    """exp(2πi·cycles), in single precision, which is several times quicker."""
    cycles = np.asarray(cycles)
    if cycles.dtype != np.float32:
        cycles = (cycles - np.rint(cycles)).astype(np.float32)
    result = np.empty(cycles.shape, np.complex64)
    _cosines_and_sines(result.reshape(-1).view(np.float32), cycles.ravel())
    return result


@compiled
def _cosines_and_sines(pairs: NDArray, cycles: NDArray) -> None:
    """By Taylor series at half the angle, which unlike the library's functions are vectorised."""
    one, two = np.float32(1), np.float32(2)
    for n in range(len(cycles)):
        half = (cycles[n] - np.rint(cycles[n])) * np.float32(np.pi)
        square, cosine, sine = half * half, one, one
        for order in (12, 10, 8, 6, 4, 2):
            cosine = one - cosine * square * np.float32(1 / (order * (order - 1)))
            sine = one - sine * square * np.float32(1 / (order * (order + 1)))
        sine *= half
        pairs[2 * n], pairs[2 * n + 1] = one - two * sine * sine, two * sine * cosine
