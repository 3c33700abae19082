"""A whole record in words: in one sentence, or in a few lines."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from lisa_stages.analysis.phases.wording import identity, scan_text
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.studies import (
    moire_clauses,
    stacking_text,
    study_lines,
    wave_clauses,
)
from lisa_stages.analysis.record.wording import (
    alternatives,
    cell_text,
    counted,
    crests,
    dopants,
    figure,
    length,
    main_crystal,
    mostly_stacked,
    routine_cautions,
    sheet_relations,
    type_text,
    vacancies,
    with_error,
)
from lisa_stages.analysis.units import best_unit

# Cells whose lengths agree to this share are read out as one length.
_SAME_LENGTH = 0.005
# Grains whose areas agree to this share are read out as one material.
_SAME_AREA = 0.2
# A crystal that covers less of the frame than this is said to.
WHOLE_FRAME = 0.85
# A crystal is a sliver if it covers under this share of the frame. Slivers come last in a summary,
# unless together they are more than the second share of the largest crystal, as in a polycrystal.
_SLIVER, _ALL_SLIVERS = 0.05, 0.25


def summary(record: Record) -> str:
    """The answer in one sentence."""
    text = _answer(record)
    if told := {part for crystal in record["crystals"] for part in crystal.get("told", [])}:
        lead = "As told" if "lattice" in told else "With its sites as told"
        if any(crystal["borne_out"] is False for crystal in record["crystals"]):
            lead += ", but not borne out by the image"
        text = f"{lead}: {text[0].lower()}{text[1:]}"
    return f"{text[:-1]}; this is a diffraction pattern." if record.get("diffraction") else text


def _answer(record: Record) -> str:
    crystals = record["crystals"]
    if not crystals:
        reason = (record["stop_reason"] or "none was found").rstrip(".")
        if reason.lower().startswith("no lattice"):
            return f"N{reason[1:]}."
        return f"No lattice: {reason[0].lower()}{reason[1:]}."
    clauses = moire_clauses(record) or _arrangement(_without(record, crests(record)))
    clauses += wave_clauses(record)
    faults = {"vacant": vacancies(record), "dim": sum(each["dim"] for each in record["layers"])}
    if counts := [f"{count:,} {fault}" for fault, count in faults.items() if count]:
        sites = sum(layer["sites"] for layer in record["layers"])
        unjudged = sum(layer["overlapped"] + layer["unclear"] for layer in record["layers"])
        among = counted(sites - unjudged, "site") + (" that could be judged" if unjudged else "")
        clauses.append(f"{' and '.join(counts)} among {among}")
    marked = {"dopant": dopants(record), "dislocation": len(record.get("dislocations", []))}
    clauses += [counted(count, name) for name, count in marked.items() if count]
    if record["capped"]:
        clauses.append("the rounds ran out, so there may be more")
    return "; ".join(clauses) + "."


def _arrangement(record: Record) -> list[str]:
    """What covers the frame, and then the slivers."""
    shares = [crystal["frame_share"] for crystal in record["crystals"]]
    slivers = [number for number, share in enumerate(shares) if share < _SLIVER]
    covered = sum(shares[number] for number in slivers)
    if not slivers or covered > _ALL_SLIVERS * max(shares):
        text = _crystals(record)
        if sum(shares) < _SLIVER:
            return ["Most of the frame has no lattice", text[0].lower() + text[1:]]
        return [text]
    text = f"{counted(len(slivers), 'small crystal')} on {max(covered, 0.01):.0%} of the frame"
    pairs = [pair for pair in record["relations"] if set(pair["crystals"]) & set(slivers)]
    if len(slivers) == len(pairs) == 1:
        turned = "stacked and twisted" if pairs[0]["arrangement"] == "stacked" else "misoriented"
        text += f", {turned} by {pairs[0]['twist_deg']:.1f}°"
    return [_crystals(_without(record, slivers)), text]


def _without(record: Record, numbers: list[int]) -> Record:
    """The record's other crystals, numbered anew, and the relations among them."""
    kept = [number for number in range(len(record["crystals"])) if number not in numbers]
    relations = [
        pair | {"crystals": [kept.index(number) for number in pair["crystals"]]}
        for pair in record["relations"]
        if set(pair["crystals"]) <= set(kept)
    ]
    return record | {"crystals": [record["crystals"][n] for n in kept], "relations": relations}


def _crystals(record: Record) -> str:
    return _one_crystal(record) if len(record["crystals"]) == 1 else _several_crystals(record)


def _one_crystal(record: Record) -> str:
    (crystal,) = record["crystals"]
    text = f"One {type_text(crystal)} crystal ({_lengths(crystal, record)})"
    if len(crystal["layers"]) > 1:
        text += f" with {len(crystal['layers'])} sites a cell"
    if crystal["frame_share"] < WHOLE_FRAME:
        text += f", covering {crystal['frame_share']:.0%} of the frame"
    return text


