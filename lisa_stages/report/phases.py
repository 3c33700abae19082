"""The report's tables of phases, and the indices beside a spectrum's peaks."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from lisa_stages.analysis.phases import wording
from lisa_stages.analysis.phases.amounts import Amounts
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.wording import figure, main_crystal, with_error
from lisa_stages.report import colours
from lisa_stages.report.drawing import Marks, Panel
from lisa_stages.report.findings import NOTHING
from lisa_stages.report.story import Table

# More rows a crystal than the first, or labels than the second, would bury the rest.
_MOST_MATCHES, _MOST_LABELS = 5, 6


def phase_section(record: Record) -> dict[str, Any] | None:
    """None unless phases were asked for."""
    if not record.get("phases_tried") and not record.get("scan"):
        return None
    named = [crystal for crystal in record["crystals"] if crystal["phases"]]
    return {
        "scan": record["scan"] and wording.scan_text(record["scan"]),
        "matches": _match_table(record) if record["phases_tried"] else None,
        "cells": _cell_table(record, named),
        "reflections": _reflection_table(named),
        "facts": [
            f"Crystals {' and '.join(map(str, each['crystals']))}: {wording.relationship_text(it)}."
            for each in record["relations"]
            if (it := each.get("orientation_relationship"))
        ]
        + [
            "The dislocation at ({:.0f}, {:.0f}) px ".format(*each["position"])
            + f"has the Burgers vector {wording.direction_text(each['burgers_uvw'])} in this plane."
            for each in record["dislocations"]
            if "burgers_uvw" in each
        ],
    }


def indexed(spectrum: Panel, record: Record) -> Panel:
    """The spectrum with (hkl) by the largest crystal's widest reflections."""
    crystal, pixel = main_crystal(record) or {}, record["calibration"] or {"x": 1, "y": 1}
    if record["diffraction"] or not crystal.get("reflections"):
        return spectrum
    waves = [(each["position"], each["hkl"]) for each in crystal["reflections"][:_MOST_LABELS]]
    places = {complex(x / pixel["x"], y / pixel["y"]): hkl for (x, y), hkl in waves}
    shown = {
        place: wording.indices_text(hkl, "()")
        for place, hkl in places.items()
        if abs(place.real) < spectrum.x.end and abs(place.imag) < spectrum.y.end
    }
    colour = colours.crystal_colour(crystal["crystal"])
    labels = Marks(np.array([*shown], complex), colour, shape="ring", names=tuple(shown.values()))
    return replace(spectrum, marks=[*spectrum.marks, labels])


def amount_table(amounts: Amounts) -> Table:
    return Table(
        ["Phase", "Share", "Area (nm²)", "Crystals", "With a look-alike", "Samples", "Zone axes"],
        [
            [
                row["phase"] or "none fits",
                _or_nothing("{:.1%}", row["area_share"]),
                figure(row["area_nm2"], 3) if row["area_nm2"] else NOTHING,
                *(f"{row[name]:,}" for name in ("crystals", "ambiguous_crystals", "samples")),
                row["zone_axes"] or NOTHING,
            ]
            for row in amounts.rows()
        ],
    )


def _match_table(record: Record) -> Table:
    columns = ["Crystal", "Phase and axis", "Likelihood", "Motif's misfit", "Size", "Distortion"]

    def row(crystal: Record, match: Record) -> list[str]:
        return [
            str(crystal["crystal"]),
            wording.match_text(match),
            f"{match['likelihood']:.2g}",
            "by lengths" if match["misfit"] is None else f"{match['misfit']:.1%}",
            _or_nothing("{:+z.1f}%", match["size_percent"]),
            f"{match['distortion_percent']:.1f}%",
            _or_nothing("{:.4g}", match["pixel_size_nm"]),
        ]

    rows, rest = [], []
    for crystal in record["crystals"]:
        own = [row(crystal, match) for match in crystal["phases"]]
        rows += own[:_MOST_MATCHES] or [[str(crystal["crystal"]), "none fits", *[NOTHING] * 5]]
        rest += own[_MOST_MATCHES:]
    return Table([*columns, "Implied pixel (nm)"], rows, len(rest), rest)


def _cell_table(record: Record, named: list[Record]) -> Table:
    def columns(crystal: Record) -> str:
        layers = (record["layers"][number] for number in crystal["layers"])
        held = [f"{it['layer']}: {'+'.join(it['elements'])}" for it in layers if it["elements"]]
        return ", ".join(held) or NOTHING

    def strain(found: Record | None, part: str) -> str:
        return with_error(found[f"{part}_percent"], found["se_percent"]) if found else NOTHING

    parts = ("xx", "yy", "xy")
    return Table(
        ["Crystal", "Layers' elements", "b₁", "b₂", *(f"Strain {part} (%)" for part in parts)],
        [
            [
                str(crystal["crystal"]),
                columns(crystal),
                *(
                    wording.direction_text(crystal[name]) if crystal[name] else NOTHING
                    for name in ("b1_uvw", "b2_uvw")
                ),
                *(strain(crystal["bulk_strain"], part) for part in parts),
            ]
            for crystal in named
        ],
    )


def _reflection_table(named: list[Record]) -> Table:
    return Table(
        ["Crystal", "Planes", "Spacing (nm)", "In the bulk (nm)"],
        [
            [
                str(crystal["crystal"]),
                wording.indices_text(each["hkl"], "()"),
                _or_nothing("{:.4f}", each["spacing_nm"]),
                f"{each['bulk_spacing_nm']:.4f}",
            ]
            for crystal in named
            for each in crystal["reflections"]
        ],
    )


def _or_nothing(template: str, value: Any) -> str:
    return NOTHING if value is None else template.format(value)
