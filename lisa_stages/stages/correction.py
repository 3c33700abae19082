"""Lower the answer's energy: add the best candidates, and revise all that they touch."""

from __future__ import annotations

import json
from dataclasses import asdict
from typing import TYPE_CHECKING

import xarray as xr

from lisa_stages.common.calibration import stored_calibration
from lisa_stages.settings.rough_cell import cell_angle, cell_in_pixels
from lisa_stages.stages.fit.regions import outlined
from lisa_stages.stages.model import storage
from lisa_stages.stages.model.frame import Frame
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.review import Review, review
from lisa_stages.stages.search.schedule import search_round, try_cell
from lisa_stages.stages.signal.remainder import remainder
from lisa_stages.stages.told.answer import reported_sites, told_answer

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def correction(
    preprocessed: xr.Dataset, previous: xr.Dataset, candidates: xr.Dataset, settings: Settings
) -> xr.Dataset:
    if settings.lattices or settings.like:
        return told_answer(preprocessed, candidates, settings)
    frame = Frame.of(preprocessed)
    residual = Residual(remainder(previous), frame.valid, frame.grid)
    start = Answer(
        frame, residual, tuple(storage.from_dataset(previous)), previous.attrs.get("opacity", 0.0)
    )
    descent = search_round(start, candidates)
    if settings.cell:
        shorter, longer = cell_in_pixels(settings.cell, stored_calibration(preprocessed))
        if descent.converged:
            try_cell(descent, (shorter, longer or shorter), cell_angle(settings.cell))
    answer = descent.answer

    accepted = len([each for each in answer.crystals if each not in start.patterns])
    if accepted or not start.patterns:
        cells = [
            (outlined(each, answer.others(each)), reported_sites(each, frame, settings))
            for each in answer.crystals
        ]
        found = storage.to_dataset(cells, frame.grid)
    else:
        found = previous.drop_vars(["residual", "x", "y"])
    # A round that had no move to try leaves the last one's verdict as it stands.
    idle = bool(start.patterns) and not descent.log and not settings.cell
    found.attrs = {
        "round": candidates.attrs["round"],
        "changes": json.dumps(descent.log, ensure_ascii=False),
        "certain_peaks": candidates.attrs["certain_peaks"],
        "accepted": accepted,
        "opacity": answer.opacity if accepted else start.opacity,
        "converged": int(descent.converged),
        "energy": previous.attrs["energy"] if idle else answer.energy,
        "rival": descent.main_rival,
        **_remarks(Review([], [], []) if idle else review(descent), previous, bool(accepted)),
    }
    return found


def _remarks(found: Review, previous: xr.Dataset, changed: bool) -> dict[str, str]:
    """The close calls of the round that made the answer hold for as long as it stands."""
    remarks = {}
    for name, own in asdict(found).items():
        earlier = (
            json.loads(previous.attrs[name]) if previous.attrs["round"] and not changed else []
        )
        remarks[name] = json.dumps(
            earlier + [e for e in own if e not in earlier], ensure_ascii=False
        )
    return remarks
