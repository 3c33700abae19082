"""`lisa run`: the pipeline, with progress and a table of what it found."""

import shlex
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from lisa_stages.cli.options import Assignments, Config, Cores, given_settings
from lisa_stages.errors import LisaError
from lisa_stages.loop import STAGES

# Enough to recognise the samples that left the output folder.
_MOST_NAMED = 5


class RunCommand(TyperCommand):
    """Keeps what follows `--` apart from the inputs, for Snakemake."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        end = args.index("--") if "--" in args else len(args)
        ctx.obj = args[end + 1 :]
        return super().parse_args(ctx, args[:end])


def run(
    context: typer.Context,
    inputs: Annotated[
        list[Path] | None, typer.Argument(metavar="INPUT", help="Image files or folders.")
    ] = None,
    samples: Annotated[
        Path | None, typer.Option(metavar="SHEET", help="A sample sheet, as TSV or CSV.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for results.")] = None,
    cores: Cores = None,
    config: Config = None,
    assignments: Assignments = None,
    profile: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_DIR", help="A Snakemake profile: slurm, or your site's own."),
    ] = None,
    until: Annotated[
        str | None,
        typer.Option(metavar="STAGE", help=f"Stop after one of: {', '.join(STAGES)}, analysis."),
    ] = None,
) -> None:
    """Run the pipeline on images, folders or a sample sheet.

    Repeating a run does only what has changed. Whatever follows `--` goes to Snakemake, as in
    `-- --dry-run`. The exit status is 1 if a sample failed, and 2 if the run could not finish.
    """
    from lisa_stages.settings import suggestion

    named = {"inputs": inputs, "samples": samples, "out": out}
    values = given_settings(config, assignments) | {k: v for k, v in named.items() if v}
    if not values.get("inputs") and not values.get("samples"):
        raise LisaError("no images; name files or folders, or a sample sheet with --samples")
    if not values.get("out"):
        raise LisaError("no folder for the results; name one with --out")
    if until not in (None, *STAGES, "analysis"):
        raise LisaError(f"no stage {until!r}; {suggestion(str(until), [*STAGES, 'analysis'])}")
    run_and_show(values, cores=cores, profile=profile, until=until, extra=context.obj)


def run_and_show(
    values: dict[str, Any],
    *,
    cores: int | None,
    profile: str | None = None,
    until: str | None = None,
    extra: Sequence[str] = (),
) -> None:
    from lisa_stages.cli.progress import progress
    from lisa_stages.io.stores import layout
    from lisa_stages.pipeline.freshness import is_current
    from lisa_stages.pipeline.launch import launch
    from lisa_stages.pipeline.plan import Plan
    from lisa_stages.settings import parse_run_settings

    settings = parse_run_settings(values)
    out = settings.out.expanduser()
    with progress() as watch:
        log = launch(settings, cores=cores, profile=profile, until=until, extra=extra, watch=watch)
    print("".join(log.unsaved), end="", file=sys.stderr)
    print(log.printed, end="")
    if not log.begun:  # a dry run or the like, whose output is the answer
        return
    plan = Plan.load(out)
    finished = is_current(plan, "results")
    if until:
        folder = shlex.quote(str(out))
        print(f"Stopped after {until}. See what it found with `lisa inspect {folder} SAMPLE`.")
    elif not finished:  # Snakemake was given a target of its own
        print(f"Stopped before the results. The stores are in {out / layout.BATCHES}")
    else:
        if log.up_to_date:
            print("Nothing has changed since the last run.")
        _show_departures(out, plan.departed)
        _show_results(out)
    if not finished and (out / layout.RESULTS).exists():
        print(f"{out / layout.RESULTS}, the tables and the report are still an earlier run's.")


def _show_departures(out: Path, gone: Sequence[str]) -> None:
    from lisa_stages.analysis.record.wording import counted

    if gone:
        names = ", ".join(map(repr, gone[:_MOST_NAMED]))
        if len(gone) > _MOST_NAMED:
            names += f" and {len(gone) - _MOST_NAMED:,} more"
        print(
            f"Removed the results of {counted(len(gone), 'sample')} that the inputs no longer "
            f"list: {names}.\n{out} holds one run: list old and new inputs together to have both, "
            "or give each run its own --out."
        )


def _show_results(out: Path) -> None:
    from rich.console import Console

    from lisa_stages.io.stores import layout, read_records
    from lisa_stages.pipeline.freshness import is_current
    from lisa_stages.pipeline.plan import Plan
    from lisa_stages.report.terminal import summary_table

    Console().print(summary_table(read_records(out)))
    print(f"Results: {out / layout.RESULTS} and {out / 'lattices.csv'}")
    plan = Plan.load(out)
    if plan.report and is_current(plan, "report"):
        print(f"Report:  {out / layout.INDEX}")
        for batch in plan.batch_names:
            undrawn = layout.read_json(out / layout.pages_marker(batch))["failed"]
            for sample, cause in undrawn.items():
                if plan.samples.get(sample) == batch:
                    print(f"The page of {sample!r} could not be drawn: {cause}")
    if any(record["status"] == "failed" for record in read_records(out)):
        raise typer.Exit(1)
