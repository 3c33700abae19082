"""Fingerprints of what goes into each step: inputs, settings and code, but never file times."""

from __future__ import annotations

import ast
import hashlib
import json
from collections.abc import Iterator
from functools import cache
from pathlib import Path

from lisa_stages.io.stores.layout import ANALYSIS, PAGES, PREPROCESS, SMALL, Step
from lisa_stages.loop import STAGES, stage_module
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.settings import Settings

_PACKAGE = Path(__file__).parents[1]
# The code that a rule runs besides a method's stage. Readers and templates are chosen at run time,
# where imports do not show it, so their folders count whole.
_CODE = {
    "preprocess": "io/images/**/*.py",
    "analysis": "result.py",
    "results": "io/tables.py",
    "pages": "report/**/*",
    "report": "report/**/*",
}
_SOURCES = (".py", ".html", ".css", ".js")
# A result can draw itself, but what is stored of it does not depend on how.
_DRAWING = f"{_PACKAGE.name}.report"


def fingerprint(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).hexdigest()[:16]


def step_keys(batch: Batch) -> dict[str, str]:
    """A key for each step. Each includes those of the steps it reads, so changes flow down."""
    methods = sorted({member.settings["method"] for member in batch.members})
    own = {
        stage: fingerprint(
            batch.store,
            [code_version(stage, method) for method in methods],
            [_what_stage_reads(stage, member) for member in batch.members],
        )
        for stage in (*STAGES, ANALYSIS.stage, PAGES.stage, SMALL.stage)
    }
    keys: dict[Step, str] = {}
    for step in (*batch.stored_steps, PAGES, SMALL):
        keys[step] = fingerprint(own[step.stage], [keys[read] for read in batch.reads(step)])
    return {str(step): key for step, key in keys.items()}


def _what_stage_reads(stage: str, member: Member) -> list[object]:
    settings = {name: member.settings[name] for name in _settings_of(stage)}
    if stage == PREPROCESS.stage:
        return [settings, member.name, Path(member.path).name, member.content, member.pixels]
    return [member.path, settings] if stage == ANALYSIS.stage else [settings]


@cache
def _settings_of(stage: str) -> list[str]:
    fields = Settings.model_fields.items()
    return [name for name, field in fields if field.json_schema_extra["stage"] == stage]  # type: ignore[index]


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
