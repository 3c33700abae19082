"""A sample in one row, for the report's index and the terminal."""

from __future__ import annotations

from dataclasses import dataclass, replace

from lisa_stages.analysis.record import FAILED, NO_LATTICE, OK, Record, wording
from lisa_stages.analysis.units import best_unit

STATUS_WORDS = {OK: "ok", NO_LATTICE: "no lattice", FAILED: "failed"}


@dataclass(frozen=True)
class Figure:
    """A value to sort by, and how it reads. Both are empty where a sample has none."""

    value: float | None = None
    text: str = ""

    @classmethod
    def of(cls, value: float | None, template: str) -> Figure:
        return cls() if value is None else cls(value, template.format(value))


@dataclass(frozen=True)
class Headline:
    sample: str
    status: str
    summary: str
    error: str | None
    unit: str
    doubts: tuple[str, ...]
    cautions: tuple[str, ...]  # the routine ones
    lattice_type: str = ""
    crystals: Figure = Figure()
    layers: Figure = Figure()
    cell: Figure = Figure()  # of the largest crystal
    twist: Figure = Figure()  # of the main pair
    moire: Figure = Figure()
    occupancy: Figure = Figure()  # of the emptiest layer
    significance: Figure = Figure()  # of the weakest layer


def headline(record: Record) -> Headline:
    unit = best_unit(record)
    basics = Headline(
        record["sample"],
        record["status"],
        record["summary"],
        record["error"],
        unit,
        tuple(record.get("doubts", [])),
        tuple(wording.routine_cautions(record)),
    )
    crystal, relation = wording.main_crystal(record), wording.main_relation(record)
    if not crystal:
        return basics

    def least(name: str) -> float | None:
        return min(
            (each[name] for each in record["layers"] if each[name] is not None), default=None
        )

    period = wording.length(relation, "moire_period", record) if relation else None
    return replace(
        basics,
        lattice_type=wording.type_text(crystal),
        crystals=Figure.of(len(record["crystals"]), "{}"),
        layers=Figure.of(len(record["layers"]), "{}"),
        cell=Figure(wording.length(crystal, "a", record), wording.cell_text(crystal, record)),
        twist=Figure.of(relation["twist_deg"] if relation else None, "{:.2f}°"),
        moire=Figure(period, f"{wording.figure(period, 3)} {unit}") if period else Figure(),
        occupancy=Figure.of(least("occupancy"), "{:.1%}"),
        significance=Figure.of(least("significance"), "{:,.0f} σ"),
    )
