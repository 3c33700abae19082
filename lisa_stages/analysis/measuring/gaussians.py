"""Particles as Gaussian dots on a frame's pixels: drawing them, and sums of an image under them.

A dot is G = exp(−(u² + v²) / 2), where u and v are x and y from its centre, in its own widths on
the specimen. Moved a little, it is height · G + lean · (u + iv)* · G, so `lean` is its height times
its shift in widths. Everything is a product of a profile down and one across, and is worked out for
one tile of dots at a time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame

# A patch reaches this many widths: far enough to see the level around a dot, and little further.
_REACH_WIDTHS = 3
# A dot narrower than this, in the grid's pixels, would fall between them.
_NARROWEST = 0.7
# The patches of a tile have so many pixels in all, and stay in the cache.
_TILE_PIXELS = 2**17
# A dot that hardly shows is solved for as if this share of it were seen to be unchanged.
_UNSEEN = 0.003

# From offsets in widths and the dot's profile there, the profiles to sum an image under.
Profiles = Callable[[NDArray, NDArray], list[NDArray]]


def _fitted(u: NDArray, dot: NDArray) -> list[NDArray]:
    return [np.ones_like(u), dot, u * dot]


def _fitted_pairs(u: NDArray, dot: NDArray) -> list[NDArray]:
    square = dot * dot
    return [*_fitted(u, dot), square, u * square, u * u * square]


# Which profile of `_fitted` the level, the height and the two leans have, down and across; and
# which of `_fitted_pairs` is the product of two.
_DOWN, _ACROSS = np.array([0, 1, 1, 2]), np.array([0, 1, 2, 1])
_PRODUCT = np.array([[0, 1, 2], [1, 3, 4], [2, 4, 5]])


@dataclass(frozen=True)
class _Tile:
    """Dots whose patches are of one size. A patch at the frame's edge is slid inside it."""

    members: NDArray[np.intp]
    top: NDArray[np.intp]
    left: NDArray[np.intp]
    v: NDArray[np.float32]  # by dot and row
    u: NDArray[np.float32]  # by dot and column

    def profiles(self, kind: Profiles) -> tuple[NDArray, NDArray]:
        down, across = (np.stack(kind(w, np.exp(w * w / -2)), axis=1) for w in (self.v, self.u))
        return down, across

    @cached_property
    def fitted(self) -> tuple[NDArray, NDArray]:
        return self.profiles(_fitted)

    def patches(self, image: NDArray) -> NDArray:
        """Each row of a patch is fetched as one item, which is twice as quick as by pixels."""
        image, (rows, columns) = np.ascontiguousarray(image), (self.v.shape[1], self.u.shape[1])
        run = np.dtype((np.void, columns * image.itemsize))
        runs = np.ndarray(image.size - columns + 1, run, image, strides=image.itemsize)
        starts = (self.top[:, None] + np.arange(rows)) * image.shape[1] + self.left[:, None]
        return runs[starts].view(image.dtype).reshape(-1, rows, columns)


