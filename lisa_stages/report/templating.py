"""The report's templates. Whatever they are given is escaped, so users' text stays text."""

from __future__ import annotations

import os
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any
from urllib.parse import quote

from jinja2 import Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from lisa_stages.analysis.record import wording
from lisa_stages.io.whole_files import replacing
from lisa_stages.report import colours, svg


def write_page(path: Path, template: str, **values: Any) -> None:
    """The page is written as it is made, so a value can be an iterator too long for memory."""
    with (
        replacing(path) as partial,
        partial.open("w", encoding="utf-8", errors="backslashreplace") as file,
    ):
        file.writelines(_environment().get_template(template).generate(**values))


def link(target: Path, page: Path) -> str:
    """A relative address, so that the report can be moved."""
    return quote(Path(os.path.relpath(target, page.parent)).as_posix())


@cache
def _asset(name: str) -> Markup:
    """A script or a style sheet, which is no template and goes into a page as it is."""
    return Markup(resources.files("lisa_stages.report").joinpath(name).read_text("utf-8"))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("lisa_stages.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.globals.update(
        asset=_asset, draw=svg.draw, colours=colours, counted=wording.counted
    )
    return environment
