"""The `cell` setting as people type it. It needs no numerics, so settings can check it."""

from __future__ import annotations

import cmath
import math
import re

from lisa_stages.common.calibration import Calibration
from lisa_stages.errors import LisaError
from lisa_stages.settings.references import Cell, parse_cell

_HOW_TO_GIVE = (
    "give one side or two with the unit, and the angle if you know it, such as '14 px', "
    "'0.39 nm' or '27.5 x 54 px, 80 deg'"
)
# Pixels cannot show a shorter period.
_SHORTEST_PX = 2


def parse_rough_cell(text: str) -> Cell:
    """Read '14 px', '0.39 nm' or '27.5 x 54 px, 80 deg'."""
    try:
        cell = parse_cell(text)
    except (ValueError, LisaError):
        raise LisaError(_HOW_TO_GIVE) from None
    if cell.unit == "px" and min(cell.a, cell.b) < _SHORTEST_PX:
        raise LisaError(f"no image shows a side under {_SHORTEST_PX} px; check the unit")
    return cell


def cell_in_pixels(text: str, calibration: Calibration | None) -> tuple[float, float | None]:
    """The cell's shorter and longer side, of which the second is None if only one was given.

    The cell's orientation is unknown, so a pixel that is not square counts as a square of its area.
    """
    cell = parse_rough_cell(text)
    pixel = 1.0
    if cell.unit != "px":
        if calibration is None:
            raise LisaError(
                f"cell is {text!r}, but the image has no calibration; give the cell in px, or set "
                "pixel_size"
            )
        if calibration.unit != cell.unit:
            raise LisaError(
                f"cell is {text!r}, but the image is calibrated in {calibration.unit}; give the "
                f"cell in {calibration.unit} or in px"
            )
        pixel = math.sqrt(calibration.x * calibration.y)
    shorter, longer = (abs(side) / pixel for side in _minimal_basis(cell))
    if shorter < _SHORTEST_PX:
        raise LisaError(
            f"cell is {text!r}, or {shorter:.2g} px, which no image can show; check its unit and "
            "the image's pixel size"
        )
    has_two_sides = cell.angle_deg or re.search(r"(?:[x×;]|,\s)\s*[\d.]", text)
    return shorter, longer if has_two_sides else None


def cell_angle(text: str) -> float | None:
    """The acute angle of the cell's minimal basis in radians, if an angle was given."""
    cell = parse_rough_cell(text)
    b1, b2 = _minimal_basis(cell)
    return None if cell.angle_deg is None else math.asin(min((b2 / b1).imag / abs(b2 / b1), 1))


def _minimal_basis(cell: Cell) -> tuple[complex, complex]:
    if cell.angle_deg is None:
        return min(cell.a, cell.b), 1j * max(cell.a, cell.b)
    from lisa_stages.geometry import gauss_reduce

    return gauss_reduce(cell.a, cmath.rect(cell.b, math.radians(cell.angle_deg)))
