"""The frame that a sample's maps share, and how many marks it has room for."""

from __future__ import annotations

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from PIL import Image

from lisa_stages.common.calibration import Calibration
from lisa_stages.report.drawing import (
    Axis,
    Panel,
    ScaleBar,
)

# Pixels a side: of the picture that can be zoomed, of other grey ones, and of smooth maps.
LARGE, MEDIUM, SMALL = 1536, 512, 160
# More marks than this make a page slow, so a larger image gets them in its middle only.
_MOST_MARKS = 40_000
# Marks cover this share of the frame together.
_MARKED_SHARE = 0.2
# Fewer marks than this grow no larger.
_FEW_MARKS = 400


class Canvas:
    """The frame that a sample's maps share."""

    def __init__(self, grid: xr.Dataset, calibration: Calibration | None) -> None:
        self.x, self.y = (
            Axis(float(v[0] - (v[1] - v[0]) / 2), float(v[-1] + (v[1] - v[0]) / 2))
            for v in (grid["x"].values, grid["y"].values)
        )
        self.calibration = calibration or Calibration(1, 1, "px")

    def panel(self, title: str, picture: Image.Image, **more: object) -> Panel:
        size = self.calibration.physical(
            complex(self.x.end - self.x.start, self.y.end - self.y.start)
        )
        scale_bar = ScaleBar.across(size.real, self.calibration.unit)
        aspect = size.imag / size.real
        return Panel(title, self.x, self.y, picture, aspect=aspect, scale_bar=scale_bar, **more)  # type: ignore[arg-type]

    def mark_radius(self, marks: float) -> float:
        """The size at which so many marks in the frame leave the image to be seen."""
        area = (self.x.end - self.x.start) * (self.y.end - self.y.start)
        return float(np.sqrt(_MARKED_SHARE * area / (np.pi * max(marks, _FEW_MARKS))))

    def in_middle(self, points: NDArray) -> NDArray[np.bool_]:
        """All the points, or as many as can be drawn, from the middle of the frame."""
        if len(points) <= _MOST_MARKS:
            return np.ones(len(points), bool)
        reach = np.maximum(
            abs(self.x.share(points.real) - 0.5), abs(self.y.share(points.imag) - 0.5)
        )
        return reach < np.partition(reach, _MOST_MARKS)[_MOST_MARKS]
