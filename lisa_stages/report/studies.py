"""The sections of a sample's page on its moirés, waves, polar domains and grains."""

from __future__ import annotations

from dataclasses import dataclass, field

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.studies import figures_that_apply, q_text
from lisa_stages.analysis.record.wording import figure, length, with_error
from lisa_stages.analysis.units import best_unit
from lisa_stages.report.drawing import Panel
from lisa_stages.report.findings import NOTHING
from lisa_stages.report.panels import Gallery
from lisa_stages.report.story import Table
from lisa_stages.report.study_panels import domain_panels, moire_panels, wave_panels


@dataclass(frozen=True)
class Section:
    title: str
    tables: list[Table]
    hint: str
    panels: list[Panel] = field(default_factory=list)


def study_sections(gallery: Gallery) -> list[Section]:
    return [_SECTIONS[name](gallery) for name in figures_that_apply(gallery.record)]


def _measured(entry: Record, name: str, unit: str) -> str:
    value = entry[f"{name}_{unit}"]
    return NOTHING if value is None else with_error(value, entry[f"{name}_se_{unit}"])


def _moires(gallery: Gallery) -> Section:
    record, panels = gallery.record, moire_panels(gallery)
    rows = [
        [
            str(crystal["crystal"]),
            _measured(m, "twist", "deg"),
            _measured(m, "heterostrain", "percent"),
        ]
        for crystal in record["crystals"]
        if (m := crystal["moire"])
    ]
    if rows:
        hint = (
            "The atoms are not resolved, so these follow from the moiré's cell and moire_of. One "
            "sheet is taken to be stretched along one axis. The maps are the first moiré's."
        )
        columns = ["Crystal", "Twist (°)", "Heterostrain (%)"]
        return Section("Moiré", [Table(columns, rows)], hint, panels)
    rows = [
        [
            "{} and {}".format(*each["crystals"]),
            each["alignment"] or NOTHING,
            f"{each['motif_twist_deg']:.2f}" if each["alignment"] else NOTHING,
            ", ".join(f"{name} {share:.0%}" for name, share in each["stacking_shares"].items()),
        ]
        for each in record["relations"]
        if each["stacking_shares"]
    ]
    hint = (
        "Each place takes the name of the nearest stacking of high symmetry, and SP is the saddle "
        "between two. Sheets are parallel or antiparallel only if a half turn changes their motif. "
        "The maps are the first pair's."
    )
    columns = ["Crystals", "Sheets", "Twist of the motifs (°)", "Stackings"]
    return Section("Moiré", [Table(columns, rows)], hint, panels)


def _waves(gallery: Gallery) -> Section:
    record = gallery.record
    rows = [
        [
            str(wave["crystal"]),
            *map(with_error, wave["q"], wave["q_se"]),
            {True: q_text(wave), False: "no", None: "unsure"}[wave["commensurate"]],
            figure(length(wave, "period", record) or 0),
            NOTHING if wave["amplitude"] is None else f"{wave['amplitude']:.3g}",
            f"{wave['significance']:.0f} σ",
        ]
        for wave in record["waves"]
    ]
    period = f"Period ({best_unit(record)})"
    columns = ["Crystal", "h", "k", "Commensurate", period, "Amplitude", "Significance"]
    hint = (
        "q = (h, k) is in the reciprocal lattice units of the atoms' own cell. The phase is taken "
        "against the atoms, so drift is not in it, and it is grey where the wave is lost in noise."
    )
    hint += "".join(
        f" Crystal {each['crystal']} is this wave's crests, and has no atoms."
        for each in record["crystals"]
        if each["wave_of"] is not None
    )
    return Section("Density waves", [Table(columns, rows)], hint, wave_panels(gallery))


def _domains(gallery: Gallery) -> Section:
    record = gallery.record
    unit, small = best_unit(record), "pm" if record["calibration"] else "px"
    domains = Table(
        ["Domain", "Sites", f"Area ({unit}²)", f"Offset ({small})", "Direction (°)"],
        [
            [
                str(each["domain"]),
                f"{each['sites']:,}",
                figure(each[f"area_{unit}2"], 3),
                _measured(each, "offset", small),
                f"{each['direction_deg']:.0f}",
            ]
            for each in record["polar_domains"]
        ],
    )
    walls = Table(
        ["Wall between", "Angle (°)", f"Width ({unit})", f"Length ({unit})"],
        [
            [
                f"{each['domain_1']} and {each['domain_2']}",
                f"{each['angle_deg']:.0f}",
                _measured(each, "width", unit),
                figure(each[f"length_{unit}"], 3),
            ]
            for each in record["polar_walls"]
        ],
    )
    hint = "A wall's width is 2δ in tanh(distance / δ). An inclined wall looks wider than it is."
    return Section(
        "Polar domains", [domains, walls], hint if walls.rows else "", domain_panels(gallery)
    )


def _grains(gallery: Gallery) -> Section:
    """The page has a map of them already."""
    record = gallery.record
    unit = best_unit(record)
    rows = [
        [
            str(each["crystal"]),
            "({:.0f}, {:.0f})".format(*each["centroid"]),
            "≥ " * each["cut_by_frame"] + _measured(each, "diameter", unit),
            figure(each[f"area_{unit}2"], 3),
            ", ".join(map(figure, each[f"spacings_{unit}"])),
        ]
        for each in record["crystals"]
        if each["centroid"]
    ]
    columns = ["Crystal", "Middle (px)", f"Diameter ({unit})", f"Area ({unit}²)"]
    hint = "The diameter is that of a disc of the same area; ≥ marks a crystal that the frame cuts."
    return Section("Sizes", [Table([*columns, f"Plane spacings ({unit})"], rows)], hint)


_SECTIONS = {"moire": _moires, "waves": _waves, "polar_domains": _domains, "grains": _grains}
