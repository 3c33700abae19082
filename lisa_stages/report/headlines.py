"""A sample in one row, for the report's index and the terminal."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from lisa_stages.analysis.record import FAILED, NO_LATTICE, OK, Record, wording
from lisa_stages.analysis.units import best_unit

STATUS_WORDS = {OK: "ok", NO_LATTICE: "no lattice", FAILED: "failed"}


class Measure(NamedTuple):
    """What the index filters and plots. One with a heading is also a column of its table."""

    name: str
    title: str
    unit: str = ""  # "length" stands for each sample's own
    heading: str = ""
    meaning: str = ""


COLUMNS = (
    Measure("crystals", "Crystals", "", "Crystals", "Lattices with a cell and region of their own"),
    Measure("layers", "Layers", "", "Layers", "Sites of all the crystals' cells"),
    Measure("a", "a", "length", "Cell", "The largest crystal's type, lengths and angle"),
    Measure("twist", "Twist", "°", "Twist", "Of the largest pair of stacked crystals"),
    Measure("misorientation", "Misorientation", "°", "Misorientation", "Of the largest neighbours"),
    Measure("moire", "Moiré period", "length", "Moiré", "The stacked pair's period"),
    Measure("occupancy", "Occupancy", "%", "Occupancy", "Filled sites in the emptiest layer"),
    Measure("significance", "Significance", "σ", "Significance", "That of the weakest layer"),
)
MEASURES = (
    *COLUMNS,
    Measure("b", "b", "length"),
    Measure("angle", "Cell angle", "°"),
    Measure("orientation", "Orientation", "°"),
    Measure("share", "Largest crystal's share", "%"),
    Measure("mismatch", "Mismatch", "%"),
    Measure("heterostrain", "Heterostrain", "%"),
    Measure("vacancies", "Vacancies"),
    Measure("dopants", "Dopants"),
    Measure("dislocations", "Dislocations"),
    Measure("unexplained", "Unexplained power", "%"),
)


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
    values: Mapping[str, float | None] = field(default_factory=dict)  # of MEASURES
    texts: Mapping[str, str] = field(default_factory=dict)  # of COLUMNS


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
    if not (crystal := wording.main_crystal(record)):
        return basics
    stacked, beside = (_main_pair(record, stacked) for stacked in (True, False))
    values = _values(record, crystal, stacked, beside)
    templates = {"crystals": "{}", "layers": "{}", "occupancy": "{:.1f}%"}
    templates["significance"] = "{:,.0f} σ"
    texts = {n: each.format(values[n]) for n, each in templates.items() if values[n] is not None}
    texts["a"] = wording.cell_text(crystal, record)
    for name, pair in (("twist", stacked), ("misorientation", beside)):
        if pair:
            texts[name] = wording.with_error(pair["twist_deg"], pair.get("twist_se_deg")) + "°"
    if period := values["moire"]:
        texts["moire"] = f"{wording.figure(period, 3)} {unit}"
    return replace(basics, lattice_type=wording.type_text(crystal), values=values, texts=texts)


def _main_pair(record: Record, stacked: bool) -> Mapping:
    pairs = [each for each in record["relations"] if (each["arrangement"] == "stacked") == stacked]
    return (pairs and wording.main_relation(record | {"relations": pairs})) or {}


def _values(
    record: Record, crystal: Mapping, stacked: Mapping, beside: Mapping
) -> dict[str, float | None]:
    def least(name: str) -> float | None:
        known = (each[name] for each in record["layers"] if each[name] is not None)
        return min(known, default=None)

    def percent(share: float | None) -> float | None:
        return share and 100 * share

    return {
        "crystals": len(record["crystals"]),
        "layers": len(record["layers"]),
        **{name: wording.length(crystal, name, record) for name in "ab"},
        "angle": crystal["calibrated_angle_deg" if record["calibration"] else "angle_deg"],
        "orientation": crystal["orientation_deg"],
        "share": percent(crystal["frame_share"]),
        "twist": stacked.get("twist_deg"),
        "misorientation": beside.get("twist_deg"),
        "moire": wording.length(stacked, "moire_period", record) if stacked else None,
        "mismatch": (stacked or beside).get("mismatch_percent"),
        "heterostrain": (stacked or beside).get("heterostrain_percent"),
        "occupancy": percent(least("occupancy")),
        "significance": least("significance"),
        "vacancies": wording.vacancies(record),
        "dopants": wording.dopants(record),
        "dislocations": len(record.get("dislocations", [])),
        "unexplained": percent(record.get("unexplained_share")),
    }
