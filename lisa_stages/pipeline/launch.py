"""Run the installed workflow under Snakemake, as `lisa run` does."""

from __future__ import annotations

import ctypes
import json
import os
import signal
import subprocess
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io.stores import layout
from lisa_stages.pipeline import folder
from lisa_stages.pipeline.plan import make_plan
from lisa_stages.pipeline.snakemake_log import SnakemakeLog
from lisa_stages.pipeline.warm import warm_process
from lisa_stages.pipeline.wiring import LAUNCHED
from lisa_stages.settings import RunSettings

_PACKAGE = Path(__file__).parents[1]
# A wheel carries a copy of the workflow inside the package; a checkout has it alongside.
WORKFLOW = _PACKAGE / "_workflow" if (_PACKAGE / "_workflow").is_dir() else _PACKAGE.parent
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
    options = _profile_options(profile, cores) if profile else _local_options(cores)
    out = run.out.expanduser().resolve()
    # Snakemake's own options may ask only to look, so with them the workflow makes the plan.
    plan = None if extra else make_plan(run, cores or (1 if profile else _usable_cores()))
    with ExitStack() as stack:
        stack.enter_context(folder.claim(out))
        if plan:
            folder.adopt(plan)
        environment = {**os.environ, LAUNCHED: "adopted" if plan else "locked"}
        if not profile:
            environment |= stack.enter_context(warm_process(out, run.store, run.method))
        command = [sys.executable, "-P", "-m", "snakemake", *([f"until_{until}"] if until else [])]
        command += [
            f"--snakefile={WORKFLOW / 'Snakefile'}",
            f"--workflow-profile={WORKFLOW / 'profiles' / 'default'}",
            f"--configfile={_save_config(run, out)}",
            *options,
            "--nocolor",
            *extra,
        ]
        log = SnakemakeLog(out)
        status = _follow(command, environment, log, watch)
    if status:
        raise LisaError(f"the run stopped: {log.cause()} (see {out / folder.LOG})")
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


def _save_config(run: RunSettings, out: Path) -> Path:
    """Every setting, so that none comes from the workflow's own config file."""
    paths = {
        "inputs": [str(each.expanduser().absolute()) for each in run.inputs],
        "samples": run.samples and str(run.samples.expanduser().absolute()),
        "out": str(out),
    }
    (out / layout.LOGS).mkdir(exist_ok=True)
    (out / folder.CONFIG).write_text(json.dumps(run.model_dump(mode="json") | paths, indent=1))
    return out / folder.CONFIG


def _follow(
    command: list[str],
    environment: dict[str, str],
    log: SnakemakeLog,
    watch: Callable[[SnakemakeLog], None],
) -> int:
    with (
        (log.out / folder.LOG).open("wb", buffering=0) as file,
        subprocess.Popen(
            command,
            cwd=log.out,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            preexec_fn=_die_with_parent if sys.platform == "linux" else None,
        ) as snakemake,
        _interruptible(snakemake, log),
    ):
        for line in snakemake.stdout or ():
            with suppress(OSError):  # on a full disk, the jobs' own errors say more
                file.write(line)
            log.read(line.decode(errors="replace").rstrip())
            watch(log)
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


def _die_with_parent() -> None:
    """The folder's lock dies with `lisa run`, so Snakemake must not outlive it."""
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