class Gaussians:
    """Dots of unit height, each on a patch of pixels. Images must be 0 where they are not used."""

    def __init__(self, frame: Frame, points: NDArray, widths: NDArray | float) -> None:
        self.frame, self.points = frame, points
        stretch = np.array([[frame.aspect**-0.5], [frame.aspect**0.5]])
        steps = frame.steps[:, None]
        # Down and across, in the input's pixels.
        self.spreads = np.maximum(stretch * widths * np.ones(len(points)), _NARROWEST * steps)
        self._tiles = list(_tiles(np.array(frame.on_grid(points)), self.spreads / steps, frame))

    def __len__(self) -> int:
        return len(self.points)

    def in_pixels(self, shifts: NDArray) -> NDArray[np.complex128]:
        """Vectors in each dot's widths, in the input's pixels."""
        return shifts.real * self.spreads[1] + 1j * shifts.imag * self.spreads[0]

    def draw(self, heights: NDArray, leans: NDArray | None = None) -> NDArray[np.float32]:
        """The image of the dots, on used and unused pixels alike."""
        image = np.zeros(self.frame.image.size, np.float32)
        width = len(self.frame.x)
        heights = heights.astype(np.float32)[:, None]
        leans = leans if leans is None else leans.astype(np.complex64)[:, None]
        for tile in self._tiles:
            down, across = tile.fitted
            row = heights[tile.members] * across[:, 1]
            if leans is None:
                patches = np.einsum("ni,nj->nij", down[:, 1], row)
            else:
                own = leans[tile.members]
                rows = np.stack([row + own.real * across[:, 2], own.imag * across[:, 1]], axis=1)
                patches = np.ascontiguousarray(down[:, 1:].swapaxes(1, 2)) @ rows
            within = np.arange(down.shape[2])[:, None] * width + np.arange(across.shape[2])
            pixels = (tile.top * width + tile.left)[:, None] + within.ravel()
            np.add.at(image, pixels.ravel(), patches.ravel())
        return image.reshape(self.frame.image.shape)

    def sums(self, image: NDArray | None, kind: Profiles = _fitted) -> NDArray[np.float64]:
        """By dot, profile down and profile across. Without an image, over the used pixels."""
        count = len(kind(*np.zeros((2, 1))))
        sums = np.empty((len(self), count, count))
        if image is None and not self.frame.used.all():
            image = self.frame.used
        for tile in self._tiles:
            down, across = tile.fitted if kind is _fitted else tile.profiles(kind)
            if image is None:
                sums[tile.members] = _total(down)[:, :, None] * _total(across)[:, None]
            else:
                patches = tile.patches(image).astype(np.float32, copy=False)
                sums[tile.members] = down @ patches @ across.swapaxes(1, 2)
        return sums

    def weigh(self, image: NDArray) -> NDArray[np.float64]:
        """Each dot's least-squares height in an image, above a level of its own."""
        return self.above_level(image)[:, 0] / self._levelled[:, 0, 0]

    def explain(self, image: NDArray, free: NDArray | bool = True) -> tuple[NDArray, NDArray]:
        """The same with each dot's lean, which is 0 unless it is `free`."""
        sums = self.above_level(image)
        height, across, down = np.einsum("nij,nj->in", self._inverse, sums)
        height = np.where(free, height, sums[:, 0] / self._levelled[:, 0, 0])
        return height, (across + 1j * down) * free

    def above_level(self, image: NDArray) -> NDArray[np.float64]:
        """The sums under G, u·G and v·G of an image less its mean over the patch."""
        sums = self.sums(image)[:, _DOWN, _ACROSS]
        return sums[:, 1:] - sums[:, :1] * self._means

    def roughness(self, image: NDArray) -> NDArray[np.float64]:
        """The standard deviation of an image over each dot's patch."""
        totals = np.empty((2, len(self)))
        for tile in self._tiles:
            patches = tile.patches(image)
            totals[0, tile.members] = np.einsum("nij->n", patches)
            totals[1, tile.members] = np.einsum("nij,nij->n", patches, patches)
        mean, square = totals / np.maximum(self._products[:, 0, 0], 1)
        return np.sqrt(np.maximum(square - mean**2, 0))

    @property
    def information(self) -> NDArray[np.float64]:
        """The normal matrix of each dot's height and two leans, were it alone on a known level."""
        return self._products[:, 1:, 1:] + _UNSEEN * self.whole[:, None, None] * np.eye(3)

    @cached_property
    def whole(self) -> NDArray[np.float64]:
        """The sum of G² over a dot that shows in full."""
        return np.pi * self.spreads.prod(axis=0) / self.frame.steps.prod()

    @property
    def seen(self) -> NDArray[np.float64]:
        """The share of that sum that lies on used pixels."""
        return self._products[:, 1, 1] / self.whole

    @cached_property
    def _products(self) -> NDArray[np.float64]:
        """Those of the level, the height and the two leans with each other."""
        sums = self.sums(None, _fitted_pairs)
        return sums[:, _PRODUCT[_DOWN[:, None], _DOWN], _PRODUCT[_ACROSS[:, None], _ACROSS]]

    @cached_property
    def _means(self) -> NDArray[np.float64]:
        return self._products[:, 0, 1:] / np.maximum(self._products[:, 0, :1], 1)

    @cached_property
    def _levelled(self) -> NDArray[np.float64]:
        return self.information - self._means[:, :, None] * self._products[:, None, 0, 1:]

    @cached_property
    def _inverse(self) -> NDArray[np.float64]:
        # By cofactors, which is several times quicker than a library call for each 3 × 3 matrix.
        rows = self._levelled
        cofactors = np.cross(rows[:, [1, 2, 0]], rows[:, [2, 0, 1]])
        return cofactors / np.einsum("ni,ni->n", rows[:, 0], cofactors[:, 0])[:, None, None]


def _total(profiles: NDArray) -> NDArray:
    return np.einsum("nik->ni", profiles)


def _tiles(centres: NDArray, spreads: NDArray, frame: Frame) -> Iterator[_Tile]:
    """`centres` and `spreads` are in the grid's pixels, down and across."""
    shape = np.array(frame.image.shape)[:, None]
    sides = np.minimum(2 * np.rint(_REACH_WIDTHS * spreads).astype(int) + 1, shape)
    corners = np.clip(np.rint(centres).astype(int) - sides // 2, 0, shape - sides)
    sizes = sides[0] * (shape[1] + 1) + sides[1]
    order = np.lexsort((corners[0], sizes))
    for alike in np.split(order, np.flatnonzero(np.diff(sizes[order])) + 1) if len(order) else ():
        own = sides[:, alike[0]]
        for members in np.array_split(
            alike, min(len(alike) * own.prod() // _TILE_PIXELS + 1, len(alike))
        ):
            v, u = (
                (np.arange(side, dtype="f4") + (corner - centre).astype("f4")[:, None])
                / spread.astype("f4")[:, None]
                for side, corner, centre, spread in zip(
                    own, corners[:, members], centres[:, members], spreads[:, members], strict=True
                )
            )
            yield _Tile(members, corners[0, members], corners[1, members], v, u)
