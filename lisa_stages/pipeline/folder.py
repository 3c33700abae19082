"""Taking charge of an output folder: one run at a time, with its plan saved for the jobs."""

from __future__ import annotations

import errno
import json
import os
import sys
import tempfile
from pathlib import Path
from typing import IO, Any

from lisa_stages.errors import LisaError
from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout
from lisa_stages.pipeline.freshness import DATASET_FILES
from lisa_stages.pipeline.jobs import crashes
from lisa_stages.pipeline.plan import Plan
from lisa_stages.settings import RunSettings

LOG = layout.LOGS / "snakemake.log"
CONFIG = layout.LOGS / "config.json"
# Dry runs write it too, and they change nothing outside this folder.
KEY_FILE = Path(".snakemake/lisa.key")
_LOCK = Path(".lisa.lock")
_OWN_FOLDERS = [
    each for top in (layout.BATCHES, layout.LOGS, layout.REPORT) for each in (top, top / "*")
]
# The coarsest file systems date files to within this.
_TICK_NS = 2 * 10**9


def check_platform() -> None:
    if sys.platform == "win32":
        raise LisaError("the pipeline needs Linux, macOS or WSL; `lisa separate` works anywhere")


def make(out: Path) -> list[Path]:
    """Make an output folder, and return those that this took, the innermost first."""
    if out.exists() and not out.is_dir():
        raise LisaError(f"{out} is a file; name a folder for the results")
    new = [each for each in (out, *out.parents) if not each.exists()]
    out.mkdir(parents=True, exist_ok=True)
    return new


def claim(out: Path) -> IO[bytes]:
    """Lock a folder until the returned file is closed.

    The kernel drops this lock when its holder dies, where Snakemake's own would stay behind.
    """
    check_platform()
    import fcntl

    if not (out / _LOCK).exists() and not (out / layout.PLAN).exists():
        _refuse_to_overwrite(out)
    make(out)
    lock = (out / _LOCK).open("ab")
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        # File systems without locks have many ways to say so, and only these mean a holder.
        if error.errno in (errno.EWOULDBLOCK, errno.EACCES):
            lock.close()
            raise LisaError(
                f"{out} is in use by another run; wait for it to end, or choose another folder"
            ) from None
    return lock


def adopt(plan: Plan, run: RunSettings) -> None:
    """Make the plan the folder's own. Every output stays, until a job has replaced it."""
    out = plan.out
    folders = [each for pattern in _OWN_FOLDERS for each in out.glob(str(pattern))]
    for each in (out, *folders, *out.glob(f"{layout.BATCHES}/*/*.zarr")):
        whole_files.remove_unfinished(each)
    files = [file for each in folders for file in each.glob("*")]
    _bring_back_from_the_future(out, [*files, *(out / it for it in DATASET_FILES["results"])])
    plan.save()
    for pattern in (crashes.note_path("*"), crashes.retry_path("*")):  # the plan has taken them in
        for note in out.glob(str(pattern)):
            note.unlink()
    save_config(run, out / CONFIG)


def renew_key_file(out: Path) -> None:
    """Its content is new too, or Snakemake would excuse the new date by an old checksum."""
    with whole_files.replacing(out / KEY_FILE) as partial:
        partial.write_text(os.urandom(8).hex())


def absolute_paths(run: RunSettings) -> dict[str, Any]:
    """The settings that name files, in a form that holds in any working directory."""
    return {
        "inputs": [each.expanduser().absolute() for each in run.inputs],
        "samples": run.samples and run.samples.expanduser().absolute(),
        "mask": run.mask and str(Path(run.mask).expanduser().absolute()),
        "phases": run.phases and tuple(str(Path(it).expanduser().absolute()) for it in run.phases),
        "out": run.out.expanduser().resolve(),
    }


def save_config(run: RunSettings, path: Path) -> None:
    """Every setting, so that none comes from the workflow's own config file."""
    settings = run.model_dump() | absolute_paths(run)
    with whole_files.replacing(path) as partial:
        partial.write_text(json.dumps(settings, indent=1, default=str))


def _bring_back_from_the_future(out: Path, files: list[Path]) -> None:
    """Snakemake fails a job whose input is dated ahead, and redoes none whose output is."""
    with tempfile.TemporaryFile(dir=out) as new:  # it has the date of the file system's own clock
        now = os.fstat(new.fileno()).st_mtime_ns
    for file in files:
        dated = file / ".snakemake_timestamp" if file.suffix == layout.SUFFIXES["zarr"] else file
        if dated.exists() and dated.stat().st_mtime_ns >= now:
            os.utime(dated, ns=(now, now - _TICK_NS))


def _refuse_to_overwrite(out: Path) -> None:
    for file in (*DATASET_FILES["results"], layout.INDEX, LOG, CONFIG):
        if (out / file).exists():
            raise LisaError(
                f"{out / file} was not written by lisa, and a run would replace it; "
                "move it, or choose another output folder"
            )
