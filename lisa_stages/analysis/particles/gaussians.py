"""A layer's particles as Gaussian dots on the image's pixels: drawing them and weighing them."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from lisa_stages.analysis.frame import Frame

# A patch reaches this many widths: far enough to see the level around a dot, and little further.
_REACH_WIDTHS = 2.6
# A dot narrower than this, in the grid's pixels, would fall between them.
_NARROWEST = 0.7
# Heights that the image leaves open, as those of coincident dots, stay near the layer's own.
_RIDGE = 0.02
# The heights are fitted to this share of their size, in at most so many passes over the image.
_TOLERANCE, _MOST_PASSES = 0.01, 12


class Gaussians:
    """Dots of unit height and one width, each on a patch of pixels."""

    def __init__(self, frame: Frame, points: NDArray, width: float) -> None:
        self.frame = frame
        self.width = max(width, _NARROWEST * frame.steps.max())
        (rows, self._down, rows_inside), (columns, self._across, columns_inside) = (
            _axis(centres, _REACH_WIDTHS * self.width, step, length)
            for centres, step, length in zip(
                frame.on_grid(points), frame.steps, frame.image.shape, strict=True
            )
        )
        self._pixels = _flat(rows[:, :, None] * np.int32(len(frame.x)) + columns[:, None, :])
        self._seen = _outer(rows_inside, columns_inside)
        self.shapes = _outer(
            rows_inside * self._profile(self._down), columns_inside * self._profile(self._across)
        )
        if not frame.valid.all():
            valid = frame.valid.ravel()[self._pixels]
            self._seen *= valid
            self.shapes *= valid
        self._area = np.maximum(np.einsum("np->n", self._seen), 1)

    def draw(self, heights: NDArray) -> NDArray[np.float32]:
        """The image of the dots."""
        return (self._drawing @ heights.astype(np.float32)).reshape(self.frame.image.shape)

    def weigh(self, image: NDArray[np.float32]) -> NDArray[np.float32]:
        """Each dot's least-squares height in an image, above a level of its own."""
        return self._weighing @ image.ravel()

    def pull(self, image: NDArray[np.float32]) -> NDArray[np.complex128]:
        """Each dot's height times the small shift, in input pixels, that would explain an image."""
        values = self._levelled(image)
        values *= self.shapes
        patches = values.reshape(*self._down.shape, self._across.shape[1])
        across = np.einsum("nij,nj->n", patches, self._across)
        down = np.einsum("nij,ni->n", patches, self._down)
        # A whole dot's slope has the same norm at any width: π / 2 over a pixel's area.
        return (across + 1j * down) * (2 / np.pi * self.frame.steps.prod() / self.width**2)

    def roughness(self, image: NDArray[np.float32]) -> NDArray[np.float32]:
        """The standard deviation of an image over each dot's patch."""
        values = self._levelled(image)
        return np.sqrt(np.einsum("np,np,np->n", values, values, self._seen) / self._area)

    def patches(self, image: NDArray[np.float32]) -> NDArray[np.float32]:
        """An image's values by dot and pixel, as `shapes` holds the dots themselves."""
        return image.ravel().take(self._pixels)

    def moments(self, patches: NDArray[np.float32]) -> tuple[NDArray, NDArray, NDArray]:
        """Each patch's sum under its dot, and the means of |z|² / 2 and z² / 2 from its centre."""
        values = (patches * self.shapes).reshape(*self._down.shape, self._across.shape[1])
        down, across = (
            np.stack([np.ones_like(each), each, each * each], axis=1)
            for each in (self._down, self._across)
        )
        sums = (down @ values @ across.swapaxes(1, 2)).transpose(1, 2, 0)
        (_, x, xx), (y, xy, _), (yy, _, _) = sums / np.where(sums[0, 0] > 0, sums[0, 0], np.inf)
        xx, yy, xy = xx - x * x, yy - y * y, xy - x * y
        return sums[0, 0], (xx + yy) / 2, (xx - yy) / 2 + 1j * xy

    def _levelled(self, image: NDArray[np.float32]) -> NDArray[np.float32]:
        values = self.patches(image)
        values -= (np.einsum("np,np->n", values, self._seen) / self._area)[:, None]
        return values

    def _profile(self, offsets: NDArray[np.float32]) -> NDArray[np.float32]:
        return np.exp(offsets**2 * np.float32(-0.5 / self.width**2))

    @cached_property
    def _drawing(self) -> sparse.csc_array:
        return self._matrix(self.shapes).T

    @cached_property
    def _weighing(self) -> sparse.csr_array:
        centred = self._seen * (np.einsum("np->n", self.shapes) / -self._area)[:, None]
        centred += self.shapes
        norms = np.einsum("np,np->n", centred, centred)
        centred /= np.maximum(norms, np.finfo(np.float32).eps)[:, None]
        return self._matrix(centred)

    def _matrix(self, values: NDArray[np.float32]) -> sparse.csr_array:
        count, size = values.shape
        starts = np.arange(count + 1, dtype=np.min_scalar_type(-max(values.size + 1, 2**31))) * size
        return sparse.csr_array(
            (values.ravel(), self._pixels.ravel(), starts), (count, self.frame.image.size)
        )


