"""What the rules ask of the plan: their files, keys, resources and command."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache, partial
from pathlib import Path
from typing import Any

from snakemake.io import ancient

from lisa_stages.errors import LisaError
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import ANALYSIS, PAGES, PHASES, SMALL, Step
from lisa_stages.pipeline import WORKFLOW, folder, freshness, phases, refusals, resources, warm
from lisa_stages.pipeline.batch import Batch
from lisa_stages.pipeline.freshness import Job
from lisa_stages.pipeline.host import Host
from lisa_stages.pipeline.plan import Plan, make_plan
from lisa_stages.pipeline.snakemake_log import beginning
from lisa_stages.settings import RunSettings, parse_run_settings

_Wildcards = Any
_Files = Callable[[_Wildcards], list[str]]
_made: dict[tuple[int, str, str], Wiring] = {}


def wire(config: Mapping[str, Any], workflow: Any) -> Wiring:
    """The wiring of a Snakefile. Each `use rule` parses a module again, and gets the same one."""
    with refusals.in_one_line(), refusals.marking_warnings():
        which = (id(workflow), repr(config), Host.of(workflow).prefixed("out"))
        if which not in _made:
            _made[which] = Wiring(parse_run_settings(config), partial(Host.of, workflow))
    return _made[which]


class Wiring:
    """Made while the Snakefile is parsed, which cluster jobs do again."""

    def __init__(self, run: RunSettings, ask: Callable[[], Host]) -> None:
        self._run, self._host = run, (host := ask())
        refusals.check_storage(host)
        if host.uses_conda or not host.is_main_process:
            os.environ.pop(warm.ADDRESS, None)
        # Our own Snakefile works inside the output folder. A module must leave its host in place.
        self._prefix = _module_prefix(run.out) if host.is_module else Path()
        self._out = Path(host.prefixed(f"{self._prefix}/"))
        self.plan = self._find_plan()
        if not host.is_module:
            folder.make(self.plan.out)
            os.chdir(self.plan.out)  # `workdir:` would give way to --directory
        self._outdated = cache(lambda: self._begin(ask()))

    def _find_plan(self) -> Plan:
        run, host = self._run, self._host
        out = self._out if host.is_module else run.out.expanduser()
        # A cluster job may start in the output folder, and --directory may name it.
        if not host.is_module and layout.PLAN.exists():
            unnamed = run.out == RunSettings.model_fields["out"].default
            if not host.is_main_process or (host.has_directory and unnamed):
                out = Path()
        if not host.is_main_process:
            return Plan.load(out.resolve())
        if not run.inputs and not run.samples:
            # Enough to lint or list the rules; any target says what is missing.
            return Plan(Path.cwd(), run.store, run.keep, run.report, {}, {})
        self._run = run.model_copy(update=folder.absolute_paths(run) | {"out": out.resolve()})
        return make_plan(self._run, host.local_cores)

    def _begin(self, host: Host) -> Mapping[Job, Path]:
        """Find the outdated jobs, and if jobs are to run, take charge of the folder.

        This waits for the first of our jobs to enter the DAG. While parsing, Snakemake does not
        yet know whether it will run or only look, and it calls no `onstart` of a module.
        """
        plan = self.plan
        if not plan.samples:
            raise LisaError("no images; give --config inputs=FOLDER, or --config samples=SHEET")
        if not host.is_main_process:
            return {}
        if host.acts and host.submits:
            refusals.check_cluster_path(plan.out)
        if host.acts and not host.touches:
            self._lock = folder.claim(plan.out)
            folder.adopt(plan, self._run)
            print(beginning(plan.out), file=sys.stderr, flush=True)
        outdated = dict(freshness.outdated(plan))
        if outdated and host.touches:
            raise LisaError(
                f"--touch would pass off {self._out / next(iter(outdated.values()))} as made from "
                "the present images, settings and code, which it is not; run without --touch"
            )
        folder.renew_key_file(plan.out)
        return outdated

    # The patterns of a rule's own files. Samples' names and paths never appear in them.

    def file(self, path: Path | str) -> str:
        return str(self._prefix / path)

    def store(self, step: str) -> str:
        return self.file(layout.store_path("{batch}", step, self.plan.store))

    def log(self, step: str, batch: str = "{batch}") -> str:
        return self.file(layout.log_path(step, batch))

    def benchmark(self, step: str, batch: str = "{batch}") -> str:
        return self.file(layout.benchmark_path(step, batch))

    def command(self, arguments: str) -> str:
        python = "python" if self._host.uses_conda else sys.executable
        script = WORKFLOW / "workflow" / "scripts" / "run_job.py"
        start = shlex.join([python, str(script), str(self._out)])
        escaped = start.replace("{", "{{").replace("}", "}}")
        return f"exec {escaped} {{params.key}} {arguments} > {{log:q}} 2>&1"

    # Functions of a job's wildcards.

    def reads(self, rule: str) -> _Files:
        def files(wildcards: _Wildcards) -> Iterator[Path]:
            batch, step = self._job(rule, wildcards)
            yield from map(batch.store_path, dict.fromkeys(batch.reads(step)))
            if step in (PAGES, PHASES):
                yield layout.records_path(batch.name)
            if step == PAGES and phases.pages_show_phases(batch, self.plan.keep):
                yield layout.phases_path(batch.name)
            if step == PHASES:
                for name in phases.lenders(batch.members):
                    yield layout.records_path(self.plan.samples[name])
            if step == SMALL and self.plan.report:
                # A submission asks for the memory of all jobs that could run side by side.
                yield layout.pages_marker(batch.name)

        return self._inputs(files)

    def templates(self, rule: str) -> _Files:
        """The records that followers take.

        They are not `ancient`: Snakemake would then pass over all jobs below one that remakes them.
        """

        def files(wildcards: _Wildcards) -> Iterable[Path]:
            batch, step = self._job(rule, wildcards)
            return sorted(
                {layout.records_path(self.plan.samples[it]) for it in batch.templates(step)}
            )

        return self._inputs(files)

    def key_file(self, rule: str) -> _Files:
        """Newer than every output, and `ancient` to a job whose output has the planned key.

        Snakemake's own triggers would miss a change once its metadata is lost.
        """

        def file(wildcards: _Wildcards) -> list[str]:
            job = wildcards.get("batch", ""), Step(rule, int(wildcards.get("round", 0)))
            with refusals.in_one_line():
                name = self.file(folder.KEY_FILE)
                return [name if job in self._outdated() else ancient(name)]

        return file

    def key(self, rule: str) -> Callable[[_Wildcards], str]:
        def fingerprint(wildcards: _Wildcards) -> str:
            if rule in self.plan.keys:
                return self.plan.keys[rule]
            batch, step = self._job(rule, wildcards)
            return batch.keys[str(step)]

        return fingerprint

    def group(self, wildcards: _Wildcards) -> str:
        """A group's jobs that depend on each other go to one node, so followers have their own."""
        generation = self.plan.batch(wildcards.batch).members[0].generation
        return f"followers{generation}" if generation else "batch"

    def late_group(self, wildcards: _Wildcards) -> str:
        """So do the jobs from `phases` on, where they wait for another batch's calibration."""
        lenders = phases.lenders(self.plan.batch(wildcards.batch).members)
        waits = any(self.plan.samples[name] != wildcards.batch for name in lenders)
        return "borrowers" if waits else self.group(wildcards)

    def threads(self, wildcards: _Wildcards) -> int:
        return resources.threads(self.plan.batch(wildcards.batch))

    def memory(self, wildcards: _Wildcards, attempt: int) -> int:
        if not wildcards.get("batch"):
            return resources.dataset_memory_mb(len(self.plan.samples), attempt)
        return resources.memory_mb(self.plan.batch(wildcards.batch), attempt)

    def memory_with_maps(self, wildcards: _Wildcards, attempt: int) -> int:
        return resources.memory_mb(self.plan.batch(wildcards.batch), attempt, holds_maps=True)

    def runtime(self, rule: str) -> Callable[[_Wildcards, int], int]:
        def minutes(wildcards: _Wildcards, attempt: int) -> int:
            if rule in self.plan.keys:
                return resources.dataset_minutes(len(self.plan.samples), attempt)
            return resources.minutes(*self._job(rule, wildcards), attempt)

        return minutes

    # Files across the batches.

    def each_batch(self, path: Callable[[str], Path]) -> _Files:
        return self._inputs(lambda _: map(path, self.plan.batch_names))

    def answers(self) -> _Files:
        """Each batch's records, and those with phases where it has them."""
        named = self.each_batch(lambda name: self.plan.batch(name).answers[0])
        return lambda it: [*dict.fromkeys(self.each_batch(layout.records_path)(it) + named(it))]

    def stores_until(self, stage: str) -> _Files:
        """Each batch's stores up to a stage's first. Those that a target asks for are kept."""

        def files(_: _Wildcards) -> Iterator[Path]:
            for batch in self.plan.batches:
                steps = batch.stored_steps
                last = [step.stage for step in steps].index(stage)
                yield from map(batch.store_path, steps[: last + 1])

        return self._inputs(files)

    def kept_stores(self) -> _Files:
        """Asking for them all is what brings back one that was deleted."""
        if self.plan.keep == "small":
            return self.each_batch(lambda name: self.plan.batch(name).store_path(SMALL))
        return self.stores_until(ANALYSIS.stage)

    def category(self, title: str, rule: str) -> str:
        """The heading of a rule's files in `snakemake --report`, which takes them as they are."""
        plan = self.plan
        stale = self._host.is_main_process and (plan.out / layout.RESULTS).exists()
        stale = stale and bool(plan.samples) and not freshness.is_current(plan, rule)
        return f"{title} of an earlier run" if stale else title

    def _inputs(self, files: Callable[[_Wildcards], Iterable[Path]]) -> _Files:
        def inputs(wildcards: _Wildcards) -> list[str]:
            with refusals.in_one_line():
                names = list(map(self.file, files(wildcards)))
                self._outdated()
            return names

        return inputs

    def _job(self, rule: str, wildcards: _Wildcards) -> tuple[Batch, Step]:
        batch, step = self.plan.batch(wildcards.batch), Step(rule, int(wildcards.get("round", 0)))
        if str(step) not in batch.keys:
            raise LisaError(f"there is no {step}; ask for a round up to max_rounds, {batch.rounds}")
        return batch, step


def _module_prefix(out: Path) -> Path:
    refusals.check_module_path(out)
    # Snakemake's backup of an output that it updates would follow `..` out of its own folder.
    return out.resolve() if ".." in out.parts else out.expanduser()
