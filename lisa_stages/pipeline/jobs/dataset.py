"""The jobs that span the batches."""

from __future__ import annotations

from pathlib import Path

from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout, read_records
from lisa_stages.io.tables import write_tables
from lisa_stages.pipeline.plan import Plan


def results() -> None:
    """results.jsonl in the order of the samples, and the tables."""
    plan = Plan.load(Path())
    lines: dict[str, bytes] = {}
    for name in plan.batch_names:
        path = layout.records_path(name)
        for line in path.read_bytes().splitlines():
            lines[layout.parse_json(line, path)["sample"]] = line + b"\n"
    for sample, batch in plan.samples.items():
        if sample not in lines:
            raise layout.damaged(layout.records_path(batch), f"it lacks {sample!r}")
    with whole_files.replacing(layout.RESULTS) as partial, partial.open("wb") as file:
        file.writelines(lines.pop(sample) for sample in plan.samples)
    write_tables(read_records(Path()), Path())


def report() -> None:
    from lisa_stages.report.index import write_index

    write_index(read_records(Path()), layout.REPORT)
