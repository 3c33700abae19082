"""Refuse the numbers that no image can be made from."""

from __future__ import annotations

import cmath
import math
from numbers import Integral

from lisa_stages.common.limits import refuse_too_large
from lisa_stages.errors import LisaError

Shape = int | tuple[int, int]


def frame_shape(shape: Shape) -> tuple[int, int]:
    """(rows, columns), from that pair or from the side of a square."""
    sides = tuple(shape) if isinstance(shape, tuple | list) else (shape, shape)
    if len(sides) != 2 or not all(isinstance(side, Integral) and side > 0 for side in sides):
        raise LisaError(f"the shape is {shape!r}; give a width or (rows, columns) in whole pixels")
    refuse_too_large(int(sides[0]), int(sides[1]))
    return int(sides[0]), int(sides[1])


def require_finite(**values: complex) -> None:
    for name, value in values.items():
        if not cmath.isfinite(value):
            raise LisaError(f"{name} is {value}; give a finite number")


def require_positive(**values: float | None) -> None:
    for name, value in values.items():
        if value is not None and not 0 < value < math.inf:
            raise LisaError(f"{name} is {value}; give a finite number above 0")


def require_within(high: float = math.inf, /, **values: float) -> None:
    """Each value is finite and from 0 to `high`."""
    for name, value in values.items():
        if not (0 <= value <= high and math.isfinite(value)):
            wanted = f"from 0 to {high:g}" if math.isfinite(high) else "of 0 or more"
            raise LisaError(f"{name} is {value}; give a finite number {wanted}")
