"""A pixel size that a general-purpose file keeps beside its image, under a telling name."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from lisa_stages.common.calibration import Step, parse_pixel_size, unit_name
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import Entry

# Names are matched in lower case and without separators: `PixelSize_X (nm)` is `pixelsizexnm`.
_SIZE = r"(?:pixel|px|pix|voxel|element)(?:size|spacing|scale)|physicalsize|scale|sampling"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"(?:{_SIZE})(?P<axis>[xy]?)(?P<unit>.*)",
        rf"(?P<axis>[xy])(?:{_SIZE}|step|spacing)(?P<unit>.*)",
        r"(?:d|step|spacing|pixel)(?P<axis>[xy]|width|height)(?P<unit>.*)",
        r"(?P<axis>)(?P<unit>.+)per(?:pixel|px)",
    )
]
_UNIT_NAMES = ("{}unit", "{}units", "pixelsizeunit", "pixelsizeunits", "pixelunit", "unit", "units")


def is_size_or_unit(name: str) -> bool:
    return bool(_meaning(_plain(name))) or _plain(name).endswith(("unit", "units"))


def with_stated_size(entry: Entry, values: Mapping[str, Any]) -> Entry:
    """Calibrate by `pixel_size_nm = 0.02`, `pixel_size = "0.02 nm"`, or a size beside its unit.

    Two sizes are in the order of the array's axes: y, then x.
    """
    if entry.x or entry.y or entry.refusal:
        return entry
    plain = {_plain(name): value for name, value in values.items()}
    steps: dict[str, Step] = {}
    unitless = []
    # The last one wins, and a name that mentions the pixel is surer than `scale` or `dx`.
    for name, value in sorted(values.items(), key=lambda item: "pix" in _plain(item[0])):
        if not (meaning := _meaning(key := _plain(name))):
            continue
        axes, unit = meaning
        units = (np.ravel(plain.get(pattern.format(key), ())) for pattern in _UNIT_NAMES)
        found = _steps(np.ravel(value), unit or next((it[-1] for it in units if it.size), ""))
        steps |= {axis: step for axis in axes if (step := found.get(axis))}
        if not found and _is_size(sizes := np.ravel(value)) and sizes[-1] != 1:
            unitless.append(f"{str(name).lower()} = {sizes[-1]:g}")
    if "x" in steps:
        return replace(entry, x=steps["x"], y=steps.get("y", steps["x"]))
    if unitless:
        return entry.noting(
            f"The file gives {unitless[0]} without a unit; set pixel_size to use it."
        )
    return entry


def _plain(name: object) -> str:
    return re.sub(r"[\s_.()\[\]-]", "", str(name).lower())


def _meaning(name: str) -> tuple[str, str | None] | None:
    """The axes whose size a name stands for, and the unit in it."""
    for pattern in _PATTERNS:
        if (found := pattern.fullmatch(name)) and (not found["unit"] or unit_name(found["unit"])):
            axes = {"": "xy", "width": "x", "height": "y"}.get(found["axis"], found["axis"])
            return axes, unit_name(found["unit"])
    return None


def _is_size(sizes: np.ndarray) -> bool:
    return sizes.dtype.kind in "iuf" and 1 <= sizes.size <= 3


def _steps(sizes: np.ndarray, unit: object) -> dict[str, Step]:
    if _is_size(sizes):
        x, y = Step.from_file(sizes[-1], unit), Step.from_file(sizes[-2:][0], unit)
        return {"x": x, "y": y} if x and y else {}
    if sizes.size == 1 and isinstance(text := sizes[0], str | bytes):
        with suppress(LisaError, ValueError):
            size = parse_pixel_size(text.decode() if isinstance(text, bytes) else str(text))
            return {"x": Step(size.x, size.unit), "y": Step(size.y, size.unit)}
    return {}
