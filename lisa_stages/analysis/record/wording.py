"""A record's values as they are read out, in the terminal, in Python and in the report alike."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.units import best_unit, unit_suffix
from lisa_stages.settings.advice import as_option


def counted(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


def figure(value: float, digits: int = 4) -> str:
    """A number to so many significant digits, without an exponent."""
    decimals = digits - 1 - int(f"{value:.{digits - 1}e}".partition("e")[2]) if value else 0
    return f"{value:.{max(decimals, 0)}f}"


def with_error(value: float, error: float | None) -> str:
    """`value ± error`, to the error's first digit but no finer than six digits of the value."""
    if not error:
        return figure(value)
    finest = 5 - math.floor(math.log10(max(abs(value), 1e-30)))
    decimals = max(min(-math.floor(math.log10(error)), finest, 6), 0)
    return f"{value:z.{decimals}f} ± {max(error, 10**-decimals):.{decimals}f}"


def length(entry: Mapping[str, Any], name: str, record: Record) -> float | None:
    """A length of a crystal or a relation, in the record's best unit."""
    return entry[f"{name}_{unit_suffix(best_unit(record))}"]


def cell_angle(crystal: Mapping[str, Any]) -> float:
    return crystal.get("calibrated_angle_deg", crystal["angle_deg"])


def cell_text(crystal: Mapping[str, Any], record: Record) -> str:
    """Such as `0.3905 × 0.5523 nm, 90.0°`."""
    a, b = (figure(length(crystal, name, record) or 0) for name in "ab")
    return f"{a} × {b} {best_unit(record)}, {cell_angle(crystal):.1f}°"


def type_text(crystal: Mapping[str, Any]) -> str:
    return f"near-{crystal['near_type']}" if crystal["near_type"] else crystal["lattice_type"]


def main_relation(record: Record) -> Mapping[str, Any] | None:
    """The pair that a reader asks about first: the largest of the usual arrangement."""
    stacked = mostly_stacked(record)

    def rank(relation: Mapping[str, Any]) -> tuple[bool, float]:
        return (relation["arrangement"] == "stacked") == stacked, _pair_share(relation, record)

    return max(sheet_relations(record), key=rank, default=None)


def mostly_stacked(record: Record) -> bool:
    """Whether stacked pairs outweigh those side by side. A pair weighs its smaller crystal."""
    votes = [
        _pair_share(relation, record) * (1 if relation["arrangement"] == "stacked" else -1)
        for relation in record["relations"]
    ]
    return bool(votes) and sum(votes) >= 0


def _pair_share(relation: Mapping[str, Any], record: Record) -> float:
    return min(record["crystals"][number]["frame_share"] for number in relation["crystals"])


def main_crystal(record: Record) -> Mapping[str, Any] | None:
    atoms = (each for each in record["crystals"] if each.get("wave_of") is None)
    return max(atoms, key=lambda each: each["frame_share"], default=None)


def crests(record: Record) -> list[int]:
    """The crystals that are only a wave's crests."""
    return [n for n, each in enumerate(record["crystals"]) if each.get("wave_of") is not None]


def sheet_relations(record: Record) -> list[Record]:
    """Those between crystals of atoms."""
    waves = set(crests(record))
    return [each for each in record["relations"] if waves.isdisjoint(each["crystals"])]


def dopants(record: Record) -> int:
    return sum(layer.get("dopants", 0) for layer in record["layers"])


def vacancies(record: Record) -> int:
    return sum(layer["vacancies"] for layer in record["layers"])


def routine_cautions(record: Record) -> list[str]:
    """Those that are not doubts. Older records have none of the latter."""
    return [each for each in record["cautions"] if each not in record.get("doubts", [])]


def alternatives(record: Record) -> list[str]:
    return [
        each["reading"] + (f" Try {as_option(each['setting'])}" if each["setting"] else "")
        for each in record.get("alternatives", [])
    ]
