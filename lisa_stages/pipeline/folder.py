"""Taking charge of an output folder: one run at a time, and nothing stale left in it."""

from __future__ import annotations

import errno
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import IO

from lisa_stages.errors import LisaError
from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import ANALYSIS, PAGES, SMALL, Step
from lisa_stages.io.tables import TABLES
from lisa_stages.pipeline.batch import Batch
from lisa_stages.pipeline.plan import Plan, saved_batches
from lisa_stages.report.paths import sample_files

LOG = layout.LOGS / "snakemake.log"
CONFIG = layout.LOGS / "config.json"
_LOCK = Path(".lisa.lock")
_DATASET_FILES = {"results": (layout.RESULTS, *map(Path, TABLES)), "report": (layout.INDEX,)}
# How file systems that are mounted without locks say so.
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)


def claim(out: Path) -> IO[bytes]:
    """Lock a folder until the returned file is closed.

    The kernel drops this lock when its holder dies, where Snakemake's own would stay behind.
    """
    if sys.platform == "win32":
        raise LisaError("the pipeline needs Linux, macOS or WSL; `lisa separate` works anywhere")
    import fcntl

    if not (out / _LOCK).exists() and not (out / layout.PLAN).exists():
        _refuse_to_overwrite(out)
    out.mkdir(parents=True, exist_ok=True)
    lock = (out / _LOCK).open("ab")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            lock.close()
            raise LisaError(
                f"{out} is in use by another run; wait for it to end, or choose another folder"
            ) from None
    return lock


def adopt(plan: Plan) -> None:
    """Make the plan the folder's own.

    What it outdates is deleted before it is saved, so wherever this is cut short, every output
    that remains agrees with the plan on disk.
    """
    out, planned = plan.out, set(plan.batch_names)
    saved = Plan.load(out).keys if (out / layout.PLAN).exists() else {}
    for rule, files in _DATASET_FILES.items():
        if saved.get(rule) != plan.keys[rule]:
            _remove(out, iter(files))
    for before in saved_batches(out):
        keys = plan.batch(before.name).keys if before.name in planned else {}
        for step, key in before.keys.items():
            if keys.get(step) != key:
                _remove(out, _files_of(before, Step.parse(step)))
        if not keys:
            _retire(out, before.name)
    for folder in (".", layout.BATCHES, layout.BATCHES / "*"):
        _remove(out, out.glob(f"{folder}/{whole_files.PARTIAL}"))
    for name in plan.batch_names:
        plan.batch(name).save(out)
    plan.save()


def drop_leftovers(plan: Plan) -> None:
    """With `keep: small`, delete the full stores that a killed run had not got round to."""
    for batch in map(plan.batch, plan.batch_names if plan.keep == "small" else ()):
        small = plan.out / batch.store_path(SMALL)
        for step in batch.stored_steps if small.exists() else ():
            full = plan.out / batch.store_path(step)
            # A newer one was asked for by name since.
            if full.exists() and full.stat().st_mtime_ns <= small.stat().st_mtime_ns:
                whole_files.remove(full)


def _files_of(batch: Batch, step: Step) -> Iterator[Path]:
    if step == PAGES:
        yield layout.pages_marker(batch.name)
        for member in batch.members:
            yield from sample_files(layout.REPORT, member.name)
    else:
        yield batch.store_path(step)
    if step == ANALYSIS:
        yield layout.records_path(batch.name)
    yield layout.log_path(step, batch.name)
    yield layout.benchmark_path(step, batch.name)


def _remove(out: Path, files: Iterator[Path]) -> None:
    for file in list(files):
        whole_files.remove(out / file)


def _retire(out: Path, batch: str) -> None:
    whole_files.remove(out / layout.batch_path(batch))
    for folder in (layout.BATCHES / batch, layout.LOGS / batch):
        with suppress(OSError):  # it stays if someone has put a file of their own there
            (out / folder).rmdir()


def _refuse_to_overwrite(out: Path) -> None:
    if out.exists() and not out.is_dir():
        raise LisaError(f"{out} is a file; name a folder for the results")
    for file in (*_DATASET_FILES["results"], layout.INDEX, LOG, CONFIG):
        if (out / file).exists():
            raise LisaError(
                f"{out / file} was not written by lisa, and a run would replace it; "
                "move it, or choose another output folder"
            )
