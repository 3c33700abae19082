"""A pixel size that a general-purpose file keeps beside its image, under a telling name."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lisa_stages.calibration import Step, unit_name
from lisa_stages.io.images.entry import Entry

_SIZE_NAMES = ("pixel_size", "pixelsize", "element_size", "dx", "scale")
_UNIT_NAMES = ("{}_unit", "{}_units", "pixel_unit", "unit", "units")


def with_stated_size(entry: Entry, values: Mapping[str, Any]) -> Entry:
    """Calibrate by `pixel_size_nm = 0.02`, or `pixel_size = 0.02` with `unit = "nm"`.

    Two sizes are in the order of the array's axes: y, then x.
    """
    if entry.x or entry.y or entry.refusal:
        return entry
    values = {str(name).lower(): value for name, value in values.items()}
    for name, value in values.items():
        stem, _, suffix = name.rpartition("_")
        named_unit = stem in _SIZE_NAMES and unit_name(suffix)
        if not (named_unit or name in _SIZE_NAMES):
            continue
        sizes = np.ravel(value)
        if sizes.dtype.kind not in "iuf" or not 1 <= sizes.size <= 3:
            continue
        units = (values.get(pattern.format(name), ()) for pattern in _UNIT_NAMES)
        unit = named_unit or next((np.ravel(each)[0] for each in units if np.size(each)), "")
        height = values.get("dy", sizes[-1]) if name == "dx" else sizes[-2:][0]
        x, y = Step.from_file(sizes[-1], unit), Step.from_file(height, unit)
        if x and y:
            return replace(entry, x=x, y=y)
        if sizes[-1] != 1:
            note = (
                f"The file gives {name} = {sizes[-1]:g} without a unit; set pixel_size to use it."
            )
            return replace(entry, notes=(*entry.notes, note))
    return entry
