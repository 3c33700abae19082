"""A strain reference as people type it. It needs no numerics, so settings can check it."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import NamedTuple

from lisa_stages.common.calibration import parse_pixel_size
from lisa_stages.common.typed_numbers import parse_number
from lisa_stages.errors import LisaError

HOW_TO_GIVE = (
    "give left, top, width and height in pixels, as 0,0,100,80, or 'crystal 0', or 'bulk', or a "
    "cell, as '0.39 nm' or '27 x 54 px, 80 deg'"
)


class Box(NamedTuple):
    """A part of the image, in pixels."""

    left: float
    top: float
    width: float
    height: float

    def __str__(self) -> str:
        return ",".join(f"{each:g}" for each in self)


class CrystalNumber(NamedTuple):
    number: int

    def __str__(self) -> str:
        return f"crystal {self.number}"


class Cell(NamedTuple):
    """Without an angle it is rectangular, or hexagonal if its sides are equal and that fits."""

    a: float
    b: float
    unit: str
    angle_deg: float | None

    def __str__(self) -> str:
        sides = " x ".join(dict.fromkeys(f"{each:.10g}" for each in (self.a, self.b)))
        return f"{sides} {self.unit}" + (f", {self.angle_deg:g} deg" if self.angle_deg else "")


@dataclass(frozen=True)
class Bulk:
    """Each crystal's own phase, as its CIF file has it."""

    def __str__(self) -> str:
        return "bulk"


Reference = Box | CrystalNumber | Cell | Bulk


def parse_reference(given: str | int | Sequence[float]) -> Reference:
    """Read `0,0,100,80`, `crystal 1`, `0.39 nm` or `27.5 x 54 px, 80 deg`; or the numbers."""
    try:
        if isinstance(given, Integral) and int(given) >= 0:
            return CrystalNumber(int(given))
        if not isinstance(given, str):
            return Box(*map(float, given))  # type: ignore[arg-type]
        if given.strip().lower() == str(Bulk()):
            return Bulk()
        if crystal := re.fullmatch(r"\s*crystal\s*(\d+)\s*", given, re.IGNORECASE):
            return CrystalNumber(int(crystal[1]))
        return Box(*map(float, given.split(","))) if given.count(",") == 3 else parse_cell(given)
    except (TypeError, ValueError, LisaError):
        raise LisaError(f"the reference is {given!r}; {HOW_TO_GIVE}") from None


def parse_cell(text: str) -> Cell:
    """Read `0.39 nm` or `27.5 x 54 px, 80 deg`."""
    angle = None
    if found := re.search(r"[,;\s]\s*(\d[\d.,]*)\s*(°|deg|degrees)\s*$", text, re.IGNORECASE):
        text, angle = text[: found.start()].rstrip(",; "), parse_number(found[1])
        if not 0 < angle < 180:
            raise ValueError(angle)
    # Sides are written as a pixel's are. Read as nm, those in px keep their numbers.
    lengths, in_pixels = re.subn(r"px|pixels?", "nm", text, flags=re.IGNORECASE)
    if in_pixels and re.search(r"[^\W\dex]", re.sub(r"px|pixels?", "", text.lower())):
        raise ValueError(text)  # one side is in pixels and the other is not
    sides = parse_pixel_size(lengths)
    return Cell(sides.x, sides.y, "px" if in_pixels else sides.unit, angle)
