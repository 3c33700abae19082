"""`lisa inspect`: what each stage saw and decided."""

from pathlib import Path
from typing import Annotated

import typer

from lisa_stages.errors import LisaError
from lisa_stages.loop import ROUND, STAGES

_DOTS_PER_INCH = 140


def inspect(
    out_dir: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run.")],
    sample: Annotated[str, typer.Argument(metavar="SAMPLE", help="A sample's name.")],
    stage: Annotated[
        str | None,
        typer.Option(metavar="S", help=f"Tell and draw one of {', '.join(STAGES)}, analysis."),
    ] = None,
    round: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="One round only; 1 with --stage.")
    ] = None,
    figure: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Where to draw the stage, as PNG, PDF or SVG.  [default: in DIR/inspect/]",
        ),
    ] = None,
) -> None:
    """Tell a sample's story round by round, or draw one stage."""
    from rich.console import Console, Group

    from lisa_stages.report.inspection import Inspection
    from lisa_stages.report.paths import safe_name

    if figure and not stage:
        raise LisaError("--figure draws one stage; name it with --stage")
    inspection = Inspection(out_dir, sample)
    if not stage:
        Console().print(Group(*inspection.story(round)))
        return

    from lisa_stages.report.figures import save_figure

    number = round or 1
    Console().print(Group(*inspection.stage_story(stage, number)))
    step = f"{stage}-{number}" if stage in ROUND else stage
    path = figure or out_dir / "inspect" / f"{safe_name(sample)}-{step}.png"
    title = f"{sample}: {stage}" + (f", round {number}" if stage in ROUND else "")
    save_figure(path, inspection.panels(stage, number), title, _DOTS_PER_INCH)
    print(f"Figure: {path}")
