"""Remake the files that follow from the code: `python tools/generate.py [--check]`.

They are the schemas, the conda environment, and the tables of settings and of stores in the docs.
With --check nothing is written, and the exit status says whether any is out of date.
"""

import json
import re
import sys
import tomllib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

import xarray as xr
import yaml

from lisa_stages import simulate
from lisa_stages.cleaning import as_image
from lisa_stages.cleaning.shifts import shift_attrs
from lisa_stages.loop import ROUND, stage_function
from lisa_stages.result import Result
from lisa_stages.settings import RunSettings, Settings

ROOT = Path(__file__).parents[1]
_HEADER = "# Made by tools/generate.py from {}; change that, then run `make generated`.\n"
_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_METHODS = get_args(Settings.model_fields["method"].annotation)


def generated() -> Iterator[tuple[str, str]]:
    """Each file's path and text."""
    settings = "lisa_stages/settings"
    yield "workflow/schemas/config.schema.yaml", _yaml(settings, _schema(RunSettings))
    yield "workflow/schemas/samples.schema.yaml", _yaml(settings, _sheet_schema())
    yield "workflow/envs/lisa.yaml", _yaml("pyproject.toml", _environment())
    yield _filled("config/README.md", _settings_tables())
    yield _filled("docs/stores.md", _store_tables())


def _schema(model: type[Settings]) -> dict[str, Any]:
    return _DIALECT | model.model_json_schema()


def _sheet_schema() -> dict[str, Any]:
    schema = _schema(Settings)
    own = {
        "path": {"type": "string", "description": "The image file, relative to the sheet."},
        "sample": {"type": "string", "description": "Its name; by default the file's stem."},
    }
    return schema | {
        "title": "A row of a sample sheet",
        "properties": own | schema["properties"],
        "required": ["path"],
    }


def _environment() -> dict[str, Any]:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    needed = project["dependencies"] + project["optional-dependencies"]["microscopy"]
    libraries = [each for each in needed if not each.startswith("snakemake")]
    return {
        "channels": ["conda-forge", "nodefaults"],
        "dependencies": [f"python{project['requires-python']}", "pip", {"pip": libraries}],
    }


def _settings_tables() -> dict[str, str]:
    run, image = [], []
    for name, field in RunSettings.model_fields.items():
        default = json.dumps(field.default, default=str).strip('"')
        values = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
        choices = "".join(f", or `{value}`" for value in values if value != default)
        row = [f"`{name}`", "" if default in ("null", "[]") else f"`{default}`{choices}"]
        if name in Settings.model_fields:
            extra = field.json_schema_extra
            only = f" ({extra['method']})" if "method" in extra else ""
            image.append([*row, extra["stage"] + only, field.description])
        else:
            run.append([*row, field.description])
    return {
        "run": _table(["Setting", "Default", "Meaning"], run),
        "image": _table(["Setting", "Default", "First read by", "Meaning"], image),
    }


def _store_tables() -> dict[str, str]:
    outputs = {method: _first_round(method) for method in _METHODS}
    tables = {}
    for stage in outputs[_METHODS[0]]:
        rows: dict[tuple[str, ...], list[str]] = {}
        attrs: dict[str, list[str]] = {}
        for method, datasets in outputs.items():
            for name, each in datasets[stage].variables.items():
                dims = ", ".join(map(str, each.dims))
                row = (f"`{name}`", dims, each.attrs["units"], each.attrs.get("long_name", ""))
                rows.setdefault(row, []).append(method)
            for name in datasets[stage].attrs:
                attrs.setdefault(name, []).append(method)
        described = any(row[-1] for row in rows)
        header = ["Variable", "Dimensions", "Units", *["Meaning"] * described]
        body = [[name + _only(on), *rest][: len(header)] for (name, *rest), on in rows.items()]
        names = ", ".join(f"`{name}`{_only(on)}" for name, on in attrs.items())
        tables[stage] = f"{_table(header, body)}\n\nAttributes: {names}."
    return tables


def _first_round(method: str) -> dict[str, xr.Dataset]:
    """Every store's dataset for a small calibrated scene, taken as a still movie's sum."""
    settings = Settings(method=method, max_rounds=1, corrections=1, pixel_size="0.02 nm")
    image = as_image(simulate.render(simulate.crystal(12, angle=10), (119, 119)).image)
    image.attrs |= shift_attrs([0j, 0j])
    made = {"preprocess": stage_function(method, "preprocess")(image, settings)}
    for stage, reads in ROUND.items():
        inputs = [made.get(name, made["preprocess"]) for name in reads]
        made[stage] = stage_function(method, stage)(*inputs, settings)
    return made | {"analysis": Result(made["preprocess"], made["subtraction"]).to_dataset()}


def _only(methods: list[str]) -> str:
    return "" if len(methods) == len(_METHODS) else f" ({methods[0]})"


def _table(header: list[str], rows: Iterable[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _yaml(source: str, content: dict[str, Any]) -> str:
    text = yaml.safe_dump(json.loads(json.dumps(content)), sort_keys=False, allow_unicode=True)
    return _HEADER.format(source) + text


def _filled(path: str, tables: dict[str, str]) -> tuple[str, str]:
    """A page with each table between its `<!-- generated NAME -->` and the next `<!-- end -->`."""
    text = (ROOT / path).read_text("utf-8")
    for name, table in tables.items():
        gap = re.search(rf"<!-- generated {name} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if gap is None:
            raise SystemExit(f"{path} has no place for the table {name!r}")
        text = f"{text[: gap.start(1)]}{table}\n{text[gap.end(1) :]}"
    return path, text


def main(check: bool) -> int:
    stale = 0
    for name, text in generated():
        path = ROOT / name
        if not path.exists() or path.read_text("utf-8") != text:
            stale += 1
            print(f"{name} is out of date; run `make generated`" if check else f"Wrote {name}")
            if not check:
                path.write_text(text, "utf-8")
    return int(check and stale > 0)


if __name__ == "__main__":
    sys.exit(main(check="--check" in sys.argv))
