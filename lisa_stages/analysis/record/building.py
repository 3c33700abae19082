"""From an image's survey to its record."""

from __future__ import annotations

from dataclasses import asdict

import xarray as xr

from lisa_stages.analysis.dislocations.cores import describe_dislocations
from lisa_stages.analysis.lattices.cells import describe_cell
from lisa_stages.analysis.lattices.relations import describe_relations
from lisa_stages.analysis.record import NO_LATTICE, OK, Record, blank_record, plain
from lisa_stages.analysis.record.cautions import cautions
from lisa_stages.analysis.record.layers import FoundLayer
from lisa_stages.analysis.record.summary import summary
from lisa_stages.analysis.studies import Studies
from lisa_stages.analysis.survey import Survey
from lisa_stages.analysis.verdict import listed, verdict
from lisa_stages.published.energy import variational_energy
from lisa_stages.stages.account.table import Account


def build_record(
    studies: Studies,
    layers: list[FoundLayer],
    account: Account,
    preprocessed: xr.Dataset,
    final: xr.Dataset,
) -> Record:
    """All but the sample's name."""
    survey = studies.survey
    source, calibration, crystals = preprocessed.attrs, survey.calibration, survey.crystals
    record = blank_record("") | plain(
        {
            "status": OK if crystals else NO_LATTICE,
            "layers": [vars(layer) for layer in layers],
            "crystals": [_describe_crystal(survey, layers, n) for n in range(len(crystals))],
            "relations": describe_relations(
                crystals,
                survey.layout.contacts,
                calibration,
                survey.diffraction,
                survey.twist_scatter,
            ),
            "dislocations": describe_dislocations(
                survey.dislocations, survey.layout.sheets, calibration
            ),
            "width_px": source["input_width"],
            "height_px": source["input_height"],
            "calibration": calibration and asdict(calibration),
            "time_s": source.get("time_s"),
            "polarity": source.get("polarity"),
            "diffraction": survey.diffraction,
            "rounds": final.attrs["round"],
            "capped": bool(final.attrs["capped"]),
            "stop_reason": final.attrs["reason"],
            **variational_energy(preprocessed, survey.found)._asdict(),
            "notes": listed(preprocessed, "notes") + listed(final, "notes"),
        }
    )
    record = studies.added_to(record)
    record |= verdict(record, survey, account, preprocessed, final)
    return record | {"summary": summary(record), "cautions": cautions(record, survey.cautions)}


def _describe_crystal(survey: Survey, layers: list[FoundLayer], number: int) -> Record:
    own = [layer for layer in layers if layer.crystal == number]
    return {
        "crystal": number,
        "layers": [layer.layer for layer in own],
        **describe_cell(survey.crystals[number], survey.calibration),
        "sites": [
            {"position": layer.site, "relative_brightness": layer.relative_brightness}
            for layer in own
        ],
        "plane_group": survey.plane_group(number),
        "frame_share": survey.layout.shares[number],
        "sheet": survey.layout.sheets[number],
        "phases": [],
    }
