"""Whether to stand behind an answer: the doubts of the search, the residual and the record."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import xarray as xr

from lisa_stages.analysis.peaks.leftovers import are_left, leftover_objections
from lisa_stages.analysis.peaks.splitting import SPLIT, is_split
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.doubts import (
    ran_out,
    weak_arrangement,
    weak_layers,
    without_lattice,
)
from lisa_stages.analysis.record.summary import WHOLE_FRAME
from lisa_stages.analysis.record.told import told_crystals, told_doubts
from lisa_stages.analysis.survey import Survey
from lisa_stages.stages.account.table import Account, Source
from lisa_stages.stages.signal.grid import Grid


def listed(dataset: xr.Dataset, name: str) -> list[Any]:
    """What a stage had to say. The published method and older stores say less."""
    return list(json.loads(dataset.attrs.get(name, "[]")))


def verdict(
    record: Record, survey: Survey, account: Account, preprocessed: xr.Dataset, final: xr.Dataset
) -> Record:
    """The record's told parts, `unexplained_share`, `doubts` and `alternatives`."""
    record = record | {"told": json.loads(preprocessed.attrs.get("told", "{}"))}
    borne_out, too_large = (
        np.asarray(final.get(it, ())) for it in ("borne_out", "times_too_large")
    )
    record["crystals"] = told_crystals(record, borne_out.tolist())
    lattices = [crystal.lattice for crystal in survey.found]
    objections = leftover_objections(account, lattices, Grid.of(preprocessed))
    room_for_more = are_left(account) or sum(survey.layout.shares) < WHOLE_FRAME
    lone = len(lattices) == 1 and survey.layout.shares[0] > WHOLE_FRAME and not survey.diffraction
    doubts = [
        *told_doubts(record, too_large.tolist()),
        *([ran_out(record)] if record["capped"] and room_for_more else []),
        *listed(final, "doubts"),
        *(each.doubt for each in objections if each.doubt),
        *([SPLIT] if lone and is_split(survey.frame, account) else []),
        *weak_layers(record),
        *weak_arrangement(record),
    ]
    offered = [
        *listed(final, "alternatives"),
        *(
            {"reading": each.reading, "setting": each.setting}
            for each in objections
            if each.reading
        ),
        *listed(preprocessed, "alternatives"),
    ]
    alternatives: dict[object, Record] = {}
    for each in offered:
        alternatives.setdefault(each["setting"] or each["reading"], each)
    return {
        "told": record["told"],
        "crystals": record["crystals"],
        "notes": record["notes"] + [without_lattice(record)] * (not record["crystals"]),
        "unexplained_share": account.share(Source.UNEXPLAINED),
        "doubts": doubts,
        "alternatives": list(alternatives.values()),
    }
