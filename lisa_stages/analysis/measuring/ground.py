"""The smooth ground that particles stand on, read from what they leave of the image."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.frame import Frame
from lisa_stages.common.compiled import compiled

# The ground is smoothed over this many nodes.
_WINDOW_NODES = 1.5
# Holds a slope at zero where the window sees a single node, as a share of its variance.
_RIDGE = 1e-4


class Smoothing:
    """Local linear regression over a frame's used pixels, which a slope passes unchanged.

    What is smooth is held on nodes, and is added to an image only where it is needed.
    """

    def __init__(self, frame: Frame, spacing: float) -> None:
        """`spacing` is that of the nodes, in the input's pixels."""
        self._used = frame.used
        steps = np.maximum(spacing / frame.steps, 2)
        self._shape = tuple(np.maximum((frame.used.shape / steps).astype(int), 1) + 1)
        self._down, self._across = (
            np.linspace(0, nodes - 1, pixels, dtype=np.float32)
            for nodes, pixels in zip(self._shape, frame.used.shape, strict=True)
        )
        weights, self._slopes = self._gathered(frame.used.astype(np.float32)), []
        for axis in (0, 1):
            w0, w1, w2 = (_moment(weights, power, axis) for power in range(3))
            self._slopes.append(w1 / np.maximum(w2 + _RIDGE * w0, np.finfo(float).tiny))
            # The inverse of the value's variance, so a value that is extrapolated counts little.
            weights = w0 - w1 * self._slopes[-1]
        self._weights = np.maximum(weights, np.finfo(float).tiny)

    @property
    def pixels(self) -> float:
        """How many a node's value is the mean of."""
        return 4 * np.pi * _WINDOW_NODES**2 * self._used.size / self._weights.size

    @property
    def covered(self) -> NDArray[np.bool_]:
        """The nodes whose values are not extrapolated."""
        return self._weights > self._weights.max() / 2

    def subtract(self, nodes: NDArray, image: NDArray, kept: NDArray | None = None) -> None:
        """In place, and leaving 0 at all but the `kept` pixels, or else the used ones."""
        before = np.minimum(self._across.astype(int), nodes.shape[1] - 2)
        share = (self._across - before).astype(np.float32)
        lines = nodes.take(before, 1) * (1 - share) + nodes.take(before + 1, 1) * share
        _subtract_between(image, self._used if kept is None else kept, lines, self._down)

    def remove(self, image: NDArray, kept: NDArray | None = None) -> NDArray[np.float32]:
        """Subtract an image's own smooth part, and return that part's nodes."""
        self.subtract(nodes := self.nodes_of(image), image, kept)
        return nodes

    def nodes_of(self, image: NDArray) -> NDArray[np.float32]:
        sums = self._gathered(image)
        for axis, slope in enumerate(self._slopes):
            sums = _moment(sums, 0, axis) - slope * _moment(sums, 1, axis)
        return (sums / self._weights).astype(np.float32)

    def _gathered(self, image: NDArray[np.float32]) -> NDArray[np.float64]:
        columns = _gather(image, self._used, self._down, self._shape[0]).T.copy()
        every = np.ones(columns.shape, bool)
        return _gather(columns, every, self._across, self._shape[1]).T.astype(float)


@compiled
def _gather(image: NDArray, used: NDArray, places: NDArray, count: int) -> NDArray[np.float32]:
    """Share each row between the two lines that its place lies between."""
    lines = np.zeros((count, image.shape[1]), np.float32)
    for row in range(len(image)):
        above = min(int(places[row]), count - 2)
        far = places[row] - np.float32(above)
        for line, share in ((above, np.float32(1) - far), (above + 1, far)):
            for x in range(image.shape[1]):
                lines[line, x] += share * image[row, x] if used[row, x] else np.float32(0)
    return lines


@compiled
def _subtract_between(image: NDArray, kept: NDArray, lines: NDArray, places: NDArray) -> None:
    for row in range(len(image)):
        above = min(int(places[row]), len(lines) - 2)
        far = places[row] - np.float32(above)
        for x in range(image.shape[1]):
            level = lines[above, x] + far * (lines[above + 1, x] - lines[above, x])
            image[row, x] = image[row, x] - level if kept[row, x] else np.float32(0)


def _moment(values: NDArray, power: int, axis: int) -> NDArray[np.float64]:
    """Under the window at each node."""
    offsets = np.arange(-np.ceil(4 * _WINDOW_NODES), np.ceil(4 * _WINDOW_NODES) + 1) / _WINDOW_NODES
    window = offsets**power * np.exp(-(offsets**2) / 2)
    return ndimage.correlate1d(values, window, axis, mode="constant")
