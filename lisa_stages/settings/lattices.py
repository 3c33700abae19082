"""The `lattices` setting as people type it. It needs no numerics, so settings can check it."""

from __future__ import annotations

import cmath
import math
import re
from numbers import Complex, Real
from typing import Any, NamedTuple

from lisa_stages.common.calibration import Calibration, Step, unit_name
from lisa_stages.common.typed_numbers import parse_number
from lisa_stages.errors import LisaError
from lisa_stages.settings.number_lists import is_sequence, plain_text, readings
from lisa_stages.settings.references import Cell, parse_cell

# The shortest side of a cell that is fitted. Pixels alias the harmonics of any finer one.
SMALLEST_CELL_PX = 3.0
# A rough cell may fall short of that by its own error.
_SHORTEST_PX = 0.95 * SMALLEST_CELL_PX
# The sine of the angle below which two vectors that are good to 2% span nothing.
_PARALLEL = 0.05
_HOW_TO_GIVE = (
    "give b1x,b1y,b2x,b2y in pixels, as 12,0,-6,10.4, or two peaks in cycles a pixel, as "
    "'peaks 0.08,0.05,0,0.1', or a cell, as '0.39 x 0.55 nm, 90 deg'; put ; between crystals"
)
_ANGLE = r"\s*(?:°|deg|degrees)"


class Rough(NamedTuple):
    """One told crystal: the bases that its text allows, in `unit`."""

    text: str
    bases: list[tuple[complex, complex]]
    unit: str = "px"
    directed: bool = True  # or else it may lie at any turn

    def pixel(self, calibration: Calibration | None) -> Calibration:
        """A pixel's size in this crystal's unit."""
        if self.unit == "px":
            return Calibration(1, 1, "px")
        if calibration is None or calibration.unit != self.unit:
            has = f"is calibrated in {calibration.unit}" if calibration else "has no calibration"
            raise LisaError(
                f"lattices has {self.text!r}, but the image {has}; give it in px, or set pixel_size"
            )
        for basis in self.bases:
            _check(*(complex(b.real / calibration.x, b.imag / calibration.y) for b in basis))
        return calibration


def parse_lattices(given: Any) -> list[Rough]:
    """Read text with `;` between crystals, or lattices, pairs of vectors or their four numbers."""
    parts = [part.strip() for part in plain_text(_as_text(given)).split(";") if part.strip()]
    # Where the comma marks decimals, semicolons part the numbers too.
    if len(parts) % 4 == 0 and all(re.fullmatch(r"[-+]?\d+([.,]\d+)?", each) for each in parts):
        parts = [" ".join(parts[start : start + 4]) for start in range(0, len(parts), 4)]
    if not parts:
        raise LisaError(_HOW_TO_GIVE)
    return list(map(_parse_one, parts))


def lattices_text(given: Any) -> str:
    return "; ".join(each.text for each in parse_lattices(given))


def _as_text(given: Any) -> str:
    if isinstance(given, str):
        return given
    if hasattr(given, "b1"):
        return _as_text([given.b1, given.b2])
    if isinstance(given, Real):
        return repr(float(given))
    if isinstance(given, Complex):
        return f"{float(given.real)!r} {float(given.imag)!r}"
    if not is_sequence(given):
        raise LisaError(_HOW_TO_GIVE)
    parts = list(map(_as_text, given))
    one_crystal = all(len(part.split()) <= 2 and not re.search(r"[a-df-z]", part) for part in parts)
    whole = any(part.count(",") > 1 for part in parts)
    return (" " if one_crystal and not whole else ";").join(parts)


def _parse_one(text: str) -> Rough:
    peaks, numbers, unit = re.fullmatch(  # type: ignore[union-attr]
        r"(?i)(peaks?:?)?\s*(.*?)\s*((?:1?/\s*)?[^\W\d]\S*)?", text
    ).groups()
    if four := next((each for each in readings(numbers) if len(each) == 4), None):
        return _from_vectors(four, (unit or "").lower(), bool(peaks))
    if peaks or (not unit and "°" not in text):
        if any(len(each) > 4 for each in readings(numbers)):
            raise LisaError(
                "a crystal has four numbers; put ; between crystals, and spaces between numbers "
                "that have decimal commas"
            )
        raise LisaError(_HOW_TO_GIVE)
    return _from_cell(text)


def _from_vectors(numbers: list[float], unit: str, peaks: bool) -> Rough:
    scale, name = 1.0, "px"
    if re.fullmatch(r"1?/\s*(px|pixels?)", unit):
        peaks = True
    elif not re.fullmatch("px|pixels?|", unit):
        known = unit_name(unit)
        if known is None or (peaks and not known.startswith("1/")):
            raise LisaError(f"{unit!r} is no unit for it; give px or nm, or 1/nm for peaks")
        step = Step(1, known)
        pixel = Calibration.from_steps(step, step)
        assert pixel
        scale, name = pixel.x, pixel.unit
    elif peaks and unit:
        raise LisaError("give peaks in cycles a pixel from the spectrum's centre, or in 1/nm")
    numbers = [each * scale for each in numbers]
    text = "peaks " * peaks + ",".join(f"{each:z.10g}" for each in numbers)
    text += f" {name}" * (name != "px")
    first, second = complex(*numbers[:2]), complex(*numbers[2:])
    area = (first.conjugate() * second).imag
    if not abs(area) > _PARALLEL * abs(first) * abs(second):
        raise LisaError("two of its vectors lie along one line; give two in different directions")
    if peaks:
        first, second, name = -1j * second / area, 1j * first / area, name.removeprefix("1/")
    if name == "px":
        _check(first, second)
    return Rough(text, [(first, second)], name)


def _from_cell(text: str) -> Rough:
    direction = None
    try:
        if found := re.search(rf"(?i),?\s+at\s+(\S+?){_ANGLE}$", text):
            text, direction = text[: found.start()], parse_number(found[1])
        cell = parse_cell(text.replace("X", "x").replace("*", "x"))
    except (ValueError, LisaError):
        raise LisaError(_HOW_TO_GIVE) from None
    if not math.isfinite(direction or 0):
        raise LisaError(_HOW_TO_GIVE)
    turn = cmath.rect(1, math.radians(direction or 0))
    bases = [
        (cell.a * turn, cmath.rect(cell.b, math.radians(angle)) * turn)
        for angle in _angles(cell, direction is not None)
    ]
    if cell.unit == "px":
        _check(*bases[0])
    text = str(cell) + ("" if direction is None else f" at {direction:g} deg")
    return Rough(text, bases, cell.unit, direction is not None)


def _angles(cell: Cell, directed: bool) -> list[float]:
    """From b1 to b2. A cell that may lie at any turn may also be seen from behind."""
    if cell.angle_deg is None:
        return [90, 120] if cell.a == cell.b else [90]
    return [cell.angle_deg] if directed else [cell.angle_deg, -cell.angle_deg]


def _check(b1: complex, b2: complex) -> None:
    from lisa_stages.geometry import Lattice

    if (side := abs(Lattice(b1, b2).b1)) < _SHORTEST_PX:
        raise LisaError(
            f"a told cell has a side of {side:.2g} px, and the least is {SMALLEST_CELL_PX:g} px; "
            "check its unit, and start with the word peaks if the numbers are cycles a pixel"
        )
