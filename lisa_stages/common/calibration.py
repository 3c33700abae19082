"""A pixel's physical size: units as files spell them, and the one form that results use."""

from __future__ import annotations

import json
import re
import unicodedata
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from lisa_stages.common.typed_numbers import parse_number
from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    import xarray as xr

_NANOMETRES = {"pm": 1e-3, "Å": 0.1, "nm": 1.0, "µm": 1e3, "mm": 1e6, "cm": 1e7, "m": 1e9}

# Each unit's canonical unit, and how many of those it holds.
_UNITS = {
    **{name: ("nm", size) for name, size in _NANOMETRES.items()},
    **{f"1/{name}": ("1/nm", 1 / size) for name, size in _NANOMETRES.items()},
    "mrad": ("mrad", 1.0),
    "rad": ("mrad", 1e3),
}

# Matched against text in lower case, without accents, spaces, brackets or underscores.
_METRE = "m(et(er|re)s?)?"
_SPELLINGS = {
    "pm": f"p(ico)?{_METRE}",
    "Å": "a|ang(stroe?ms?)?",
    "nm": f"n(ano)?{_METRE}",
    "µm": f"(u|μ|micro){_METRE}|microns?",
    "mm": f"m(illi)?{_METRE}",
    "cm": f"c(enti)?{_METRE}",
    "m": _METRE,
    "mrad": "m(illi)?rad(ians?)?",
    "rad": "rad(ians?)?",
}

# No step is this large in any unit, and a larger one could overflow when converted.
_ABSURD = 1e30
# Coordinates stored as float32 are even to about this share of a step, on the largest image.
_EVEN_SPACING = 0.01


def unit_name(spelling: object) -> str | None:
    """The usual symbol for a unit of length, reciprocal length or angle; None for all else."""
    text = spelling.decode("utf-8", "replace") if isinstance(spelling, bytes) else str(spelling)
    text = re.sub(r"\\u([0-9a-fA-F]{4})", lambda escape: chr(int(escape[1], 16)), text)
    text = unicodedata.normalize("NFKD", text).lower().replace("−", "-")
    text = re.sub(r"[\s_\[\](){}$^*\\\x00\u0300-\u036f]|(/|per)\s*(px|pixel)$", "", text)
    inverse = re.fullmatch(r"1?/(.+)|(.+)-1", text)
    if inverse:
        text = inverse[1] or inverse[2]
    for name, pattern in _SPELLINGS.items():
        if re.fullmatch(pattern, text):
            name = f"1/{name}" if inverse else name
            return name if name in _UNITS else None
    return None


class Step(NamedTuple):
    """The distance between neighbouring pixels along one axis."""

    size: float
    unit: str

    @classmethod
    def from_file(cls, size: Any, unit: object) -> Step | None:
        """A file's step, in a unit that suits its size; None if it is no calibration."""
        name = unit_name(unit)
        try:
            size = abs(float(size))
        except (TypeError, ValueError):
            return None
        # Formats that store metres write a step of 1 when they know none.
        if name is None or not 0 < size < _ABSURD or (size, name) in [(1, "m"), (1, "1/m")]:
            return None
        step = cls(size, name)
        if name in ("m", "cm"):
            fitting = (step.to(unit) for unit in ("mm", "µm"))
            return next((each for each in fitting if each.size >= 0.1), step.to("nm"))
        return step.to("1/nm") if name == "1/m" else step

    def to(self, unit: str) -> Step:
        # Rounded so that 0.2 Å is 0.02 nm, without a stray last digit.
        return Step(float(f"{self.size * _UNITS[self.unit][1] / _UNITS[unit][1]:.15g}"), unit)


@dataclass(frozen=True)
class Calibration:
    """A pixel's width and height in "nm", or in "1/nm" or "mrad" for a diffraction pattern."""

    x: float
    y: float
    unit: str

    @classmethod
    def from_steps(cls, x: Step, y: Step) -> Calibration | None:
        """None if the axes measure different things, as in a line scan of spectra."""
        unit = _UNITS[x.unit][0]
        return cls(x.to(unit).size, y.to(unit).size, unit) if unit == _UNITS[y.unit][0] else None

    @property
    def reciprocal(self) -> bool:
        return self.unit != "nm"

    def physical(self, vector: Any) -> Any:
        """A complex vector in pixels, or an array of them, in this calibration's unit."""
        return vector.real * self.x + 1j * vector.imag * self.y


def parse_pixel_size(text: str) -> Calibration:
    """Read '0.02 nm', or a width and a height: '0.02 x 0.03 nm', '20 pm x 0.3 Å'."""
    number = r"(?>\d*[.,]?\d+(?:[eE][-+]?\d+)?)"
    sides = [
        re.fullmatch(rf"\s*({number})\s*(.*?)\s*", side)
        for side in re.split(r"\s*(?:[x×;]|,\s)\s*(?=[\d.])", text)
    ]
    parts = [(side[1], side[2]) for side in sides if side]
    if len(parts) == len(sides) <= 2:
        steps = [Step.from_file(parse_number(size), unit or parts[-1][1]) for size, unit in parts]
        if steps[0] and steps[-1] and (found := Calibration.from_steps(steps[0], steps[-1])):
            return found
    raise LisaError(
        "give a positive size with its unit, such as '0.02 nm', '0.2 x 0.25 Å' or '0.1 1/nm'"
    )


def coordinate_step(values: Any, unit: object) -> Step | None:
    """The step of an evenly spaced coordinate array; None if it is uneven or has no unit."""
    if unit_name(unit) is None or len(values) < 2 or values.dtype.kind not in "iuf":
        return None
    values = values.astype(float)
    size = (values[-1] - values[0]) / (len(values) - 1)
    even = abs(values[1:] - values[:-1] - size).max() <= _EVEN_SPACING * abs(size)
    return Step.from_file(size, unit) if even else None


def image_calibration(image: xr.DataArray) -> Calibration | None:
    """The calibration in an image's x and y coordinates."""
    x, y = (
        coordinate_step(image[axis].values, image[axis].attrs.get("units"))
        if axis in image.coords
        else None
        for axis in "xy"
    )
    return Calibration.from_steps(x, y) if x and y else None


def calibration_text(calibration: Calibration | None) -> str:
    """The form in which a calibration travels in a dataset's attributes."""
    return json.dumps(calibration and asdict(calibration))


def stored_calibration(dataset: xr.Dataset) -> Calibration | None:
    """The calibration of a preprocessed image."""
    fields = json.loads(dataset.attrs.get("calibration", "null"))
    return Calibration(**fields) if fields else None
