"""The strip of the image that a profile averages over."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Complex, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.errors import LisaError


@dataclass(frozen=True)
class Strip:
    """In pixels."""

    start: complex
    end: complex
    width: float

    @classmethod
    def between(cls, start: Any, end: Any, width: float | None) -> Strip:
        """Without a width, it takes in the whole frame."""
        if width is not None and not (isinstance(width, Real) and width > 0):
            raise LisaError(f"the width is {width!r}; give a number of pixels above 0")
        strip = cls(as_point("start", start), as_point("end", end), width or np.inf)
        if strip.start == strip.end:
            raise LisaError("the profile starts where it ends; give two different points")
        return strip

    @classmethod
    def across(cls, frame: Frame, through: Any, direction: complex, width: float | None) -> Strip:
        """From edge to edge of the frame, through a point or else through the middle."""
        low, high = complex(frame.x[0], frame.y[0]), complex(frame.x[-1], frame.y[-1])
        point = (low + high) / 2 if through is None else as_point("start", through)
        if not (low.real <= point.real <= high.real and low.imag <= point.imag <= high.imag):
            raise LisaError(f"the point {through!r} lies outside the image; give x and y in pixels")
        limits = [
            sorted(part(corner - point) / part(direction) for corner in (low, high))
            for part in (np.real, np.imag)
            if part(direction)
        ]
        first, last = max(each[0] for each in limits), min(each[1] for each in limits)
        return cls.between(point + first * direction, point + last * direction, width)

    @property
    def length(self) -> float:
        return abs(self.end - self.start)

    @property
    def direction(self) -> complex:
        return (self.end - self.start) / self.length

    def flanks(self, points: NDArray) -> NDArray[np.bool_]:
        """Whether points lie within half the width of the line, or of its continuation."""
        return abs(((points - self.start) / self.direction).imag) <= self.width / 2


def as_point(name: str, given: Any) -> complex:
    try:
        is_complex = isinstance(given, Complex) and not isinstance(given, Real)
        x, y = (given.real, given.imag) if is_complex else map(float, given)
    except (TypeError, ValueError):
        x = y = np.nan
    if isinstance(given, str) or not np.isfinite([x, y]).all():
        raise LisaError(f"`{name}` is {given!r}; give two numbers, such as (120, 40)")
    return complex(x, y)
