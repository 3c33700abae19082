"""A record as the tables and cautions of its page."""

from __future__ import annotations

from typing import Any

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.units import best_unit, unit_suffix
from lisa_stages.analysis.wording import counted, figure, length, type_text, with_error
from lisa_stages.report.story import Table

NOTHING = "–"

# A layer this weak is near what noise can do somewhere among all the lattices that were tried.
_MARGINAL_SIGNIFICANCE = 10
# A layer this empty is more often a pattern of the detector or of compression than a crystal.
_SPARSE_OCCUPANCY = 0.2
# Overlap, noise and strays are worth a word once they touch this share of the sites.
_NOTABLE_SHARE = 0.1
# Few crystals bear more strain than this, in percent, while scan distortion often looks like it.
_SUSPECT_HETEROSTRAIN = 4


def crystal_table(record: Record) -> Table:
    units = list(dict.fromkeys([best_unit(record), "px"]))
    angle = "calibrated_angle" if record["calibration"] else "angle"

    def measured(crystal: Record, name: str, unit: str) -> str:
        suffix = unit_suffix(unit)
        return with_error(crystal[f"{name}_{suffix}"], crystal[f"{name}_se_{suffix}"])

    columns = [f"{name} ({unit})" for unit in units for name in "ab"]
    return Table(
        ["Crystal", "Type", *columns, "Angle (°)", "Orientation (°)", "ρ", "Frame"],
        [
            [
                str(crystal["crystal"]),
                type_text(crystal),
                *(measured(crystal, name, unit) for unit in units for name in "ab"),
                measured(crystal, angle, "deg"),
                f"{crystal['orientation_deg']:z.2f}",
                "{:z.3f} + {:.3f}i".format(*crystal["rho"]),
                f"{crystal['frame_share']:.0%}",
            ]
            for crystal in record["crystals"]
        ],
    )


def layer_table(record: Record) -> Table:
    return Table(
        [
            *("Layer", "Crystal", "Site in the cell", "Brightness", "Significance", "Explains"),
            *("Occupancy", "Sites", "Vacant", "Dim", "Overlapped", "Unclear"),
        ],
        [
            [
                str(layer["layer"]),
                str(layer["crystal"]),
                "({:z.3f}, {:z.3f})".format(*layer["site"]),
                _optional("{:.2f}", layer["relative_brightness"]),
                _optional("{:,.0f} σ", layer["significance"]),
                _optional("{:.1%}", layer["explained"]),
                _optional("{:.1%}", layer["occupancy"]),
                *(
                    f"{layer[name]:,}"
                    for name in ("sites", "vacancies", "dim", "overlapped", "unclear")
                ),
            ]
            for layer in record["layers"]
        ],
    )


def relation_table(record: Record) -> Table:
    def moire(relation: Record) -> list[str]:
        period = length(relation, "moire_period", record)
        if period is None:
            return [NOTHING] * 2
        stripes = " (stripes)" if relation["moire_pattern"] == "stripes" else ""
        return [figure(period) + stripes, f"{relation['moire_direction_deg']:.1f}"]

    stacked = any(each["arrangement"] == "stacked" for each in record["relations"])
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
            for relation in record["relations"]
        ],
    )


def cautions(record: Record, unassigned: int) -> list[str]:
    """What a reader should know before quoting the figures."""
    layers = record["layers"]
    found = list(record["notes"])
    if record["capped"]:
        found.append(
            f"The search stopped at its limit of {counted(record['rounds'], 'round')} with signal "
            "left. Raise max_rounds to look for more."
        )
    weak = [
        str(layer["layer"])
        for layer in layers
        if layer["significance"] is not None and layer["significance"] < _MARGINAL_SIGNIFICANCE
    ]
    if weak:
        subject = f"Layer {weak[0]} is" if len(weak) == 1 else f"Layers {', '.join(weak)} are"
        found.append(f"{subject} marginal, at under {_MARGINAL_SIGNIFICANCE} σ.")
    found += [
        f"Only {layer['occupancy']:.0%} of layer {layer['layer']}'s sites are filled: check that "
        "it is a lattice of particles."
        for layer in layers
        if layer["occupancy"] is not None and layer["occupancy"] < _SPARSE_OCCUPANCY
    ]
    sites = sum(layer["sites"] for layer in layers)
    for name, cause in (
        ("overlapped", "overlap a site of another layer too closely to be judged or placed alone"),
        ("unclear", "are too noisy to be called filled or vacant"),
    ):
        if (count := sum(layer[name] for layer in layers)) > _NOTABLE_SHARE * sites:
            found.append(f"{count / sites:.0%} of the sites {cause}.")
    if layers and unassigned > _NOTABLE_SHARE * (sites + unassigned):
        found.append(
            f"{unassigned:,} particles belong to no layer: part of the image is disordered, or a "
            "lattice was missed."
        )
    if layers and best_unit(record) not in ("px", "nm"):
        found.append(
            "This is a diffraction pattern: the cell is the reciprocal lattice's, and a vacant "
            "site is a weak reflection."
        )

    def greatest(name: str) -> float:
        return max((relation[name] or 0 for relation in record["relations"]), default=0)

    if (heterostrain := greatest("heterostrain_percent")) > _SUSPECT_HETEROSTRAIN:
        found.append(
            f"Two cells differ in shape by {heterostrain:.0f}%. Unless they are different "
            "materials, that is scan distortion more than heterostrain."
        )
    if greatest("moire_period_px") > max(record["width_px"], record["height_px"]):
        found.append(
            "The moiré period is longer than the frame: it follows from the lattices and is not "
            "seen. Crystals so alike may also be twins in one sheet."
        )
    return found


def _optional(template: str, value: Any) -> str:
    return NOTHING if value is None else template.format(value)
