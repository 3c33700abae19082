"""Which of an output folder's files agree with a plan. Nothing here changes them.

Every job leaves the key that it was made with in an output. So what is current can be told from the
files alone, whatever has become of their dates and of Snakemake's metadata.
"""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

from lisa_stages.io.stores import layout, made_with
from lisa_stages.io.stores.layout import ANALYSIS, PAGES, PHASES, SMALL, Step
from lisa_stages.io.tables import TABLES
from lisa_stages.loop import STAGES
from lisa_stages.pipeline.batch import Batch
from lisa_stages.pipeline.plan import Plan, batches_on_disk
from lisa_stages.report.paths import sample_files

Job = tuple[str, Step]  # a batch's name, which is empty for the rules that span them, and a step
# What the rules that span the batches make, besides their receipts.
DATASET_FILES = {"results": (layout.RESULTS, *map(Path, TABLES)), "report": (layout.INDEX,)}
_BATCH_RULES = (*STAGES, ANALYSIS.stage, PHASES.stage, PAGES.stage, SMALL.stage)
_JOB_SUFFIXES = (*layout.SUFFIXES.values(), ".log", ".benchmark.tsv")


def is_current(plan: Plan, rule: str) -> bool:
    """Whether the files of `results` or `report` are all there, and are the plan's."""
    whole = all((plan.out / file).exists() for file in DATASET_FILES[rule])
    return whole and made_with(plan.out / layout.RECEIPTS[rule]) == plan.keys[rule]


def outdated(plan: Plan) -> Iterator[tuple[Job, Path]]:
    """Each job that must be redone, with an output of it. A missing store is left to Snakemake."""
    for batch in plan.batches:
        name, steps = batch.name, [*batch.stored_steps, *[SMALL] * (plan.keep == "small")]
        for step in steps:
            if _is_outdated(plan, batch, step):
                yield (name, step), batch.store_path(step)
        if made_with(plan.out / layout.records_path(name)) != batch.keys[str(ANALYSIS)]:
            yield (name, ANALYSIS), layout.records_path(name)
        if batch.names_phases and made_with(plan.out / batch.answers[0]) != batch.answers[1]:
            yield (name, PHASES), batch.answers[0]
        if plan.report and not _has_pages(plan, batch):
            yield (name, PAGES), layout.pages_marker(name)
    if not is_current(plan, "results") or any(leftovers(plan)):
        yield ("", Step("results")), layout.RESULTS
    if plan.report and not is_current(plan, "report"):
        yield ("", Step("report")), layout.INDEX


def leftovers(plan: Plan) -> Iterator[Path]:
    """What earlier runs wrote and this one will not replace. The `results` job removes it."""
    return (plan.out / file for file in _unplanned(plan) if (plan.out / file).exists())


def _unplanned(plan: Plan) -> Iterator[Path]:
    for sample in plan.departed:
        yield from sample_files(layout.REPORT, sample)
    for name in batches_on_disk(plan.out).difference(plan.batch_names):
        yield from (*_job_files(plan.out, name), layout.phases_path(name))
        yield from (layout.pages_marker(name), layout.records_path(name), layout.batch_path(name))
    for batch in plan.batches:
        if not batch.names_phases:
            yield layout.phases_path(batch.name)
        steps = list(map(Step.parse, batch.keys))
        places = (layout.log_path, layout.benchmark_path)
        planned = {place(step, batch.name) for step in steps for place in places}
        yield from _job_files(plan.out, batch.name) - planned - set(map(batch.store_path, steps))
        if plan.keep != "small" and _is_outdated(plan, batch, SMALL):
            yield batch.store_path(SMALL)
    if not plan.report and (plan.out / layout.REPORT).exists():
        yield from _outdated_report(plan)


def _outdated_report(plan: Plan) -> Iterator[Path]:
    for batch in plan.batches:
        if not _has_pages(plan, batch):
            yield layout.pages_marker(batch.name)
            for member in batch.members:
                yield from sample_files(layout.REPORT, member.name)
    if not is_current(plan, "report"):
        yield from (layout.RECEIPTS["report"], *DATASET_FILES["report"])


def _is_outdated(plan: Plan, batch: Batch, step: Step) -> bool:
    store = plan.out / batch.store_path(step)
    return store.exists() and made_with(store) != batch.keys[str(step)]


def _has_pages(plan: Plan, batch: Batch) -> bool:
    key = made_with(plan.out / layout.pages_marker(batch.name))
    return key == batch.keys[str(PAGES)] and (plan.out / layout.PAGE_FOLDER).exists()


def _job_files(out: Path, batch: str) -> set[Path]:
    """A batch's stores and logs, and nothing that someone else has put beside them."""
    files = (*(out / layout.BATCHES / batch).glob("*"), *(out / layout.LOGS / batch).glob("*"))
    return {file.relative_to(out) for file in files if _is_a_jobs(file.name)}


def _is_a_jobs(name: str) -> bool:
    step, dot, suffix = name.partition(".")
    rule, _, number = step.partition("-")
    return rule in _BATCH_RULES and (number or "0").isdecimal() and dot + suffix in _JOB_SUFFIXES
