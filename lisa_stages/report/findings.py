"""A record as the tables and cautions of its page."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.cautions import NOTABLE_SHARE
from lisa_stages.analysis.record.wording import (
    dopants,
    figure,
    length,
    routine_cautions,
    sheet_relations,
    type_text,
    with_error,
)
from lisa_stages.analysis.units import best_unit, unit_suffix
from lisa_stages.report.story import Table

NOTHING = "–"


def crystal_table(record: Record) -> Table:
    units = list(dict.fromkeys([best_unit(record), "px"]))
    angle = "calibrated_angle" if record["calibration"] else "angle"

    def measured(crystal: Record, name: str, unit: str) -> str:
        suffix = unit_suffix(unit)
        return with_error(crystal[f"{name}_{suffix}"], crystal[f"{name}_se_{suffix}"])

    columns = [f"{name} ({unit})" for unit in units for name in "ab"]
    return Table(
        ["Crystal", "Type", "Plane group", *columns, "Angle (°)", "Orientation (°)", "ρ", "Frame"],
        [
            [
                str(crystal["crystal"]),
                type_text(crystal),
                _optional("{}", crystal["plane_group"]),
                *(measured(crystal, name, unit) for unit in units for name in "ab"),
                measured(crystal, angle, "deg"),
                f"{crystal['orientation_deg']:z.2f}",
                "{:z.3f} + {:.3f}i".format(*crystal["rho"]),
                f"{crystal['frame_share']:.0%}",
            ]
            for crystal in record["crystals"]
        ],
    )


def layer_table(record: Record, measures: Sequence[Mapping[str, float]]) -> Table:
    counts = {"sites": "Sites", "vacancies": "Vacant", "dim": "Dim"}
    counts |= {"dopants": "Dopants"} if dopants(record) else {}
    counts |= {"overlapped": "Overlapped", "unclear": "Unclear"}
    return Table(
        [
            *("Layer", "Crystal", "Site in the cell", "Brightness", "Intensity", "Significance"),
            *("Explains", "Occupancy", *counts.values()),
        ],
        [
            [
                str(layer["layer"]),
                str(layer["crystal"]),
                "({:z.3f}, {:z.3f})".format(*layer["site"]),
                _optional("{:.2f}", layer["relative_brightness"]),
                figure(own["intensity"], 3) if math.isfinite(own["intensity"]) else NOTHING,
                _optional("{:,.0f} σ", layer["significance"]),
                _optional("{:.1%}", layer["explained"]),
                _optional("{:.1%}", layer["occupancy"]),
                *(f"{layer[name]:,}" for name in counts),
            ]
            for layer, own in zip(record["layers"], measures, strict=True)
        ],
    )


def dislocation_table(record: Record) -> Table:
    unit = best_unit(record)
    name = "burgers" if unit == "px" else f"burgers_{unit_suffix(unit)}"
    return Table(
        ["Crystal", "Core (px)", "Burgers vector (b₁ b₂)", f"Its length ({unit})"],
        [
            [
                str(each["crystal"]),
                "({:.0f}, {:.0f})".format(*each["position"]),
                "[{} {}]".format(*each["burgers_indices"]).replace("-", "−"),
                figure(math.hypot(*each[name])),
            ]
            for each in record["dislocations"]
        ],
    )


def relation_table(record: Record) -> Table:
    def moire(relation: Record) -> list[str]:
        period = length(relation, "moire_period", record)
        if period is None:
            return [NOTHING] * 2
        stripes = " (stripes)" if relation["moire_pattern"] == "stripes" else ""
        return [figure(period) + stripes, f"{relation['moire_direction_deg']:.1f}"]

    stacked = any(each["arrangement"] == "stacked" for each in sheet_relations(record))
    moire_columns = [f"Moiré period ({best_unit(record)})", "Moiré direction (°)"]
    return Table(
        [
            *("Crystals", "Arrangement", "Twist (°)" if stacked else "Misorientation (°)"),
            *("Mismatch", "Heterostrain", *(moire_columns if stacked else []), "Lattice distance"),
        ],
        [
            [
                "{} and {}".format(*relation["crystals"]),
                relation["arrangement"].replace("_", " "),
                with_error(relation["twist_deg"], relation["twist_se_deg"]),
                f"{relation['mismatch_percent']:+z.2f}%",
                _optional("{:.2f}%", relation["heterostrain_percent"]),
                *(moire(relation) if stacked else []),
                f"{relation['lattice_distance']:.3f}",
            ]
            for relation in sheet_relations(record)
        ],
    )


def page_cautions(record: Record, unassigned: int) -> list[str]:
    """The record's notes and routine cautions, and the one that needs the particle table."""
    found = [*record["notes"], *routine_cautions(record)]
    layers = record["layers"]
    sites = sum(layer["sites"] for layer in layers)
    if layers and unassigned > NOTABLE_SHARE * (sites + unassigned):
        found.append(
            f"{unassigned:,} particles belong to no layer: part of the image is disordered, or a "
            "lattice was missed."
        )
    return found


def _optional(template: str, value: Any) -> str:
    return NOTHING if value is None else template.format(value)
