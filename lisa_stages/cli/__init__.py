"""The `lisa` command. Commands import what they need as they run, so that help comes at once."""

import sys
from typing import Annotated

import typer

from lisa_stages.cli.demo import demo
from lisa_stages.cli.distance import distance
from lisa_stages.cli.export import export
from lisa_stages.cli.inspect import inspect
from lisa_stages.cli.run import RunCommand, run
from lisa_stages.cli.separate import separate
from lisa_stages.cli.simulate import simulate
from lisa_stages.cli.terminal import use_stand_ins
from lisa_stages.errors import LisaError
from lisa_stages.io import machine

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
app.command()(demo)
app.command(cls=RunCommand)(run)
for command in (separate, inspect, export, simulate, distance):
    app.command()(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"lisa-stages {version('lisa-stages')}")
        raise typer.Exit


@app.callback()
def _lisa(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Find every lattice in atomic-resolution images. Start with `lisa demo --out demo`."""


def main(arguments: list[str] | None = None) -> None:
    use_stand_ins()
    try:
        app(arguments, prog_name="lisa")
    except LisaError as error:
        _refuse(str(error))
    except OSError as error:
        _refuse(machine.in_words(error))
    except MemoryError:
        _refuse(machine.NO_MEMORY)


def _refuse(message: str) -> None:
    print(f"lisa: {message}", file=sys.stderr)
    sys.exit(2)
