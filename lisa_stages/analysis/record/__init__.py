"""A sample's record: its answers as plain JSON values."""

from __future__ import annotations

import math
from typing import Any

Record = dict[str, Any]

# Of the records, and of the stores and plans beside them.
FORMAT_VERSION = 1
OK, NO_LATTICE, FAILED = "ok", "no_lattice", "failed"


def blank_record(sample: str) -> Record:
    """Every field of a record, in order, so that readers find them whatever the status."""
    return {
        "format_version": FORMAT_VERSION,
        "sample": sample,
        "status": FAILED,
        "error": None,
        "summary": None,
        "layers": [],
        "crystals": [],
        "relations": [],
        "dislocations": [],
        "waves": [],
        "polar_domains": [],
        "polar_walls": [],
        "width_px": None,
        "height_px": None,
        "calibration": None,
        "time_s": None,
        "polarity": None,
        "diffraction": False,
        "rounds": None,
        "capped": False,
        "stop_reason": None,
        "under_fit": None,
        "over_fit": None,
        "unexplained_share": None,
        "told": {},
        "phases_tried": 0,
        "scan": None,
        "notes": [],
        "doubts": [],
        "alternatives": [],
        "cautions": [],
    }


def failed_record(sample: str, error: str | Exception) -> Record:
    """The record of a sample that gave no answer."""
    cause = str(error) or type(error).__name__
    return blank_record(sample) | {"error": cause, "summary": f"Failed: {cause}"}


def plain(value: Any) -> Any:
    """A copy in strict JSON's types: complex numbers become [x, y], and NaN becomes None."""
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
