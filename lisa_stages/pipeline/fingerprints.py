"""Fingerprints of what goes into each step: inputs, settings and code, but never file times."""

from __future__ import annotations

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from lisa_stages.io.stores.layout import ANALYSIS, PAGES, PHASES, PREPROCESS, SMALL, Step
from lisa_stages.loop import STAGES, stage_module
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.settings import first_readers

_PACKAGE = Path(__file__).parents[1]
# The code that a rule runs besides a method's stage. Readers and templates are chosen at run time,
# where imports do not show it, so their folders count whole.
_CODE = {
    "preprocess": "io/images/**/*.py",
    "analysis": "result.py",
    "phases": "analysis/phases/**/*.py",
    "results": "io/tables.py",
    "pages": "report/**/*",
    "report": "report/**/*",
}
_CAP = "max_rounds"
_SOURCES = (".py", ".html", ".css", ".js")
# A result can draw itself, but what is stored of it does not depend on how.
_DRAWING = f"{_PACKAGE.name}.report"


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def step_keys(batch: Batch) -> dict[str, str]:
    """A key for each step. Each includes those of the steps it reads, so changes flow down."""
    members = sorted((*batch.members, *batch.left), key=lambda member: member.name)
    methods = sorted({member.settings["method"] for member in members})
    own = {
        stage: fingerprint(
            batch.store,
            [code_version(stage, method) for method in methods],
            [_what_stage_reads(stage, member) for member in members],
        )
        for stage in (*STAGES, ANALYSIS.stage, PAGES.stage, SMALL.stage)
    }
    keys: dict[Step, str] = {}
    for step in (*batch.stored_steps, PAGES, SMALL):
        # All that a round's last stage asks of max_rounds is whether it has been reached.
        asking = members if step.stage == STAGES[-1] else ()
        capped = [step.round >= member.settings[_CAP] for member in asking]
        keys[step] = fingerprint(own[step.stage], capped, [keys[it] for it in batch.reads(step)])
    return {str(step): key for step, key in keys.items()}


def stages_unchanged(before: Member, now: Member) -> int:
    """How many stages of the first round would give a sample what they gave it before."""
    if before == now:
        return len(STAGES)
    for count, stage in enumerate(STAGES):
        if _what_stage_reads(stage, before) != _what_stage_reads(stage, now):
            return count
    return len(STAGES) - (before.settings[_CAP] != now.settings[_CAP])


def answer_key(member: Member) -> str:
    """A fingerprint of all that makes a sample's crystals, whichever batch it is in."""
    method, steps = member.settings["method"], (*STAGES, ANALYSIS.stage)
    made = [(code_version(stage, method), _what_stage_reads(stage, member)) for stage in steps]
    return fingerprint(made, member.settings[_CAP])


def settings_that_apply(member: Member) -> dict[str, object]:
    """But for those of the phases, which have a key of their own."""
    readers = first_readers(member.settings["method"])
    return {name: member.settings.get(name) for name, it in readers.items() if it != PHASES.stage}


def _what_stage_reads(stage: str, member: Member) -> list[object]:
    if stage == PAGES.stage:  # a page shows them all
        return [member.path, settings_that_apply(member)]
    names = _settings_of(stage, member.settings["method"])
    read: list[object] = [member.settings.get(name) for name in names]
    if stage == PREPROCESS.stage:
        file = member.path.rpartition("/")[2]
        read += [member.name, file, member.content, member.pixels, member.crashes]
        read += [member.mask, member.template]
    return read


@cache
def _settings_of(stage: str, method: str) -> list[str]:
    return [name for name, it in first_readers(method).items() if it == stage and name != _CAP]


@cache
def code_version(rule: str, method: str = "robust") -> str:
    files = source_of(rule, method)
    return fingerprint([hashlib.sha256(file.read_bytes()).hexdigest() for file in files])


def source_of(rule: str, method: str) -> list[Path]:
    """A rule's modules, and all of ours that they import."""
    own = _PACKAGE.glob(_CODE[rule]) if rule in _CODE else ()
    waiting = [file for file in own if file.suffix in _SOURCES]
    if rule in STAGES:
        waiting += _files_of(stage_module(method, rule))
    files: set[Path] = set()
    while waiting:
        if (file := waiting.pop()) not in files:
            files.add(file)
            waiting += _imported_files(file)
    return sorted(files)


@cache
def _imported_files(file: Path) -> list[Path]:
    if file.suffix != ".py":
        return []
    modules = []
    for node in _statements(ast.parse(file.read_bytes())):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            modules += [str(node.module), *(f"{node.module}.{each.name}" for each in node.names)]
    return [file for module in modules for file in _files_of(module)]


def _statements(node: ast.AST) -> Iterator[ast.AST]:
    for child in ast.iter_child_nodes(node):
        if not isinstance(child, ast.expr):
            yield child
            yield from _statements(child)


@cache
def _files_of(module: str) -> list[Path]:
    package, *parts = module.split(".")
    if package != _PACKAGE.name or not parts or module.startswith(_DRAWING):
        return []
    path = _PACKAGE.joinpath(*parts)
    return [file for file in (path.with_suffix(".py"), path / "__init__.py") if file.is_file()]
