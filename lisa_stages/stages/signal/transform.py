"""An image's Fourier transform, from which the bands around reflections are cut."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray
from scipy import fft


class Transform:
    """Only half of it is held, since that of a real image is the conjugate of its mirror image."""

    def __init__(self, image: NDArray[np.float32], least_shape: Iterable[float]) -> None:
        self.shape = tuple(fft.next_fast_len(int(each), real=True) for each in least_shape)
        self._half = fft.rfft2(image, self.shape, norm="forward")

    def patches(self, rows: NDArray, columns: NDArray) -> NDArray[np.complex64]:
        """By (patch, row, column), from each patch's bins along both axes, which wrap round."""
        (height, width), held = self.shape, self._half.shape[1]
        mirrored = columns % width >= held
        own, opposite = ((each % height * held)[:, :, None] for each in (rows, -rows))
        index = np.where(mirrored[:, None], opposite, own)
        index += (np.where(mirrored, -columns, columns) % width)[:, None]
        values = self._half.take(index)
        values.imag *= np.where(mirrored, np.float32(-1), np.float32(1))[:, None]
        return values
