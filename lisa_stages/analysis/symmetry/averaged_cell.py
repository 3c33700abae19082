"""A crystal's cells laid on one another, with its bends undone, as Fourier coefficients.

Pixels are sorted by their place in the cell and never interpolated, which would blur the cell
along the image's axes and so break its symmetry.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from lisa_stages.analysis.frame import Frame, interpolation
from lisa_stages.analysis.lattices.layout import cell_size
from lisa_stages.common.crystal import Crystal

# Places along each edge of the cell: enough for a few dozen sites, and a power of two.
SIDE = 64
_INDICES = np.fft.fftfreq(SIDE, 1 / SIDE).astype(int)
# Pixels sorted at a time, which stay in the cache.
_STRIP_PIXELS = 2**15
_GOLDEN = (5**0.5 - 1) / 2
# A reflection is clear from this many times the noise, which noise reaches once in 8,000.
_CLEAR = 3


@dataclass(frozen=True)
class AveragedCell:
    """The origin is a site of the brightest layer."""

    coefficients: NDArray[np.complex128]  # by the indices (h, k), as an FFT orders them
    reflections: NDArray[np.intp]  # (h, k) of one of each clear pair, strongest first
    noise: float  # the root mean square error of a coefficient

    def at(self, indices: NDArray) -> NDArray[np.complex128]:
        """The coefficients of reflections whose last axis is (h, k)."""
        return self.coefficients[indices[..., 0] % SIDE, indices[..., 1] % SIDE]


def wave_vectors(crystal: Crystal, h: NDArray, k: NDArray) -> NDArray[np.complex128]:
    """The reflections with these indices, in cycles a pixel."""
    lattice = crystal.lattice
    return 1j * (k * lattice.b1 - h * lattice.b2) / lattice.area


def average_cell(frame: Frame, crystal: Crystal, depth: NDArray) -> AveragedCell:
    """Alternate rows of cells are averaged apart, and their difference is the noise."""
    sums, weight = _fold(frame, crystal, depth)
    waves = wave_vectors(crystal, _INDICES[:, None], _INDICES)
    sampled = (abs(waves) < 0.5 / frame.steps.max()) & (waves != 0)
    even, odd = fft.fft2(sums) * (sampled / max(weight, 1))
    coefficients, errors = even + odd, abs(even - odd) ** 2
    power = abs(coefficients) ** 2
    noise = errors.sum() / max(np.count_nonzero(sampled), 1)
    # Noise is seldom white, and the one that matters is where the reflections are.
    if (clear := power > _CLEAR**2 * noise).any():
        noise = max(noise, errors[clear].mean())
    rows, columns = np.nonzero(power > _CLEAR**2 * noise)
    indices = np.column_stack([_INDICES[rows], _INDICES[columns]])
    indices = indices[np.argsort(-power[rows, columns], kind="stable")]
    return AveragedCell(coefficients, indices[indices @ [SIDE, 1] > 0], float(np.sqrt(noise)))


def cell_variables(cells: Sequence[AveragedCell | None]) -> dict[str, tuple]:
    """Each cell at shares `cell_u` of b1 and `cell_v` of b2, in the preprocessed image's units."""
    pictures = np.full((len(cells), SIDE, SIDE), np.nan, np.float32)
    for picture, cell in zip(pictures, cells, strict=True):
        if cell:
            picture[:] = fft.ifft2(cell.coefficients, norm="forward").real.T
    plain = {"units": "1"}
    axes = {name: (name, np.arange(SIDE) / SIDE, plain) for name in ("cell_u", "cell_v")}
    return {"averaged_cell": (("crystal", "cell_v", "cell_u"), pictures, plain), **axes}


def tile_cell(cell: NDArray, b1: complex, b2: complex, side: float, pixels: int) -> NDArray:
    """A square picture, `side` wide, of a stored cell repeated about its origin in the middle."""
    axis = (np.arange(pixels) + 0.5 - pixels / 2) * side / pixels
    points = np.conj(axis + 1j * axis[:, None]) / (np.conj(b1) * b2).imag
    places = len(cell) * np.array([-(points * b1).imag, (points * b2).imag])
    return ndimage.map_coordinates(cell, places, order=1, mode="grid-wrap")


def _fold(frame: Frame, crystal: Crystal, depth: NDArray) -> tuple[NDArray[np.float64], float]:
    """The image summed at each place of two cells in a row, and the pixels' total weight."""
    fields, lattice = crystal.fields, crystal.lattice
    nodes = fields.x + 1j * fields.y[:, None]
    places = np.array(lattice.indices(nodes - fields.displacement - crystal.layers[0].origin))
    # Positive, so that the cast to whole numbers rounds all alike.
    places = SIDE * (places - 2 * np.floor(places.min() / 2 - 1)) + 0.5
    inside = np.clip(depth, 0, 1).astype(np.float32)

    def axis(pixels: NDArray, nodes: NDArray, used: NDArray) -> tuple[slice, NDArray, NDArray]:
        weights = interpolation(pixels, nodes)
        first, *_, last = np.flatnonzero(weights @ used) if used.any() else (0, -1)
        # Fading out over a cell keeps the cells that the frame cuts from tilting the average.
        fade = np.minimum(pixels - pixels[0], pixels[-1] - pixels) / cell_size(crystal)
        part = slice(first, last + 1)
        return part, weights[part], weights[part] * np.minimum(fade[part, None], 1, dtype="f4")

    rows, down, faded_down = axis(frame.y, fields.y, inside.any(axis=1))
    columns, across, faded_across = axis(frame.x, fields.x, inside.any(axis=0))
    image, valid = frame.image[rows, columns], frame.valid[rows, columns]
    places, inside = places.astype(np.float32) @ across.T, inside @ faded_across.T
    sums, total = np.zeros(2 * SIDE * SIDE), 0.0
    # Where a cell is a whole number of pixels, all cells would round alike, and the cell ring.
    dither = (np.arange(len(image))[:, None] * _GOLDEN % 1 - 0.5).astype(np.float32)
    height = _STRIP_PIXELS // max(image.shape[1], 1) + 1
    for top in range(0, len(image), height):
        strip = slice(top, top + height)
        u, v = (down[strip] @ places + dither[strip]).astype(np.int32)
        weights = faded_down[strip] @ inside * valid[strip]
        bins = (u & 2 * SIDE - 1) * SIDE + (v & SIDE - 1)
        sums += np.bincount(bins.ravel(), (weights * image[strip]).ravel(), len(sums))
        total += float(weights.sum())
    return sums.reshape(2, SIDE, SIDE), total
