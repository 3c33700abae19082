"""What a reader should know before quoting a phase."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace

from lisa_stages.analysis.phases import wording
from lisa_stages.analysis.phases.entries import Named, identify
from lisa_stages.analysis.phases.matching.ranking import Ranking, rank
from lisa_stages.analysis.phases.matching.view import View
from lisa_stages.analysis.phases.structures.phase import Phase
from lisa_stages.analysis.record import Record
from lisa_stages.settings.phases import Standard

# A careless calibration is off by up to this share. Beyond it, the phase is likelier to be wrong.
_WRONG_SIZE = 0.12
# So many look-alikes are named.
_NAMED = 4


def on_matches(
    record: Record,
    views: Sequence[View],
    phases: Sequence[Phase],
    rankings: Sequence[Ranking],
    named: Mapping[int, Named],
) -> list[str]:
    """Crystals of which the same is to be said share a sentence."""
    about: dict[str, list[str]] = {}
    for number, crystal in enumerate(record["crystals"]):
        if number in named:
            found = _on_match(crystal, named[number])
        else:
            found = _on_none(views[number], phases, rankings[number])
        for each in found:
            about.setdefault(each, []).append(str(number))
    said = [f"Crystal{'s' * bool(who[1:])} {', '.join(who)}: {what}" for what, who in about.items()]
    if named and not views[0].tolerance:
        said.append(
            "With no pixel size, phases are matched by shape, which all of one structure share. "
            "The size that a match implies holds only if the phase is known to be right."
        )
    return said


def on_standard(record: Record, standard: Standard) -> list[str]:
    if scan := record["scan"]:
        ratio = scan["pixel_size_nm"] / (scan["stated_pixel_size_nm"] or scan["pixel_size_nm"])
        far = (
            f"The standard gives {ratio:.2f} times the stated pixel size; check its phase and axis."
        )
        return [far] if abs(ratio - 1) > _WRONG_SIZE else []
    cause = "it is a diffraction pattern" if record["diffraction"] else "no crystal has its shape"
    return [f"The scan was not calibrated on {standard}: {cause}."]


def on_lender(record: Record, lender: Record) -> list[str]:
    if record.get("scan") or record["diffraction"]:
        return []
    return [f"The scan was not corrected, since {lender['sample']} gave no calibration."]


def _on_match(crystal: Record, named: Named) -> list[str]:
    best, found = crystal["phases"][0], []
    if others := [*map(wording.match_text, wording.look_alikes(crystal))]:
        more = f" and {len(others) - _NAMED} more" if others[_NAMED:] else ""
        rivals = ", ".join(others[:_NAMED]) + more
        found.append(f"the image cannot tell {wording.match_text(best)} from {rivals}.")
    if best["judged_by"] == "lengths":
        found.append("the phase fits by lengths and angles alone, so no column is named.")
    elif named.columns_could_swap():
        found.append("the columns' elements fit about as well in another order.")
    return found


def _on_none(view: View, phases: Sequence[Phase], ranking: Ranking) -> list[str]:
    if ranking.refused:
        return [
            f"{wording.match_text(identify(ranking.refused[0]))} has the right lengths and the "
            "wrong columns. If this is not Z contrast, set match_by=lengths."
        ]
    if view.tolerance and (near := rank(replace(view, tolerance=_WRONG_SIZE), phases).matches):
        change = near[0].zone.scale - 1
        if abs(change) > view.tolerance:
            return [
                f"{wording.match_text(identify(near[0]))} would fit if the pixel size were "
                f"{abs(change):.0%} {'larger' if change > 0 else 'smaller'}."
            ]
    return []
