"""Particles as Gaussian dots on a frame's pixels: drawing them, and sums of an image under them.

A dot is G = exp(−(u² + v²) / 2), where u and v are x and y from its centre, in its own widths on
the specimen. Moved a little, it is height · G + lean · (u + iv)* · G, so `lean` is its height times
its shift in widths. Each dot is worked out on a patch of its own.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.measuring import patches

# A patch reaches this many widths: far enough to see the level around a dot, and little further.
_REACH_WIDTHS = 3
# A dot narrower than this, in the grid's pixels, would fall between them.
_NARROWEST = 0.7
# A dot that hardly shows is solved for as if this share of it were seen to be unchanged.
_UNSEEN = 0.003

# The orders in v and u of the height and the two leans.
_DOWN, _ACROSS = np.array([0, 0, 1]), np.array([0, 1, 0])


class Gaussians:
    """Dots of unit height, each on a patch of pixels. Images must be 0 where they are not used."""

    def __init__(self, frame: Frame, points: NDArray, widths: NDArray | float) -> None:
        self.frame, self.points = frame, points
        stretch = np.array([[frame.aspect**-0.5], [frame.aspect**0.5]])
        steps = frame.steps[:, None]
        # Down and across, in the input's pixels.
        self.spreads = np.maximum(stretch * widths * np.ones(len(points)), _NARROWEST * steps)
        centres, spreads = np.array(frame.on_grid(points)), self.spreads / steps
        shape = np.array(frame.image.shape)[:, None]
        sides = np.minimum(2 * np.rint(_REACH_WIDTHS * spreads) + 1, shape)
        # A patch at the frame's edge is slid inside it.
        corners = np.clip(np.rint(centres) - sides // 2, 0, shape - sides)
        self._boxes = np.array([*corners, *sides]).T.astype(np.uint64, order="C")
        axes = np.array([*(corners - centres) / spreads, *1 / spreads])
        self._axes = axes.T.astype(np.float32, order="C")

    def __len__(self) -> int:
        return len(self.points)

    def in_pixels(self, shifts: NDArray) -> NDArray[np.complex128]:
        """Vectors in each dot's widths, in the input's pixels."""
        return shifts.real * self.spreads[1] + 1j * shifts.imag * self.spreads[0]

    def draw(
        self, heights: NDArray, leans: NDArray | None = None, onto: NDArray | None = None
    ) -> NDArray[np.float32]:
        """The image of the dots, on used and unused pixels alike; or added `onto` one, in place."""
        image = np.zeros(self.frame.image.shape, np.float32) if onto is None else onto
        shapes = np.zeros((len(self), 3), np.float32)
        shapes[:, 0] = heights
        if leans is not None:
            shapes[:, 1], shapes[:, 2] = leans.real, leans.imag
        patches.draw(image, self._boxes, self._axes, shapes)
        return image

    def hidden(self, heights: NDArray) -> NDArray[np.float32]:
        """The dots' sum less their maximum."""
        total, top = np.zeros((2, *self.frame.image.shape), np.float32)
        patches.stack(total, top, self._boxes, self._axes, heights.astype(np.float32))
        total -= top
        return total

    def moments(
        self, image: NDArray | None, orders: Iterable[int] = (0,), exponent: float = 1
    ) -> NDArray[np.float32]:
        """By dot and rising orders a and b, the sum of an image under vᵃ·uᵇ·G^exponent.

        Without an image, it is over the used pixels.
        """
        wanted = np.array(orders, np.uint64)
        sums = np.zeros((len(self), len(wanted), len(wanted)), np.float32)
        plain = np.zeros(len(self), bool)
        if image is None:
            plain = self.area == self._boxes[:, 2] * self._boxes[:, 3]
            image = self.frame.image if plain.all() else self.frame.used
        patches.moments(
            sums, _pixels(image), plain, self._boxes, self._axes, wanted, float(exponent)
        )
        return sums

    def sums(self, image: NDArray) -> NDArray[np.float32]:
        """By dot, the sums of an image under 1, G, u·G and v·G."""
        sums = np.empty((len(self), 4), np.float32)
        patches.fitted_sums(sums, _pixels(image), self._boxes, self._axes)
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
        sums = self.sums(image)
        return sums[:, 1:] - sums[:, :1] * self._means

    def roughness(self, image: NDArray) -> NDArray[np.float64]:
        """The standard deviation of an image over each dot's patch."""
        mean, square = (self.sums(e)[:, 0] / np.maximum(self.area, 1) for e in (image, image**2))
        return np.sqrt(np.maximum(square - mean**2, 0))

    @property
    def information(self) -> NDArray[np.float64]:
        """The normal matrix of each dot's height and two leans, were it alone on a known level."""
        return self._squares[
            :, _DOWN[:, None] + _DOWN, _ACROSS[:, None] + _ACROSS
        ] + _UNSEEN * self.whole[:, None, None] * np.eye(3)

    @cached_property
    def whole(self) -> NDArray[np.float64]:
        """The sum of G² over a dot that shows in full."""
        return np.pi * self.spreads.prod(axis=0) / self.frame.steps.prod()

    @property
    def seen(self) -> NDArray[np.float64]:
        """The share of that sum that lies on used pixels."""
        return self._squares[:, 0, 0] / self.whole

    @cached_property
    def area(self) -> NDArray[np.float64]:
        """The number of used pixels in each patch."""
        if self.frame.used.all():
            return (self._boxes[:, 2] * self._boxes[:, 3]).astype(float)
        counts = np.zeros(len(self))
        patches.count_true(counts, np.ascontiguousarray(self.frame.used), self._boxes)
        return counts

    @cached_property
    def _squares(self) -> NDArray[np.float32]:
        return self.moments(None, range(3), 2)

    @cached_property
    def _means(self) -> NDArray[np.float64]:
        """Of G, u·G and v·G over the patch."""
        return self.moments(None, range(2))[:, _DOWN, _ACROSS] / np.maximum(self.area, 1)[:, None]

    @cached_property
    def _levelled(self) -> NDArray[np.float64]:
        means = self._means
        return self.information - means[:, :, None] * (means * self.area[:, None])[:, None]

    @cached_property
    def _inverse(self) -> NDArray[np.float64]:
        # By cofactors, which is several times quicker than a library call for each 3 × 3 matrix.
        rows = self._levelled
        cofactors = np.cross(rows[:, [1, 2, 0]], rows[:, [2, 0, 1]])
        return cofactors / np.einsum("ni,ni->n", rows[:, 0], cofactors[:, 0])[:, None, None]


def _pixels(image: NDArray) -> NDArray[np.float32]:
    """In the one layout that the loops are compiled for."""
    return np.require(image, np.float32, ["C", "W"])
