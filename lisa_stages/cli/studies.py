"""The part of `lisa export` that writes the studies: moirés, waves, profiles and the like."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    import xarray as xr

Profile = Annotated[
    str | None,
    typer.Option(
        metavar="TEXT",
        help="Also write a profile: along a line, as X0,Y0,X1,Y1 in pixels, or across planes, as "
        "'normal H,K'. A further number is the strip's width.",
    ),
]
Ideal = Annotated[
    bool, typer.Option("--ideal", help="Give the straightened image its cell's ideal shape.")
]
Distributions = Annotated[
    bool, typer.Option("--distributions", help="Also draw the sizes of all the run's grains.")
]
Channel = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Also straighten this other image of each sample's file."),
]


def read_profile(text: str | None) -> dict[str, Any]:
    """The arguments of a result's `profile`."""
    if text is None:
        return {}
    numbers, is_normal = re.subn(r"^\s*normal", "", text, flags=re.IGNORECASE)
    try:
        values = [float(each) for each in re.split(r"[\s,;]+", numbers.strip(" =:()"))]
    except ValueError:
        values = []
    given = {"normal": values[:2]} if is_normal else {"start": values[:2], "end": values[2:4]}
    width = values[2 * len(given) :]
    if len(values) < 2 * len(given) or len(width) > 1:
        raise LisaError(
            f"--profile is {text!r}; give X0,Y0,X1,Y1 or 'normal H,K', and then perhaps a width"
        )
    return given | {"width": width[0] if width else None}


def export_sample(
    out_dir: Path,
    sample: str,
    analysis: xr.Dataset,
    folder: Path,
    profile: dict[str, Any],
    ideal: bool,
    channel: str | None,
) -> list[Path]:
    from lisa_stages.analysis.studies import Studies
    from lisa_stages.io.images import read_image
    from lisa_stages.io.stores import open_stage, read_record
    from lisa_stages.io.study_export import Choices, export_studies

    record = read_record(out_dir, sample)
    if not record["crystals"]:
        return []
    origin = record["provenance"]
    stages = (open_stage(out_dir, sample, stage, "last") for stage in ("preprocess", "subtraction"))
    studies = Studies.of(next(stages), next(stages), origin["settings"].get("moire_of"))
    try:
        other = None
        if channel:
            other = read_image(out_dir / origin["input"], origin["settings"].get("frame"), channel)
        return export_studies(studies, record, analysis, folder, Choices(profile, ideal, other))
    except LisaError as error:
        raise LisaError(f"in sample {sample!r}, {error}") from None


def export_dataset(out_dir: Path, folder: Path) -> None:
    from lisa_stages.io.stores import read_records
    from lisa_stages.io.study_export import export_distributions

    export_distributions(read_records(out_dir), folder / "distributions.pdf")
    print(folder / "distributions.pdf")
