"""The jobs on a batch that follow its rounds."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import xarray as xr

from lisa_stages.analysis.particle_table import layer_measures
from lisa_stages.analysis.record import failed_record, plain
from lisa_stages.io import whole_files
from lisa_stages.io.provenance import provenance
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import ANALYSIS, PAGES, PREPROCESS, SMALL, Step
from lisa_stages.io.stores.store import Index, Store, group_name, write_store
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.fingerprints import settings_that_apply
from lisa_stages.pipeline.jobs import check_key
from lisa_stages.pipeline.jobs.batch_stores import attempt, load, open_inputs, save
from lisa_stages.pipeline.jobs.crashes import in_turn
from lisa_stages.pipeline.phases import pages_show_phases, phase_settings
from lisa_stages.pipeline.plan import Plan
from lisa_stages.report.paths import sample_files
from lisa_stages.result import Result

# Whatever lies along one of these grows with the image's pixels, and `keep: small` drops it.
_LARGE_DIMENSIONS = frozenset({"x", "y", "input_x", "frequency", "particle"})
# A stack of separated images with more pixels goes to the store one image at a time.
_MOST_HELD = 2**24
_NOTHING: dict[str, Any] = {"columns": [], "signatures": []}


def analysis(batch: Batch) -> None:
    """A record for every sample, and the maps and particles of those that did not fail."""
    index = Index(batch.keys[str(ANALYSIS)])
    answers = {}
    with (
        open_inputs(batch, ANALYSIS) as stores,
        write_store(batch.store_path(ANALYSIS), index, stores.values()) as writer,
    ):
        for store in stores.values():
            index.checksums |= store.index.checksums
            index.failed |= store.index.failed
        for member in in_turn(batch.name, _held(batch, index), index.failed):
            if answer := attempt(
                batch.name, index, member, _analyse, member, *_ends(stores, member)
            ):
                record, maps, signatures = answer
                save(writer, index, member, maps)
                # The record needs no particles, so what the tables need of them travels beside it.
                # So does what naming the phases needs of the cells.
                beside = {"columns": plain(layer_measures(maps)), "signatures": signatures}
                answers[member.name] = record, beside
    with whole_files.replacing(layout.records_path(batch.name)) as path, path.open("w") as lines:
        for member in batch.members:
            name = member.name
            record, beside = answers.get(name) or (
                failed_record(name, index.failed[name]),
                _NOTHING,
            )
            origin = provenance(member.path, index.checksums[name], member.settings)
            line = {**record, "provenance": origin, **beside, "key": index.key}
            print(json.dumps(line, allow_nan=False), file=lines)


def pages(batch: Batch) -> None:
    """The report's page for each sample that did not fail."""
    from lisa_stages.report.pages import write_sample_page

    path, key = layout.records_path(batch.name), batch.keys[str(ANALYSIS)]
    if named := pages_show_phases(batch, Plan.load(Path()).keep):
        path, key = batch.answers
    records = {record["sample"]: record for record in layout.read_json_lines(path)}
    index = Index(batch.keys[str(PAGES)])
    with open_inputs(batch, PAGES) as stores:
        for member in in_turn(batch.name, _held(batch, stores[ANALYSIS].index), index.failed):
            record = records[member.name]
            check_key(path, record.get("key"), key)
            settings = settings_that_apply(member) | (phase_settings(member) if named else {})
            record["provenance"] |= {"input": member.path, "settings": settings}
            rounds = [
                {step.stage: load(stores[step], member) for step in layout.round_steps(number)}
                for number in range(1, _last_round(stores, member) + 1)
            ]
            maps = load(stores[ANALYSIS], member)
            outline = load(stores[PREPROCESS], member, frozenset({"image", "unlevelled"}))
            # A page that cannot be drawn is logged, and costs no one their results.
            shown = (record, maps, rounds, outline, member.settings.get("strain_reference"))
            attempt(batch.name, index, member, write_sample_page, layout.REPORT, *shown)
    for member in batch.members:
        if member.name in index.failed or member.name in stores[ANALYSIS].index.failed:
            for file in sample_files(layout.REPORT, member.name):  # those of an earlier answer
                whole_files.remove(file)
    layout.write_json(layout.pages_marker(batch.name), {"key": index.key, "failed": index.failed})


def small(batch: Batch) -> None:
    """Every step's small variables in one store, which outlives the full ones."""
    index = Index(batch.keys[str(SMALL)])
    with open_inputs(batch, SMALL) as stores, write_store(batch.store_path(SMALL), index) as writer:
        for step, store in stores.items():
            for sample in (member.name for member in _held(batch, store.index)):
                group = group_name(sample, step)
                writer.put(group, store.read(group_name(sample), without=_LARGE_DIMENSIONS))
                index.checksums[group] = store.index.checksums[sample]


def _held(batch: Batch, index: Index) -> list[Member]:
    return [member for member in batch.members if index.holds(member.name)]


def _analyse(
    member: Member, preprocessed: xr.Dataset, final: xr.Dataset
) -> tuple[dict[str, Any], xr.Dataset, list[Any]]:
    result = Result(preprocessed, final, member.name, moire_of=member.settings.get("moire_of"))
    return result.to_dict(), result._dataset(_MOST_HELD), result._signatures


def _ends(stores: dict[Step, Store], member: Member) -> list[xr.Dataset]:
    last = Step("subtraction", _last_round(stores, member))
    return [load(stores[step], member) for step in (PREPROCESS, last)]


def _last_round(stores: dict[Step, Store], member: Member) -> int:
    return max(step.round for step, store in stores.items() if store.index.holds(member.name))
