"""The jobs that span the batches."""

from __future__ import annotations

import json
from pathlib import Path

from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout, read_records
from lisa_stages.io.tables import write_tables
from lisa_stages.pipeline.plan import Plan


def results() -> None:
    """results.jsonl in the order of the samples, and the tables."""
    plan = Plan.load(Path())
    lines: dict[str, bytes] = {}
    columns = {}
    for name in plan.batch_names:
        path = layout.records_path(name)
        for line in path.read_bytes().splitlines():
            record = layout.parse_json(line, path)
            columns[record["sample"]] = record.pop("columns", [])
            lines[record["sample"]] = json.dumps(record).encode() + b"\n"
    for sample, batch in plan.samples.items():
        if sample not in lines:
            raise layout.damaged(layout.records_path(batch), f"it lacks {sample!r}")
    with whole_files.replacing(layout.RESULTS) as partial, partial.open("wb") as file:
        file.writelines(lines.pop(sample) for sample in plan.samples)
    write_tables(read_records(Path()), Path(), columns)


def report() -> None:
    from lisa_stages.report.index import write_index

    write_index(read_records(Path()), layout.REPORT)
