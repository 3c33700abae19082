"""What a record says of waves, moirés and polar domains, in words."""

from __future__ import annotations

import cmath
import math
from collections.abc import Mapping
from typing import Any

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.wording import cell_text, counted, figure, length, with_error
from lisa_stages.analysis.units import best_unit

_DIRECTIONS = {1: "one direction", 2: "two directions", 3: "three directions"}
# So many moirés are named in the summary, and so many domains and walls are printed.
_MOST_NAMED, _MOST_PRINTED = 2, 8
# A crystal on less of the frame than this has a size of its own.
_GRAIN = 0.85
# Heterostrain is the length of a vector, so noise alone gives it up to so many standard errors.
_SIGNIFICANT = 4
# A lone wave within so many degrees of a row of atoms or reflections belongs to the crystal.
_ALONG_DEG = 3


def figures_that_apply(record: Record) -> list[str]:
    """The studies that need no choice from the user, and have something to show."""
    crystals, relations = record["crystals"], record["relations"]
    applies = {
        "moire": any(
            each.get("moire") or each.get("stacking_shares") for each in crystals + relations
        ),
        "waves": record.get("waves"),
        "polar_domains": record.get("polar_domains"),
        "grains": any(each.get("centroid") and each["frame_share"] < _GRAIN for each in crystals),
    }
    return [name for name, found in applies.items() if found]


def grain_columns(crystal: Mapping[str, Any]) -> Record:
    """The lists in a crystal's record of its size, as one number a column."""
    x, y = crystal.get("centroid") or (None, None)
    return {"centroid_x_px": x, "centroid_y_px": y} | {
        name.replace("spacings", f"spacing_{rank}"): value
        for name, values in crystal.items()
        if name.startswith("spacings_")
        for rank, value in enumerate(values or [], 1)
    }


def wave_clauses(record: Record) -> list[str]:
    """For the summary."""
    clauses = []
    if waves := record.get("waves"):
        first = waves[0]
        kind = {True: "a commensurate", False: "an incommensurate", None: "a"}
        kinds = {each["commensurate"] for each in waves}
        text = f"{kind[kinds.pop() if len(kinds) == 1 else None]} wave"
        directions = _DIRECTIONS.get(len(waves), counted(len(waves), "direction"))
        period = f"{figure(length(first, 'period', record) or 0, 3)} {best_unit(record)}"
        clauses.append(f"{text} in {directions}, with q = {q_text(first)} and a period of {period}")
    return clauses


def moire_clauses(record: Record) -> list[str]:
    """With `moire_of`, what the lattices are moirés of. Their own turns and sites say little."""
    clauses = [
        f"a moiré (cell {cell_text(crystal, record)}) of sheets twisted by "
        f"{moire['twist_deg']:.2f}°, with {moire['heterostrain_percent']:.2f}% heterostrain"
        for crystal in record["crystals"]
        if (moire := crystal.get("moire"))
    ]
    if len(clauses) > _MOST_NAMED:
        twists = [each["moire"]["twist_deg"] for each in record["crystals"] if each["moire"]]
        return [
            f"{len(twists)} moirés of sheets twisted by {min(twists):.2f}° to {max(twists):.2f}°"
        ]
    return [first[0].upper() + first[1:] for first in clauses[:1]] + clauses[1:]


def q_text(wave: Record) -> str:
    """Such as `(1/3, 0)` or `(0.321, −0.001)`."""

    def fraction(index: float) -> str:
        top = round(index * wave["order"])
        common = math.gcd(top, wave["order"])
        return f"{top // common}/{wave['order'] // common}" if top else "0"

    parts = (fraction(each) if wave["order"] else f"{each:z.3f}" for each in wave["q"])
    return f"({', '.join(parts)})".replace("-", "−")


def stacking_text(relation: Mapping[str, Any]) -> str:
    """What follows a stacked pair's twist."""
    parts = []
    strain, error = relation["heterostrain_percent"], relation.get("heterostrain_se_percent")
    if relation.get("stacking_shares") and strain and error and strain > _SIGNIFICANT * error:
        parts.append(f"heterostrain {with_error(strain, error)}%")
    if relation.get("alignment"):
        parts.append(f"{relation['alignment']}, motifs turned {relation['motif_twist_deg']:.2f}°")
    if shares := relation.get("stacking_shares"):
        parts.append(" ".join(f"{name} {share:.0%}" for name, share in shares.items()))
    return "".join(f", {each}" for each in parts)


def study_lines(record: Record) -> list[str]:
    """For `print(result)`."""
    lines = [
        "wave on crystal {}: q = ({}, {}), {:.0f}σ".format(
            wave["crystal"],
            *map(with_error, wave["q"], wave["q_se"]),
            wave["significance"],
        )
        for wave in record.get("waves", [])
    ]
    lines += [
        f"crystal {crystal['crystal']} as a moiré: twist "
        f"{with_error(moire['twist_deg'], moire['twist_se_deg'])}°, heterostrain "
        f"{with_error(moire['heterostrain_percent'], moire['heterostrain_se_percent'])}%"
        for crystal in record["crystals"]
        if (moire := crystal.get("moire"))
    ]
    unit = "pm" if record["calibration"] else "px"
    lines += [
        f"polar domain {each['domain']}: {each['sites']:,} sites, offset "
        f"{with_error(each[f'offset_{unit}'], each[f'offset_se_{unit}'])} {unit} "
        f"towards {each['direction_deg']:.0f}°"
        for each in record.get("polar_domains", [])[:_MOST_PRINTED]
    ]
    return lines + [
        f"{each['angle_deg']:.0f}° wall between domains {each['domain_1']} and {each['domain_2']}: "
        f"{with_error(length(each, 'width', record) or 0, length(each, 'width_se', record))} "
        f"{best_unit(record)} wide"
        for each in record.get("polar_walls", [])[:_MOST_PRINTED]
    ]


def study_cautions(record: Record) -> list[str]:
    found = [
        f"Crystal {crystal['crystal']}'s moiré is longer than the cells of moire_of allow, so its "
        "twist is given as 0. The sheets may have stretched, or the pixel size be off."
        for crystal in record["crystals"]
        if crystal.get("moire") and crystal["moire"]["twist_deg"] == 0
    ]
    if len(record.get("polar_domains", [])) == 1:
        found.append(
            "The polar offsets make one domain. A tilt or aberrations shift all sites alike too, "
            "so check them on a part that is known not to be polar."
        )
    waves = record.get("waves", [])
    if len(waves) == 1 and not waves[0]["commensurate"] and not _runs_along_a_row(waves[0]):
        found.append(
            "The wave runs along no row of the crystal, so it may be vibration or electrical "
            "pickup. Those change with the scan's speed and direction, and a true wave does not."
        )
    return found


def _runs_along_a_row(wave: Record) -> bool:
    b1, b2, (h, k) = complex(*wave["b1"]), complex(*wave["b2"]), wave["q"]
    crest = k * b1 - h * b2
    angles = (math.degrees(cmath.phase(crest / row)) for row in (b1, b2, b1 + b2, b1 - b2))
    # Rows of reflections lie at right angles to rows of atoms.
    return any(abs((angle + 45) % 90 - 45) < _ALONG_DEG for angle in angles)
