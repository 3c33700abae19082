"""A sample's settings as its stages take them: with its mask and its template, not their names."""

from __future__ import annotations

from functools import cache
from pathlib import Path

from lisa_stages.analysis.record import Record
from lisa_stages.errors import LisaError
from lisa_stages.io.provenance import checksum
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import ANALYSIS, PREPROCESS, Step
from lisa_stages.io.told import with_mask_read
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.jobs import check_key
from lisa_stages.settings import Settings
from lisa_stages.settings.template import following, template_of

_checksum = cache(checksum)  # many samples share a mask


def check_told(batch: Batch, step: Step) -> None:
    """End the job if a file is not the planned one, which is no fault of any sample's."""
    for name in batch.templates(step):
        _record(name)
    for member in batch.members if step == PREPROCESS else ():
        if member.mask and _checksum(Path(member.settings["mask"])) != member.mask:
            raise LisaError(f"the mask of {member.name!r} changed during the run; try again")


def settings_for(member: Member, step: Step) -> Settings:
    settings = Settings(**member.settings)
    if member.template and step.stage in Batch.FOLLOWING:
        settings = following(settings, template_of(_record(member.settings["like"])))
    return with_mask_read(settings) if step == PREPROCESS else settings


@cache
def _record(sample: str) -> Record:
    home = Batch.load(Path(), _homes()[sample])
    path = layout.records_path(home.name)
    record = next(each for each in layout.read_json_lines(path) if each["sample"] == sample)
    check_key(path, record.get("key"), home.keys[str(ANALYSIS)])
    return record


@cache
def _homes() -> dict[str, str]:
    return dict(layout.read_json(layout.PLAN)["samples"])
