"""The step that adds phases to a finished record. It needs only that and the cells' signatures."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.phases import remarks, wording
from lisa_stages.analysis.phases.entries import Named
from lisa_stages.analysis.phases.indexing import Indexing
from lisa_stages.analysis.phases.matching.ranking import Ranking, rank, with_one_scale
from lisa_stages.analysis.phases.matching.signature import Signature
from lisa_stages.analysis.phases.matching.view import View, dual
from lisa_stages.analysis.phases.matching.zones import Zone, flat_basis
from lisa_stages.analysis.phases.orientation import relationship
from lisa_stages.analysis.phases.scan import (
    basis_of,
    borrowed_scan,
    corrected_cell,
    measure_scan,
    to_specimen,
)
from lisa_stages.analysis.phases.structures.phase import Phase
from lisa_stages.analysis.record import Record, plain
from lisa_stages.settings import Settings
from lisa_stages.settings.phases import Standard, parse_standard

Signatures = Sequence[Signature | None]

# The share by which a pixel size may be off: one that was typed or measured, and a file's, which
# is the nominal one of its magnification and is 3 to 5% off in public images of known crystals.
_OWN_SIZE, _NOMINAL_SIZE = 0.03, 0.06


def name_phases(
    record: Record,
    signatures: Signatures,
    phases: Sequence[Phase],
    settings: Settings,
    lender: Record | None = None,
) -> Record:
    """A copy of the record with its phases. `lender` is the record that `calibrate_from` names."""
    record = plain(record)
    crystals = record["crystals"]
    if not crystals:
        return record
    usable = signatures if settings.match_by == "auto" else [None] * len(crystals)
    said: list[str] = []
    rankings: dict[int, Ranking] = {}
    if settings.standard:
        standard = parse_standard(settings.standard)
        record["scan"], rankings = _from_standard(record, usable, phases, standard)
        said += remarks.on_standard(record, standard)
    elif lender:
        if lender.get("scan") and not record["diffraction"]:
            record["scan"] = plain(borrowed_scan(lender["scan"], record["calibration"]))
        said += remarks.on_lender(record, lender)
    if scan := record.get("scan"):
        for crystal in crystals:
            crystal["corrected_cell"] = corrected_cell(crystal, scan)
    if phases:
        tolerance = _OWN_SIZE if settings.pixel_size or scan else _NOMINAL_SIZE
        views = _views(record, usable, tolerance)
        said += _add_matches(record, views, phases, rankings)
    record["cautions"] += dict.fromkeys(said)
    return plain(record)


def _add_matches(
    record: Record, views: list[View], phases: Sequence[Phase], known: Mapping[int, Ranking]
) -> list[str]:
    """Fill in the record, and return the cautions."""
    rankings = [known.get(number) or rank(view, phases) for number, view in enumerate(views)]
    matches = [each.matches for each in rankings]
    if not views[0].tolerance:
        matches = with_one_scale(matches)
    named = {
        number: Named(record, number, views[number], found)
        for number, found in enumerate(matches)
        if found
    }
    for number, each in named.items():
        crystal = record["crystals"][number]
        crystal |= each.crystal_fields()
        for layer, elements in zip(crystal["layers"], each.elements, strict=True):
            record["layers"][layer]["elements"] = elements
    for core in record["dislocations"]:
        if core["crystal"] in named:
            core["burgers_uvw"] = named[core["crystal"]].indexing.direction(core["burgers_indices"])
    for relation in record["relations"]:
        if set(relation["crystals"]) <= named.keys():
            pair = ((views[n], named[n].indexing) for n in relation["crystals"])
            relation["orientation_relationship"] = relationship(*pair)
    record["phases_tried"] = len({(phase.name, phase.block) for phase in phases})
    record["summary"] += f" {wording.phases_sentence(record['crystals'])}"
    return remarks.on_matches(record, views, phases, rankings, named)


def _from_standard(
    record: Record, signatures: Signatures, phases: Sequence[Phase], standard: Standard
) -> tuple[dict[str, Any] | None, dict[int, Ranking]]:
    """The scan by the largest crystal that can be the standard, whatever the calibration says."""

    def is_it(zone: Zone) -> bool:
        return Indexing.of(zone).is_along(standard.axis)

    own, crystals = [each for each in phases if each.name == standard.name], record["crystals"]
    views = _views(record, signatures, None) if not record["diffraction"] else []
    for number in sorted(range(len(views)), key=lambda n: -crystals[n]["frame_share"]):
        matches, refused = rank(views[number], own, is_it)
        if found := matches or refused:
            stated = record["calibration"]
            scan = {
                "standard": f"{standard.name} {wording.indices_text(standard.axis)}",
                "sample": record["sample"],
                "crystal": number,
                **measure_scan(crystals[number], flat_basis(found[0].zone.vectors)),
                "stated_pixel_size_nm": stated and np.sqrt(stated["x"] * stated["y"]),
            }
            # Its view will be in nm, and in the bulk's own shape.
            exact = replace(found[0].zone, scale=1.0, distortion=0.0)
            return plain(scan), {number: Ranking([replace(found[0], zone=exact)], [])}
    return None, {}


def _views(record: Record, signatures: Signatures, tolerance: float | None) -> list[View]:
    calibration, real = record["calibration"], not record["diffraction"]
    if scan := record.get("scan"):
        physical = to_specimen(scan)
    else:
        sides = calibration or {"x": 1, "y": 1, "unit": "px"}
        physical = LinearMap.between(1, 1j, sides["x"], 1j * sides["y"])
        # An angle gives no length without the beam's energy.
        tolerance = tolerance if sides["unit"] == ("nm" if real else "1/nm") else None
    return [
        View(
            physical(basis_of(crystal)) if real else dual(physical(basis_of(crystal))),
            tolerance,
            max((crystal[f"{side}_se_px"] or 0) / crystal[f"{side}_px"] for side in "ab"),
            signature,
            np.array([site["position"] for site in crystal["sites"]]),
            record["layers"][crystal["layers"][0]]["width_px"] * np.sqrt(physical.determinant),
        )
        for crystal, signature in zip(record["crystals"], signatures, strict=True)
    ]
