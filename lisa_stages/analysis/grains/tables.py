"""An image's grains, and every pair of them, as tables."""

from __future__ import annotations

from itertools import combinations
from typing import TYPE_CHECKING

import pandas as pd

from lisa_stages.analysis.lattices.relations import describe_relations
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.studies import grain_columns
from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey

APART = "apart"


def grain_table(record: Record) -> pd.DataFrame:
    """A row for each crystal of atoms."""
    if not record["crystals"]:
        raise LisaError("the image has no lattice, so it has no grains")
    plain = ("crystal", "orientation_", "area_", "diameter_", "cut_by_frame")
    return pd.DataFrame(
        {name: value for name, value in crystal.items() if name.startswith(plain)}
        | grain_columns(crystal)
        for crystal in record["crystals"]
        if crystal.get("wave_of") is None
    )


def misorientation_table(survey: Survey, numbers: list[int]) -> pd.DataFrame:
    """A row for every two of these crystals, whether they touch or not."""
    if len(numbers) < 2:
        raise LisaError(f"a misorientation needs two crystals, and the image has {len(numbers)}")
    pairs = {pair: survey.layout.contacts.get(pair, APART) for pair in combinations(numbers, 2)}
    return pd.DataFrame(
        {
            "crystal_1": each["crystals"][0],
            "crystal_2": each["crystals"][1],
            "arrangement": each["arrangement"],
            "misorientation_deg": each["twist_deg"],
            "misorientation_se_deg": each["twist_se_deg"],
            "mismatch_percent": each["mismatch_percent"],
        }
        for each in describe_relations(
            survey.crystals, pairs, survey.calibration, survey.diffraction, survey.twist_scatter
        )
    )
