"""Bring a finished batch's files in line with the plan, where no stage has to run for that."""

from __future__ import annotations

import json
import shutil

from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout, made_with
from lisa_stages.io.stores.layout import ANALYSIS, SMALL
from lisa_stages.io.stores.removal import remove_groups
from lisa_stages.io.stores.store import group_name
from lisa_stages.pipeline.batch import Batch
from lisa_stages.pipeline.jobs import check_key


def amend(batch: Batch) -> None:
    """The files keep their keys and dates, so that nothing which was made from them is redone."""
    _amend_records(batch)
    if batch.left:
        _remove_those_that_left(batch)


def _amend_records(batch: Batch) -> None:
    """Only the members', with the present path and the settings that no stage reads."""
    path = layout.records_path(batch.name)
    members = {member.name: member for member in batch.members}
    old, new = list(layout.read_json_lines(path)), []
    for record in old:
        check_key(path, record.get("key"), batch.keys[str(ANALYSIS)])
        if member := members.get(record["sample"]):
            present = {"input": member.path, "settings": member.settings}
            new.append(record | {"provenance": record["provenance"] | present})
    if new != old:
        with whole_files.replacing(path) as partial:
            partial.write_text("".join(json.dumps(record) + "\n" for record in new))
            shutil.copystat(path, partial)


def _remove_those_that_left(batch: Batch) -> None:
    names, steps = [member.name for member in batch.left], batch.stored_steps
    full = {name: group_name(name) for name in names}
    small = {group: group for name in names for group in (group_name(name, it) for it in steps)}
    for step in (*steps, SMALL):
        path = batch.store_path(step)
        if made_with(path) == batch.keys[str(step)]:
            remove_groups(path, small if step == SMALL else full)
