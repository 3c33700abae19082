"""`lisa export`: maps as TIFF for Fiji, and the particle table."""

from pathlib import Path
from typing import Annotated

import typer

from lisa_stages.errors import LisaError


def export(
    out_dir: Annotated[Path, typer.Argument(metavar="DIR", help="The --out folder of a run.")],
    samples: Annotated[
        list[str] | None,
        typer.Argument(metavar="SAMPLE", help="Samples' names.  [default: all]"),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="Gets a folder a sample.  [default: DIR/export]"),
    ] = None,
    reference: Annotated[
        str | None,
        typer.Option(
            metavar="LEFT,TOP,WIDTH,HEIGHT",
            help="An unstrained part, in pixels, to measure strain from.  "
            "[default: each crystal's mean lattice]",
        ),
    ] = None,
) -> None:
    """Write layers, grains and strain as calibrated TIFF, and the particles as CSV."""
    from lisa_stages.analysis.maps.strain import against_reference, parse_box
    from lisa_stages.analysis.record import FAILED
    from lisa_stages.io.export import export_maps
    from lisa_stages.io.stores import read_records
    from lisa_stages.report.inspection import open_in_full
    from lisa_stages.report.paths import safe_name

    box = None if reference is None else parse_box(reference)
    names = samples or [
        each["sample"] for each in read_records(out_dir) if each["status"] != FAILED
    ]
    if not names:
        raise LisaError(f"every sample in {out_dir} failed, so there is nothing to export")
    for sample in names:
        analysis = open_in_full(out_dir, sample, "analysis")
        if box and analysis.sizes["crystal"]:
            try:
                analysis = against_reference(analysis, box)
            except LisaError as error:
                raise LisaError(f"in sample {sample!r}, {error}") from None
        folder = (out or out_dir / "export") / safe_name(sample)
        print(f"{folder}: {len(export_maps(analysis, folder))} files")
