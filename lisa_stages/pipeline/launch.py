"""Run the installed workflow under Snakemake, as `lisa run` does."""

from __future__ import annotations

import ctypes
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.pipeline import WORKFLOW, folder
from lisa_stages.pipeline.snakemake_log import SnakemakeLog
from lisa_stages.pipeline.warm import warm_process
from lisa_stages.settings import RunSettings

_PR_SET_PDEATHSIG = 1


def launch(
    run: RunSettings,
    *,
    cores: int | None = None,
    profile: str | None = None,
    until: str | None = None,
    extra: Sequence[str] = (),
    watch: Callable[[SnakemakeLog], None] = lambda log: None,
) -> SnakemakeLog:
    """Run to the end, calling `watch` as Snakemake logs each line. LisaError if it fails."""
    folder.check_platform()
    options = _profile_options(profile, cores) if profile else _local_options(cores)
    out = run.out.expanduser().resolve()
    environment = os.environ | {"PYTHONIOENCODING": "utf-8:backslashreplace"}
    # That one is meant for the user's other workflows, and --profile names this one's.
    environment.pop("SNAKEMAKE_PROFILE", None)
    with ExitStack() as stack:
        config = stack.enter_context(_config_file(run, out))
        if not profile:
            environment |= stack.enter_context(warm_process(out, run.store, run.method))
        command = [sys.executable, "-P", "-m", "snakemake", *([f"until_{until}"] if until else [])]
        command += [
            f"--snakefile={WORKFLOW / 'Snakefile'}",
            f"--workflow-profile={WORKFLOW / 'profiles' / 'default'}",
            f"--configfile={config}",
            *options,
            "--nocolor",
            *extra,
        ]
        log = stack.enter_context(closing(SnakemakeLog(out, out / folder.LOG)))
        if _follow(command, environment, log, watch):
            raise LisaError(log.failure())
    return log


def _local_options(cores: int | None) -> list[str]:
    megabytes = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 10**6
    return ["--resources", f"mem_mb={megabytes}", "--cores", str(cores or _usable_cores())]


def _profile_options(profile: str, cores: int | None) -> list[str]:
    """A profile is a path, one of ours, or a name that Snakemake looks up."""
    ours = WORKFLOW / "profiles" / profile
    if Path(profile).is_file() or any(Path(profile).glob("*.yaml")):
        profile = str(Path(profile).resolve())
    elif ours.is_dir():
        if profile == "slurm" and not find_spec("snakemake_executor_plugin_slurm"):
            raise LisaError("Slurm's plugin is missing; install lisa-stages with its `slurm` extra")
        cores = cores or (_usable_cores() if profile == "default" else None)
        profile = str(ours)
    return ["--profile", profile, *(["--cores", str(cores)] if cores else [])]


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


@contextmanager
def _config_file(run: RunSettings, out: Path) -> Iterator[Path]:
    """The settings, where cluster jobs can read them. A run that never began leaves no trace."""
    new = folder.make(out)
    path = out / ".snakemake" / f"lisa-{os.urandom(4).hex()}.json"
    try:
        folder.save_config(run, path)
        yield path
    finally:
        path.unlink(missing_ok=True)
        if new and list(out.iterdir()) == [path.parent]:
            shutil.rmtree(path.parent)
            with suppress(OSError):
                for each in new:
                    each.rmdir()


def _follow(
    command: list[str],
    environment: dict[str, str],
    log: SnakemakeLog,
    watch: Callable[[SnakemakeLog], None],
) -> int:
    with tempfile.TemporaryFile() as printed:
        with (
            subprocess.Popen(
                command,
                cwd=log.out,
                env=environment,
                stdout=printed,
                stderr=subprocess.PIPE,
                preexec_fn=_stoppable,
            ) as snakemake,
            _interruptible(snakemake, log),
        ):
            for line in snakemake.stderr or ():
                log.read(line.decode(errors="replace"))
                watch(log)
        printed.seek(0)
        log.printed = printed.read().decode(errors="replace")
    return snakemake.returncode


@contextmanager
def _interruptible(snakemake: subprocess.Popen[bytes], log: SnakemakeLog) -> Iterator[None]:
    """When told to stop, wait for Snakemake to cancel its jobs, which it does on SIGINT."""

    def interrupt(number: int, _: object) -> None:
        log.interrupt()
        if number != signal.SIGINT:  # that one comes from the terminal, to Snakemake as well
            snakemake.send_signal(signal.SIGINT)

    before = {each: signal.signal(each, interrupt) for each in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _stoppable() -> None:
    # A script's background job starts with SIGINT ignored, which Snakemake would inherit.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    if sys.platform == "linux":  # or it would keep the folder's lock after `lisa run` was killed
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
