"""`lisa export`: maps as TIFF for Fiji, and the particle table."""

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from lisa_stages.cli import studies
from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    from lisa_stages.settings.references import Reference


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
            metavar="TEXT",
            help="What to measure strain from: a part, as LEFT,TOP,WIDTH,HEIGHT in pixels; "
            "'crystal 0'; 'crystal 0 of SAMPLE'; 'bulk'; or a cell, as '0.3905 nm'.  "
            "[default: each crystal's mean lattice]",
        ),
    ] = None,
    profile: studies.Profile = None,
    ideal: studies.Ideal = False,
    channel: studies.Channel = None,
    distributions: studies.Distributions = False,
) -> None:
    """Write maps as calibrated TIFF, particles as CSV and XYZ, and figures as PDF."""
    from lisa_stages.analysis.maps.reference import against_reference
    from lisa_stages.analysis.record import FAILED
    from lisa_stages.common.calibration import stored_calibration
    from lisa_stages.io.export import export_atoms, export_maps
    from lisa_stages.io.stores import read_record, read_records
    from lisa_stages.io.whole_files import remove_unfinished
    from lisa_stages.report.inspection import open_in_full
    from lisa_stages.report.paths import safe_name

    unstrained = None if reference is None else _read_reference(reference, out_dir)
    line = studies.read_profile(profile)
    names = samples or [
        each["sample"] for each in read_records(out_dir) if each["status"] != FAILED
    ]
    if not names:
        raise LisaError(f"every sample in {out_dir} failed, so there is nothing to export")
    for sample in names:
        analysis = open_in_full(out_dir, sample, "analysis")
        record = read_record(out_dir, sample)
        if unstrained and analysis.sizes["crystal"]:
            try:
                analysis = against_reference(
                    analysis, unstrained, stored_calibration(analysis), record["crystals"]
                )
            except LisaError as error:
                raise LisaError(f"in sample {sample!r}, {error}") from None
        folder = (out or out_dir / "export") / safe_name(sample)
        remove_unfinished(folder)
        written = export_maps(analysis, open_in_full(out_dir, sample, "preprocess"), folder)
        written += export_atoms(analysis, record, folder)
        written += studies.export_sample(out_dir, sample, analysis, folder, line, ideal, channel)
        print(f"{folder}: {len(written)} files")
    if distributions:
        studies.export_dataset(out_dir, out or out_dir / "export")


def _read_reference(text: str, out_dir: Path) -> "Reference":
    """A reference as in Python, or the cell of one sample's crystal."""
    from lisa_stages.analysis.maps.reference import cell_of
    from lisa_stages.io.stores import open_stage
    from lisa_stages.settings.references import parse_reference

    if found := re.fullmatch(r"\s*crystal\s*(\d+)\s+of\s+(.+)", text, re.IGNORECASE):
        return cell_of(open_stage(out_dir, found[2], "analysis"), int(found[1]))
    return parse_reference(text)
