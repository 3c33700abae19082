"""The work of one Snakemake job, with the output folder as the working directory.

Each kind of job imports only what it runs, so that a round with no sample left ends at once.
"""

from __future__ import annotations

import errno
import os
import traceback
from importlib import import_module
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io.stores.layout import Step
from lisa_stages.loop import STAGES
from lisa_stages.pipeline.batch import Batch
from lisa_stages.pipeline.startup import prepare_for_arrays

# Starts the line of a job's log that says why it failed.
ERROR_MARK = "error: "
FULL_DISK = "the disk is full; make room and repeat the command"


def run_job(step_name: str, batch_name: str = "") -> int:
    """Run a step on a batch, or a rule that spans the batches, and return an exit status."""
    step = Step.parse(step_name)
    try:
        if not batch_name:
            getattr(import_module(f"{__name__}.dataset"), step.stage)()
        elif step.stage in STAGES:
            import_module(f"{__name__}.stages").run_stage(Batch.load(Path(), batch_name), step)
        else:
            prepare_for_arrays()
            job = getattr(import_module(f"{__name__}.answers"), step.stage)
            job(Batch.load(Path(), batch_name))
    except Exception as error:
        print(f"{ERROR_MARK}{explain(error)}", flush=True)
        return 1
    return 0


def explain(error: Exception) -> str:
    """An error in one line. One that users are not meant to meet also logs its traceback."""
    if isinstance(error, LisaError):
        return str(error)
    traceback.print_exception(error)
    if isinstance(error, MemoryError):
        return "out of memory; use a smaller `crop`, or fewer cores"
    if tells_of_full_disk(str(error)):
        return FULL_DISK
    return " ".join(f"{type(error).__name__}: {error}".split())


def tells_of_full_disk(text: str) -> bool:
    """HDF5 and Snakemake pass on the system's words, but not its error number."""
    return any(os.strerror(code) in text for code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG))
