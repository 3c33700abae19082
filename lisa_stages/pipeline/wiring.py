"""What the rules ask of the plan: their files, fingerprints, resources and command."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from lisa_stages.errors import LisaError
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import ANALYSIS, SMALL, Step
from lisa_stages.pipeline import folder, resources, warm
from lisa_stages.pipeline.batch import Batch
from lisa_stages.pipeline.plan import Plan, make_plan
from lisa_stages.settings import parse_run_settings

# Set by `lisa run`: "locked" if it holds the folder, and "adopted" if it saved the plan as well.
LAUNCHED = "LISA_LAUNCHED"

# Executors put the output folder's path in a shell command, where these would be obeyed.
_SHELL_SYNTAX = frozenset("$`\\'\"\n")

_Wildcards = Any


class Wiring:
    """Made while the Snakefile is parsed, which cluster jobs do again. It writes nothing."""

    def __init__(self, config: Mapping[str, Any], workflow: Any) -> None:
        self._launched = os.environ.get(LAUNCHED)
        deployment = workflow.deployment_settings.deployment_method
        self._uses_conda = any(method.name == "CONDA" for method in deployment)
        self._script = Path(workflow.basedir, "workflow", "scripts", "run_job.py")
        if self._uses_conda or not workflow.is_main_process:
            os.environ.pop(warm.ADDRESS, None)
        self.plan = self._find_plan(config, workflow)

    def _find_plan(self, config: Mapping[str, Any], workflow: Any) -> Plan:
        if self._launched == "adopted" or not workflow.is_main_process:
            # `lisa run` and --directory start in the output folder; otherwise the config names it.
            out = Path() if layout.PLAN.exists() else parse_run_settings(config).out
            return Plan.load(out.expanduser().resolve())
        run = parse_run_settings({**config, "out": "."} if workflow.overwrite_workdir else config)
        if not run.inputs and not run.samples:
            # Enough to lint or list the rules; any target says what is missing.
            return Plan(Path.cwd(), run.store, run.keep, run.report, {}, {})
        local = workflow.resource_settings.nodes is None
        return make_plan(run, (workflow.resource_settings.cores or 1) if local else 1)

    def start(self, on_cluster: bool) -> None:
        """Take charge of the folder, once it is certain that jobs will run."""
        if on_cluster and (found := _SHELL_SYNTAX.intersection(str(self.plan.out))):
            raise LisaError(
                f"cluster jobs cannot be given a path with {min(found)} in it, as {self.plan.out} "
                "has; choose another output folder"
            )
        if not self._launched:
            self._lock = folder.claim(self.plan.out)
        if self._launched != "adopted":
            folder.adopt(self.plan)

    # The patterns of a rule's own files. Users' names and paths never appear in them.

    def store(self, step: str) -> str:
        return str(layout.store_path("{batch}", step, self.plan.store))

    def log(self, step: str, batch: str = "{batch}") -> str:
        return str(layout.log_path(step, batch))

    def benchmark(self, step: str, batch: str = "{batch}") -> str:
        return str(layout.benchmark_path(step, batch))

    def command(self, arguments: str) -> str:
        python = "python" if self._uses_conda else sys.executable
        start = shlex.join([python, str(self._script)]).replace("{", "{{").replace("}", "}}")
        return f"exec {start} {arguments} > {{log}} 2>&1"

    # Functions of a job's wildcards.

    def reads(self, rule: str) -> Callable[[_Wildcards], list[str]]:
        def stores(wildcards: _Wildcards) -> list[str]:
            batch, step = self._job(rule, wildcards)
            return [str(batch.store_path(read)) for read in dict.fromkeys(batch.reads(step))]

        return stores

    def key(self, rule: str) -> Callable[[_Wildcards], str]:
        def fingerprint(wildcards: _Wildcards) -> str:
            if rule in self.plan.keys:
                return self.plan.keys[rule]
            batch, step = self._job(rule, wildcards)
            return batch.keys[str(step)]

        return fingerprint

    def threads(self, wildcards: _Wildcards) -> int:
        return resources.threads(self.plan.batch(wildcards.batch))

    def memory(self, wildcards: _Wildcards, attempt: int) -> int:
        if not wildcards.get("batch"):
            return resources.dataset_memory_mb(len(self.plan.samples), attempt)
        return resources.memory_mb(self.plan.batch(wildcards.batch), attempt)

    def runtime(self, rule: str) -> Callable[[_Wildcards, int], int]:
        def minutes(wildcards: _Wildcards, attempt: int) -> int:
            if rule in self.plan.keys:
                return resources.dataset_minutes(len(self.plan.samples), attempt)
            return resources.minutes(*self._job(rule, wildcards), attempt)

        return minutes

    # Files across the batches.

    def each_batch(self, path: Callable[[str], Path]) -> list[str]:
        return [str(path(name)) for name in self._batch_names()]

    def stores_until(self, stage: str) -> list[str]:
        """Each batch's stores up to a stage's first. Those that a target asks for are kept."""
        paths: list[Path] = []
        for batch in map(self.plan.batch, self._batch_names()):
            steps = batch.stored_steps
            paths += map(batch.store_path, steps[: [it.stage for it in steps].index(stage) + 1])
        return list(map(str, paths))

    def kept_stores(self) -> list[str]:
        """Asking for them all is what brings back one that was deleted."""
        if self.plan.keep == "small":
            return self.each_batch(lambda name: self.plan.batch(name).store_path(SMALL))
        return self.stores_until(ANALYSIS.stage)

    def _batch_names(self) -> list[str]:
        if not self.plan.samples:
            raise SystemExit("No images: give --config inputs=FOLDER, or --config samples=SHEET")
        return self.plan.batch_names

    def _job(self, rule: str, wildcards: _Wildcards) -> tuple[Batch, Step]:
        return self.plan.batch(wildcards.batch), Step(rule, int(wildcards.get("round", 0)))
