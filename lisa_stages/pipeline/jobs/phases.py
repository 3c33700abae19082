"""The job that adds phases to a batch's records."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import cache
from pathlib import Path

from lisa_stages.analysis.phases.naming import name_phases
from lisa_stages.analysis.phases.structures.library import load_phases
from lisa_stages.analysis.phases.structures.packing import pack, unpack
from lisa_stages.analysis.phases.structures.phase import Phase
from lisa_stages.analysis.record import Record
from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import ANALYSIS, PHASES
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.fingerprints import code_version, fingerprint
from lisa_stages.pipeline.jobs import check_key, explain
from lisa_stages.pipeline.phases import checksum, cif_paths, step_key
from lisa_stages.pipeline.plan import Plan
from lisa_stages.settings import parse_settings


def phases(batch: Batch) -> None:
    plan, digest, key = Plan.load(Path()), cache(checksum), batch.keys[str(PHASES)]
    path = layout.phases_path(batch.name)
    # A file may have changed since the run began.
    check_key(path, step_key(batch, plan.home, digest), key)
    library = cache(lambda paths: _library(paths, digest(paths)))
    records = cache(lambda name: _records(plan.batch(name)))

    @cache
    def answer(sample: str) -> Record:
        home = plan.home(sample)
        member = home.member(sample)
        return _named(member, records(home.name)[sample], library(cif_paths(member)), answer)

    with whole_files.replacing(path) as partial, partial.open("w") as lines:
        for member in batch.members:
            print(member.name, flush=True)
            record: Record = {**answer(member.name), "key": key}
            record["provenance"] |= {"input": member.path, "settings": member.settings}
            if paths := cif_paths(member):
                record["provenance"]["phases_sha256"] = digest(paths)
            print(json.dumps(record, allow_nan=False), file=lines)


def _named(
    member: Member, record: Record, phases: list[Phase], answer: Callable[[str], Record]
) -> Record:
    settings = parse_settings(member.settings)
    lender = None if settings.standard else settings.calibrate_from
    lender = answer(lender) if isinstance(lender, str) else lender
    try:
        return name_phases(record, record.pop("signatures"), phases, settings, lender)
    except Exception as error:  # it costs no sample its other answers
        return record | {"cautions": [*record["cautions"], f"No phase is named: {explain(error)}."]}


def _records(batch: Batch) -> dict[str, Record]:
    path = layout.records_path(batch.name)
    records = {record["sample"]: record for record in layout.read_json_lines(path)}
    for record in records.values():
        check_key(path, record.get("key"), batch.keys[str(ANALYSIS)])
    return records


def _library(paths: tuple[str, ...], digest: str) -> list[Phase]:
    """The first job to need a library leaves it for the others."""
    if not paths:
        return []
    path = layout.library_path(fingerprint(digest, code_version(PHASES.stage)))
    if path.exists():
        return unpack(path.read_bytes())
    found = load_phases(paths)
    with whole_files.replacing(path) as partial:
        partial.write_bytes(pack(found))
    return found
