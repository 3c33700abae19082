"""The work of one Snakemake job, with the output folder as the working directory.

Each kind of job imports only what it runs, so that a round with no sample left ends at once.
"""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable
from functools import partial
from importlib import import_module
from pathlib import Path

from lisa_stages.common.startup import prepare_for_arrays
from lisa_stages.errors import LisaError
from lisa_stages.io import machine
from lisa_stages.io.stores.layout import PHASES, Step, batch_path
from lisa_stages.loop import STAGES
from lisa_stages.pipeline.batch import Batch
from lisa_stages.pipeline.jobs.crashes import supervised

# Starts the line of a job's log that says why it failed.
ERROR_MARK = "error: "


def run_job(key: str, step_name: str, batch_name: str = "") -> int:
    """Run a step on a batch, or a rule that spans the batches, and return an exit status."""
    # A log names samples and files, whatever the terminal can show.
    sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")  # type: ignore[union-attr]
    if not batch_name:
        return _status(lambda: import_module(f"{__name__}.dataset").run_rule(step_name, key))
    work = partial(_status, partial(_run_step, batch_name, Step.parse(step_name), key))
    return _status(partial(supervised, batch_name, step_name, work))


def _status(work: Callable[[], int | None]) -> int:
    try:
        return work() or 0
    except Exception as error:
        print(f"{ERROR_MARK}{explain(error)}", flush=True)
        return 1


def _run_step(batch_name: str, step: Step, key: str) -> None:
    batch = Batch.load(Path(), batch_name)
    check_key(batch_path(batch.name), batch.keys.get(str(step)), key)
    if step.stage in STAGES:
        import_module(f"{__name__}.stages").run_stage(batch, step)
    else:
        prepare_for_arrays()
        module = "phases" if step == PHASES else "answers"
        getattr(import_module(f"{__name__}.{module}"), step.stage)(batch)


def check_key(path: Path, found: str | None, wanted: str) -> None:
    """A job does only what the DAG asked of it, and only with inputs that are current."""
    if found != wanted:
        raise LisaError(
            f"{path} was made from other images, settings or code; "
            "repeat the run without leaving out any rule"
        )


def explain(error: Exception) -> str:
    """An error in one line. One that users are not meant to meet also logs its traceback."""
    if isinstance(error, LisaError):
        return str(error)
    traceback.print_exception(error)
    if machine.lacks_memory(error):
        return machine.NO_MEMORY
    if machine.tells_of_full_disk(str(error)):
        return machine.FULL_DISK
    return " ".join(f"{type(error).__name__}: {error}".split())