def _several_crystals(record: Record) -> str:
    crystals, relations = record["crystals"], record["relations"]
    sheets = len({crystal["sheet"] for crystal in crystals})
    areas = [abs(complex(*each["beta"])) ** 2 * each["rho"][1] for each in crystals]
    one_material = max(areas) < (1 + _SAME_AREA) * min(areas)
    kinds = sorted(map(type_text, crystals), key=len)
    alike = all(kind.removeprefix("near-") == kinds[0].removeprefix("near-") for kind in kinds)
    adjective = f"{kinds[-1]} " if alike else ""
    if sheets == 1:
        text = f"{len(crystals)} {adjective}{'grains' if one_material else 'crystals'} side by side"
        if not relations:
            text = f"{len(crystals)} separate {adjective}crystals"
    elif sheets == len(crystals):
        text = f"{len(crystals)} stacked {adjective}crystals"
    else:
        usual = "stacked" if mostly_stacked(record) else "side by side"
        text = f"{len(crystals)} {adjective}crystals, mostly {usual}"
    if one_material:
        text += f" ({_lengths(_typical(record), record)})"
    twists = [relation["twist_deg"] for relation in relations]
    turned = "twisted" if mostly_stacked(record) else "misoriented"
    if len(twists) == 1:
        text += f", {turned} by {with_error(twists[0], relations[0].get('twist_se_deg'))}°"
        if period := length(relations[0], "moire_period", record):
            text += f", with a moiré period of {figure(period, 3)} {best_unit(record)}"
    elif twists:
        ends = dict.fromkeys(f"{twist:.1f}°" for twist in (min(twists), max(twists)))
        text += f", {turned} by {' to '.join(ends)}"
    return text


def _typical(record: Record) -> Mapping[str, Any]:
    """The crystal whose cell most others share. The largest may be two grains taken for one."""

    def apart(one: Mapping[str, Any]) -> float:
        sides = ("a_px", "b_px")
        return sum(abs(one[side] - each[side]) for each in record["crystals"] for side in sides)

    few = len(record["crystals"]) < 3
    return (main_crystal(record) or {}) if few else min(record["crystals"], key=apart)


def _lengths(crystal: Mapping[str, Any], record: Record) -> str:
    a, b = (length(crystal, name, record) or 0 for name in "ab")
    if abs(b / a - 1) < _SAME_LENGTH:
        return f"a = {figure((a + b) / 2)} {best_unit(record)}"
    return f"cell {figure(a)} × {figure(b)} {best_unit(record)}"


def describe(record: Record) -> str:
    """The summary, then a line for each crystal, layer, pair, dislocation and remark."""
    lines = [f"{record['sample']}: {record['summary']}"]
    for crystal in record["crystals"]:
        if (host := crystal.get("wave_of")) is not None:
            lines.append(f"  crystal {crystal['crystal']}: the crests of crystal {host}'s wave")
            continue
        lines.append(
            f"  crystal {crystal['crystal']}: {type_text(crystal)}, {cell_text(crystal, record)}, "
            f"turned {crystal['orientation_deg']:z.2f}°, {crystal['frame_share']:.0%} of the frame"
            + (f", plane group {group}" if (group := crystal.get("plane_group")) else "")
            + (f", {phase}" if (phase := identity(crystal)) else "")
        )
        lines += [f"    {_layer_line(record['layers'][number])}" for number in crystal["layers"]]
    lines += [f"  {_relation_line(relation, record)}" for relation in sheet_relations(record)]
    lines += [f"  {line}" for line in study_lines(record)]
    lines += [f"  {_dislocation_line(each)}" for each in record.get("dislocations", [])]
    lines += [f"  scan: {scan_text(scan)}"] if (scan := record.get("scan")) else []
    lines += [f"  note: {note}" for note in record["notes"]]
    lines += [f"  doubt: {doubt}" for doubt in record.get("doubts", [])]
    lines += [f"  caution: {caution}" for caution in routine_cautions(record)]
    return "\n".join(lines + [f"  alternative: {each}" for each in alternatives(record)])


def _layer_line(layer: Mapping[str, Any]) -> str:
    parts = [
        "layer {}: site ({:z.2f}, {:z.2f})".format(layer["layer"], *layer["site"]),
        *(["+".join(layer["elements"])] if layer.get("elements") else []),
        *(
            template.format(layer[name])
            for name, template in [
                ("relative_brightness", "brightness {:.2f}"),
                ("significance", "{:.0f}σ"),
                ("explained", "explains {:.0%}"),
                ("occupancy", "occupancy {:.1%}"),
            ]
            if layer[name] is not None
        ),
    ]
    return ", ".join(parts)


def _dislocation_line(entry: Mapping[str, Any]) -> str:
    return "dislocation in crystal {} at ({:.0f}, {:.0f}) px, Burgers vector [{} {}]".format(
        entry["crystal"], *entry["position"], *entry["burgers_indices"]
    )


def _relation_line(relation: Mapping[str, Any], record: Record) -> str:
    stacked = relation["arrangement"] == "stacked"
    text = "crystals {} and {}: ".format(*relation["crystals"])
    text += "stacked, twist " if stacked else "side by side, misorientation "
    text += f"{relation['twist_deg']:.3f}°, mismatch {relation['mismatch_percent']:+z.2f}%"
    if period := length(relation, "moire_period", record):
        text += f", moiré period {figure(period)} {best_unit(record)}"
    return text + stacking_text(relation)