def fit_heights(
    frame: Frame, dots: Sequence[Gaussians], guess: Sequence[NDArray]
) -> tuple[list[NDArray], NDArray[np.float32]]:
    """The heights of all layers' dots that explain the image together, and what they leave of it.

    This is the conjugate residual method. It keeps the images that it draws on the way, which
    saves a third of the passes that a library's solver would take.
    """
    splits = np.cumsum([len(each) for each in guess])[:-1]
    heights = np.concatenate(guess, dtype=float)

    def weigh(image: NDArray) -> NDArray:
        return np.concatenate([each.weigh(image) for each in dots], dtype=float)

    residual = frame.image - draw_all(dots, guess)
    misfit, tolerance = weigh(residual), _TOLERANCE * np.linalg.norm(heights)
    last: tuple[NDArray, ...] = ()
    for _ in range(_MOST_PASSES):
        if np.linalg.norm(misfit) <= tolerance:
            break
        step, drawn = misfit.copy(), draw_all(dots, np.split(misfit, splits))
        effect = weigh(drawn) + _RIDGE * step
        if last:
            old_step, old_drawn, old_effect = last
            share = float(effect @ old_effect / (old_effect @ old_effect))
            step -= share * old_step
            drawn -= share * old_drawn
            effect -= share * old_effect
        size = float(misfit @ effect / (effect @ effect))
        heights += size * step
        residual -= size * drawn
        misfit -= size * effect
        last = step, drawn, effect
    return np.split(heights, splits), residual


def draw_all(dots: Sequence[Gaussians], heights: Sequence[NDArray]) -> NDArray[np.float32]:
    image = dots[0].draw(heights[0])
    for each, height in zip(dots[1:], heights[1:], strict=True):
        image += each.draw(height)
    return image


def _axis(centres: NDArray, reach: float, step: float, length: int) -> tuple[NDArray, ...]:
    """Along one axis: each patch's pixels, their input pixels from the dot, and which exist."""
    half = int(np.ceil(reach / step))
    pixels = np.rint(centres).astype(np.int32)[:, None] + np.arange(-half, half + 1, dtype="i4")
    clipped = np.clip(pixels, 0, length - 1)
    offsets = (step * (pixels - centres[:, None])).astype(np.float32)
    return clipped, offsets, (pixels == clipped).astype(np.float32)


def _flat(patches: NDArray) -> NDArray:
    return patches.reshape(len(patches), patches.shape[1] * patches.shape[2])


def _outer(down: NDArray, across: NDArray) -> NDArray:
    return _flat(np.einsum("ni,nj->nij", down, across))
