"""Options that several commands share, and the settings that they add up to."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lisa_stages.errors import LisaError

Cores = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="How many cores to use.  [default: all]")
]
Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Settings as YAML; --set overrides them.")
]
Assignments = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A setting, such as polarity=dark. Repeatable."
    ),
]


def given_settings(config: Path | None, assignments: list[str] | None) -> dict[str, Any]:
    from lisa_stages.settings import parse_assignments

    return (_config_settings(config) if config else {}) | parse_assignments(assignments or [])


def _config_settings(config: Path) -> dict[str, Any]:
    from lisa_stages.io.config import load_config

    if "=" in str(config) and not config.expanduser().exists():
        raise LisaError(f"--config takes a file; for one setting, write --set {config}")
    return load_config(config)
