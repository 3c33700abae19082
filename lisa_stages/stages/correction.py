"""Lower the answer's energy: add the best candidates, and revise all that they touch."""

from __future__ import annotations

import json
import re
from dataclasses import asdict, replace
from typing import TYPE_CHECKING

import xarray as xr

from lisa_stages.common.calibration import stored_calibration
from lisa_stages.settings.rough_cell import cell_angle, cell_in_pixels
from lisa_stages.stages.fit.regions import outlined
from lisa_stages.stages.model import storage
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import EMPTY
from lisa_stages.stages.search.descent import describe
from lisa_stages.stages.search.review import Review, review, review_spots
from lisa_stages.stages.search.schedule import search_round, try_cell
from lisa_stages.stages.search.spotted import Reading, as_pattern, read_spots
from lisa_stages.stages.signal.remainder import remainder
from lisa_stages.stages.told.answer import reported_sites, told_answer

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def correction(
    preprocessed: xr.Dataset, previous: xr.Dataset, candidates: xr.Dataset, settings: Settings
) -> xr.Dataset:
    if settings.lattices or settings.like:
        return told_answer(preprocessed, candidates, settings)
    frame = SearchedFrame.of(preprocessed)
    hinted = _with_cell(frame, preprocessed, settings)
    spots_first = not previous.attrs["round"] and (frame.diffraction or frame.spotty)
    reading = read_spots(hinted) if spots_first else None
    if reading and (frame.diffraction or reading.is_sparse(frame)):
        return _from_spots(reading, hinted, candidates, settings)
    residual = Residual(remainder(previous), frame.valid, frame.grid)
    start = Answer(
        frame, residual, storage.from_dataset(previous), previous.attrs.get("opacity", 0.0)
    )
    descent = search_round(start, candidates)
    if settings.cell and descent.converged:
        try_cell(descent, hinted)
    answer = descent.answer
    # Grey levels take spots of very unequal height for empty sites.
    failed = not answer.patterns or descent.main_rival == EMPTY
    if (
        failed
        and not start.patterns
        and (reading := reading if spots_first else read_spots(hinted))
    ):
        return _from_spots(reading, hinted, candidates, settings)

    accepted = len([each for each in answer.crystals if each not in start.patterns])
    # An answer that stands keeps its numbers, though storing may have changed who is stronger.
    crystals = answer.crystals if accepted else sorted(answer.crystals, key=start.patterns.index)
    if accepted or not start.patterns:
        cells = [
            (outlined(each, answer.near[each]), reported_sites(each, frame, settings))
            for each in crystals
        ]
        found = storage.to_dataset(cells, frame.grid)
    else:
        found = previous.drop_vars(["residual", "x", "y"])
    # A round that had no move to try leaves the last one's verdict as it stands.
    idle = bool(start.patterns) and not descent.log and not settings.cell
    remarks = Review() if idle else review(descent, crystals)
    if answer.patterns:
        remarks.doubts.extend(json.loads(preprocessed.attrs["doubts"]))
    found.attrs = {
        "round": candidates.attrs["round"],
        "changes": json.dumps(descent.log, ensure_ascii=False),
        "certain_peaks": candidates.attrs["certain_peaks"],
        "accepted": accepted,
        "opacity": answer.opacity if accepted else start.opacity,
        "converged": int(descent.converged),
        "energy": previous.attrs["energy"] if idle else answer.energy,
        "rival": descent.main_rival,
        **_remarks(remarks, previous, bool(accepted)),
    }
    return found


def _with_cell(frame: SearchedFrame, preprocessed: xr.Dataset, settings: Settings) -> SearchedFrame:
    if not settings.cell:
        return frame
    shorter, longer = cell_in_pixels(settings.cell, stored_calibration(preprocessed))
    return replace(frame, cell=(shorter, longer or shorter), cell_angle=cell_angle(settings.cell))


def _from_spots(
    reading: Reading, frame: SearchedFrame, candidates: xr.Dataset, settings: Settings
) -> xr.Dataset:
    patterns = [as_pattern(each, reading.spots, frame) for each in reading.lattices]
    cells = [(each, reported_sites(each, frame, settings)) for each in patterns]
    found, count = storage.to_dataset(cells, frame.grid), len(reading.spots.height)
    changes = [
        f"{describe(each.lattice)} is kept, with {len(each.spots)} of the {count} spots."
        for each in reading.lattices
    ]
    found.attrs = {
        "round": candidates.attrs["round"],
        "changes": json.dumps(changes, ensure_ascii=False),
        "certain_peaks": candidates.attrs["certain_peaks"],
        "accepted": len(cells),
        "opacity": 0.0,
        "converged": 1,
        "energy": 1 - reading.held,
        "rival": "",
        "spots": count,
        "reason": f"The lattices hold {count - len(reading.left)} of the image's {count} spots.",
        **{name: json.dumps(own) for name, own in asdict(review_spots(reading, frame)).items()},
    }
    return found


def _remarks(found: Review, previous: xr.Dataset, changed: bool) -> dict[str, str]:
    """The close calls of the round that made the answer hold for as long as it stands."""
    remarks = {}
    for name, own in asdict(found).items():
        stands = previous.attrs["round"] and not changed
        earlier = json.loads(previous.attrs[name]) if stands else []
        new = [each for each in own if _gist(each) not in map(_gist, earlier)]
        remarks[name] = json.dumps(earlier + new, ensure_ascii=False)
    return remarks


def _gist(remark: object) -> str:
    """Storing moves last digits, and which crystals are marginal. That makes no second remark."""
    return re.sub(r"-?\d+\.\d+|^Crystals? [\d, ]+", "", str(remark))
