"""A sample's page: one HTML file that holds its own pictures, and a thumbnail for the index."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from PIL import Image, ImageDraw

from lisa_stages.analysis.maps.reference import against_reference
from lisa_stages.analysis.particle_table import layer_measures
from lisa_stages.analysis.particles.census import Status
from lisa_stages.analysis.record import Record
from lisa_stages.common.calibration import stored_calibration
from lisa_stages.errors import LisaError
from lisa_stages.io.whole_files import replacing
from lisa_stages.report import audit, findings, measures, phases, spectra, story, viewer
from lisa_stages.report.canvas import MEDIUM
from lisa_stages.report.correcting import sheet_source
from lisa_stages.report.drawing import Panel
from lisa_stages.report.panels import Gallery
from lisa_stages.report.paths import INDEX, sample_files
from lisa_stages.report.studies import study_sections
from lisa_stages.report.svg import jpeg
from lisa_stages.report.templating import link, write_page
from lisa_stages.settings.references import parse_reference

# What a page shows at most, so that it stays a few megabytes. The stores hold everything.
_MOST_SEPARATED, _MOST_SHEETS, _MOST_CELLS, _MOST_ROWS = 12, 4, 4, 6
# Twice its size in the index, for dense screens.
_THUMBNAIL = 144
# A thumbnail shows at most this many cells across, or its marks would merge into a tint.
_THUMBNAIL_CELLS = 14


def write_sample_page(
    report_dir: Path,
    record: Record,
    analysis: xr.Dataset,
    rounds: Sequence[story.Round],
    preprocessed: xr.Dataset,
    strain_reference: str | None = None,
) -> None:
    """Write the page and the thumbnail of a sample that did not fail."""
    page, thumbnail = sample_files(report_dir, record["sample"])
    analysis, unreferenced = _referred(analysis, strain_reference, record)
    gallery, lattices = Gallery(record, analysis), spectra.record_lattices(record)
    image = viewer.recorded_panel(gallery, preprocessed)
    spectrum = phases.indexed(spectra.fourier_panel(analysis, lattices, gallery.canvas), record)
    sheets = sorted({crystal["sheet"] for crystal in record["crystals"]})
    unassigned = analysis["particle_status"].values == Status.UNASSIGNED
    write_page(
        page,
        "sample.html",
        record=record,
        index=link(report_dir / INDEX, page),
        cautions=findings.page_cautions(record, int(unassigned.sum())) + unreferenced,
        image=image,
        as_recorded=image.picture is not gallery.picture,
        logarithmic=preprocessed.attrs.get("logarithmic"),
        layer_sheets=viewer.layer_sheets(gallery),
        spectrum=spectrum,
        scene=viewer.scene(gallery, image, spectrum) | {"source": sheet_source(record)},
        phases=phases.phase_section(record),
        crystals=findings.crystal_table(record),
        layers=findings.layer_table(record, layer_measures(analysis)),
        relations=findings.relation_table(record),
        separated=gallery.separated(_MOST_SEPARATED) if len(record["layers"]) > 1 else [],
        whole_crystals=gallery.separated_crystals(_MOST_SEPARATED),
        cells=measures.cell_panels(gallery, _MOST_CELLS),
        intensity=measures.intensity_panel(gallery),
        polar=measures.polar_panel(gallery),
        dislocations=findings.dislocation_table(record),
        studies=study_sections(gallery),
        reference=analysis.attrs.get("strain_reference"),
        residual=gallery.residual() if record["layers"] else None,
        grains=gallery.grains(),
        sheets=[_sheet(gallery, sheet) for sheet in sheets[:_MOST_SHEETS]],
        more_sheets=len(sheets) > _MOST_SHEETS,
        drift=audit.drift_panels(preprocessed),
        preprocess=story.tell("preprocess", {"preprocess": preprocessed}, _MOST_ROWS),
        analysed=gallery.analysed(),
        rounds=[_round(gallery, each, rounds[-1]) for each in rounds],
    )
    with replacing(thumbnail) as partial:
        partial.write_bytes(jpeg(_thumbnail(gallery.overlay(), record)))


def _referred(
    analysis: xr.Dataset, reference: str | None, record: Record
) -> tuple[xr.Dataset, list[str]]:
    """The maps against the reference; or as they are, with a caution, if it does not apply."""
    if reference is None or not analysis.sizes["crystal"]:
        return analysis, []
    try:
        maps = against_reference(
            analysis, parse_reference(reference), stored_calibration(analysis), record["crystals"]
        )
    except LisaError as error:
        return analysis, [f"The strain reference was not used: {error}."]
    return maps, []


def _sheet(gallery: Gallery, sheet: int) -> dict[str, Any]:
    members = [each["crystal"] for each in gallery.record["crystals"] if each["sheet"] == sheet]
    largest = max(members, key=lambda number: gallery.record["crystals"][number]["frame_share"])
    return {
        "crystals": members,
        "panels": gallery.deformation(sheet),
        "window": float(gallery.analysis["strain_window"].values[largest]),
        "noise": float(gallery.analysis["strain_noise"].values[largest]),
    }


def _round(gallery: Gallery, outputs: story.Round, last: story.Round) -> dict[str, Any]:
    lattices, canvas = spectra.record_lattices(gallery.record), gallery.canvas
    panels = [spectra.polar_panel(outputs["spectrum"], outputs["peaks"], lattices, canvas)]
    if outputs["candidates"].sizes["candidate"] > 1:
        panels.append(audit.energy_panel(outputs["candidates"]))
    residual, final = (each["subtraction"]["residual"].values for each in (outputs, last))
    if not np.array_equal(residual, final):  # which is higher on the page
        panels.append(audit.residual_panel(outputs["subtraction"], gallery.limits, canvas, MEDIUM))
    passages = [story.tell(stage, outputs, _MOST_ROWS) for stage in outputs]
    return {"panels": panels, "passages": passages, "verdict": passages[-1].sentences[0]}


def _thumbnail(overlay: Panel, record: Record) -> Image.Image:
    """The middle of the overlay, or all of it where the crystals lie side by side."""
    assert overlay.picture
    x, y = overlay.x, overlay.y
    span = complex(x.end - x.start, y.end - y.start)
    side = min(span.real, span.imag)
    if record["crystals"] and all(each["frame_share"] > 0.5 for each in record["crystals"]):
        side = min(side, _THUMBNAIL_CELLS * max(each["b_px"] for each in record["crystals"]))
    corner = (span - side * (1 + 1j)) / 2
    width, height = overlay.picture.size
    left, top = corner.real / span.real, corner.imag / span.imag
    box = (left * width, top * height, (1 - left) * width, (1 - top) * height)
    size = 2 * _THUMBNAIL  # drawn large and halved, which smooths the marks
    picture = overlay.picture.resize((size, size), Image.Resampling.BICUBIC, box).convert("RGB")
    pen, scale = ImageDraw.Draw(picture), size / side
    for marks in overlay.marks[: len(record["layers"])]:
        points = (marks.points - complex(x.start, y.start) - corner) * scale
        shown = (abs(points.real - size / 2) < size / 2) & (abs(points.imag - size / 2) < size / 2)
        radius = max((marks.size or 0) * scale, 1)
        for point in points[shown].tolist():
            pen.circle((point.real, point.imag), radius, marks.colour)
    return picture.reduce(2)
