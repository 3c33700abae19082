"""Calibrated values, and the names that carry their unit."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration


def calibrated(vectors: Any, calibration: Calibration | None) -> Any:
    """Vectors in the calibration's unit, or still in pixels without one."""
    return calibration.physical(vectors) if calibration else vectors


def unit_suffix(unit: str) -> str:
    """A unit as it ends a field's name: `nm`, or `per_nm` for 1/nm."""
    return re.sub(r"\W+", "_", unit.replace("1/", "per_"))


def best_unit(record: Mapping[str, Any]) -> str:
    """The unit in which a record's lengths are best read."""
    return record["calibration"]["unit"] if record["calibration"] else "px"
