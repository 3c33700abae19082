"""The jobs that span the batches."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path

from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout, made_with, read_records
from lisa_stages.io.stores.records import BatchRecords
from lisa_stages.io.tables import write_tables
from lisa_stages.pipeline.freshness import leftovers
from lisa_stages.pipeline.jobs import check_key
from lisa_stages.pipeline.jobs.amending import amend
from lisa_stages.pipeline.plan import Plan


def run_rule(rule: str, key: str) -> None:
    plan = Plan.load(Path())
    check_key(layout.PLAN, plan.keys[rule], key)
    {"results": _results, "report": _report}[rule](plan)
    layout.write_json(layout.RECEIPTS[rule], {"key": key})


def _results(plan: Plan) -> None:
    """results.jsonl in the order of the samples, and the tables. Then what they replace can go."""
    for batch in plan.batches:
        amend(batch)
        path, key = batch.answers
        check_key(path, made_with(path), key)
    files = {batch.name: batch.answers[0] for batch in plan.batches}
    records = BatchRecords({sample: files[batch] for sample, batch in plan.samples.items()})
    with whole_files.replacing(layout.RESULTS) as partial, partial.open("wb") as file:
        for record in records:
            del record["key"], record["columns"]
            record.pop("signatures", None)
            file.write(json.dumps(record).encode() + b"\n")
    write_tables(records, Path())
    for path in [*leftovers(plan), *Path().glob(str(layout.library_path("*")))]:
        whole_files.remove(path)
        if path.parent.name.isdecimal():
            with suppress(OSError):  # a batch's folder goes with its last file
                path.parent.rmdir()


def _report(plan: Plan) -> None:
    from lisa_stages.report.index import write_index

    receipt = layout.RECEIPTS["results"]
    check_key(layout.RESULTS, made_with(receipt), plan.keys["results"])
    write_index(read_records(Path()), layout.REPORT)
