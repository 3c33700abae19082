"""An image on a grid of its own, placed in the input's pixels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray


@dataclass(frozen=True)
class Frame:
    """An image, and where its pixels lie in the input."""

    image: NDArray[np.float32]
    valid: NDArray[np.bool_]  # where it shows the specimen
    x: NDArray[np.float64]
    y: NDArray[np.float64]
    used: NDArray[np.bool_]  # the valid pixels that have a true value; the image is 0 at the others
    aspect: float = 1  # an input pixel's height over its width, on the specimen
    ceiling: float = np.inf  # the level at which pixels were clipped

    @classmethod
    def of(cls, preprocessed: xr.Dataset) -> Frame:
        """The copy that was cleaned for the search."""
        image, x, y = (preprocessed[name].values for name in ("image", "x", "y"))
        valid = preprocessed["valid"].values > 0
        return cls(np.asarray(image, np.float32), valid, x.astype(float), y.astype(float), valid)

    @property
    def steps(self) -> NDArray[np.float64]:
        """Input pixels to one of the grid's, down and across. Binning need not make them equal."""
        return np.array([self.y[1] - self.y[0], self.x[1] - self.x[0]])

    def on_grid(self, points: NDArray) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Rows and columns, not rounded."""
        down, across = self.steps
        return (points.imag - self.y[0]) / down, (points.real - self.x[0]) / across

    def nearest_pixels(self, points: NDArray) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Rows and columns, inside the frame."""
        rows, columns = np.rint(self.on_grid(points)).astype(int)
        return np.clip(rows, 0, len(self.y) - 1), np.clip(columns, 0, len(self.x) - 1)

    def shows(self, points: NDArray, margin: float = 0) -> NDArray[np.bool_]:
        """Whether points lie on valid pixels, or within `margin` outside the frame beside them."""
        rows, columns = self.nearest_pixels(points)
        down, across = self.steps / 2 + margin
        near = (abs(points.imag - self.y[rows]) <= down) & (
            abs(points.real - self.x[columns]) <= across
        )
        return near & self.valid[rows, columns]

    def surrounds(self, points: NDArray, margin: NDArray | float) -> NDArray[np.bool_]:
        """Whether points lie at least `margin` inside the valid pixels."""
        return self.shows(points + margin * (1 + 1j)) & self.shows(points - margin * (1 + 1j))


def interpolation(pixels: NDArray, nodes: NDArray) -> NDArray[np.float32]:
    """The weights of evenly spaced nodes in linear interpolation at each pixel."""
    step = nodes[1] - nodes[0]
    places = ((np.clip(pixels, nodes[0], nodes[-1]) - nodes[0]) / step).astype(np.float32)
    return np.maximum(1 - abs(places[:, None] - np.arange(len(nodes), dtype=np.float32)), 0)
