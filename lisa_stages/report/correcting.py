"""What a page knows of its sample's row in a sheet, to which the reader's corrections are added."""

from __future__ import annotations

from typing import Any

from lisa_stages.analysis.record import Record
from lisa_stages.settings import Settings

# These name files, which the page finds from the run's folder.
_FILES = ("mask", "phases")
# These name another sample, which a sheet of corrected samples may not hold.
_SAMPLES = ("like", "calibrate_from")


def sheet_source(record: Record) -> dict[str, Any]:
    """The input, the settings that differ from their defaults, and those that a row cannot keep."""
    origin = record.get("provenance", {})
    given = {
        name: value
        for name, value in origin.get("settings", {}).items()
        if name in Settings.model_fields
        and value not in (None, Settings.model_fields[name].default)
    }
    return {
        "sample": record["sample"],
        "input": origin.get("input", ""),
        "settings": {
            name: ",".join(map(str, _listed(value)))
            for name, value in given.items()
            if name not in _FILES + _SAMPLES
        },
        "files": {name: _listed(given[name]) for name in _FILES if name in given},
        "dropped": [name for name in _SAMPLES if name in given],
    }


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]
