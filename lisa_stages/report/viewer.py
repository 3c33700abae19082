"""What a page's scripts need to zoom the image and the spectrum, and to tell what is pointed at."""

from __future__ import annotations

import base64
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.particle_table import stored_particles
from lisa_stages.analysis.particles.census import Status
from lisa_stages.cleaning.recording import PIXEL_USE, RECORDED, Use
from lisa_stages.report import spectra
from lisa_stages.report.canvas import Canvas
from lisa_stages.report.drawing import Marks, Panel, contrast_limits, grey_picture
from lisa_stages.report.panels import Gallery
from lisa_stages.settings.lattices import SMALLEST_CELL_PX

# Pixels a side. Browsers can draw and save a picture of this size.
_LARGEST_PICTURE = 8192
# A site's ring against the dot that would cover its atom.
_CLEAR_RING = 1.6
# On the screen, in pixels: a defect's mark is at least the first, and a peak's at most the second.
_LEAST_DEFECT, _LARGEST_PEAK = 7, 9
# What pointing at a site tells. They are kept to three digits, and only up to so many sites.
_MEASURES = ("x_se_px", "y_se_px", "intensity", "intensity_se", "relative_brightness", "width_px")
_MOST_MEASURED = 500_000


def recorded_panel(gallery: Gallery, preprocessed: xr.Dataset) -> Panel:
    """Every mark, on the input's own pixels; on the analysed ones, if a store has no others."""
    overlay = replace(gallery.overlay(everywhere=True), title="Image")
    if RECORDED not in preprocessed:
        return overlay
    values = preprocessed[RECORDED].values.astype(np.float32)
    used = np.isfinite(values) & (preprocessed[PIXEL_USE].values != Use.OUTSIDE)
    low, high = contrast_limits(values[used] if used.any() else np.zeros(1))
    values[~np.isfinite(values)] = low
    if preprocessed.attrs.get("logarithmic"):  # the direct beam would leave the spots black
        values = np.log1p(np.maximum(values - low, 0) * (100 / (high - low)))
        low, high = 0, float(np.log1p(100))
    pixels = xr.Dataset(coords=dict(zip("yx", map(np.arange, values.shape), strict=True)))
    picture = grey_picture(values, (low, high), _LARGEST_PICTURE)
    return Canvas(pixels, gallery.canvas.calibration).panel("Image", picture, marks=overlay.marks)


def scene(gallery: Gallery, image: Panel, spectrum: Panel) -> dict[str, Any]:
    record, pixel = gallery.record, gallery.canvas.calibration
    table, sheets = stored_particles(gallery.analysis), layer_sheets(gallery)
    groups = [_sites(marks, table, sheets.get(n)) for n, marks in enumerate(image.marks)]
    scale = spectra.axis_scale(gallery.canvas)
    across = image.x.end - image.x.start
    return {
        "image": {"extent": _extent(image), "groups": groups},
        "spectrum": {
            "extent": _extent(spectrum),
            "groups": [_group(marks) | {"most": _LARGEST_PEAK} for marks in spectrum.marks],
            "scale": [scale.real, scale.imag],
            "peaks": spectra.described_peaks(gallery.analysis, record),
        },
        "pixel": {"x": pixel.x, "y": pixel.y, "unit": pixel.unit},
        "inputSize": [record["width_px"], record["height_px"]],
        "statuses": [each.name.lower() for each in Status],
        "radius": _CLEAR_RING * gallery.site_radius,
        "cell": max((each["b_px"] for each in record["crystals"]), default=across / 30),
        "smallestCell": SMALLEST_CELL_PX,
        "crystals": [
            {"origin": record["layers"][it["layers"][0]]["origin"], "basis": [it["b1"], it["b2"]]}
            for it in record["crystals"]
        ],
    }


def layer_sheets(gallery: Gallery) -> dict[int, int]:
    """The sheet of each layer, by its number, which is also that of its marks."""
    crystals = gallery.record["crystals"]
    return {each["layer"]: crystals[each["crystal"]]["sheet"] for each in gallery.record["layers"]}


def _extent(panel: Panel) -> list[float]:
    return [panel.x.start, panel.y.start, panel.x.end, panel.y.end]


def _group(marks: Marks) -> dict[str, Any]:
    columns = {"x": marks.points.real, "y": marks.points.imag}
    if marks.vectors is not None:
        columns["turn"] = np.angle(marks.vectors)
    return {
        "label": marks.label,
        "colour": marks.colour,
        "shape": "ring" if marks.shape == "dot" else marks.shape,
        "size": (marks.size or 0) * (_CLEAR_RING if marks.shape == "dot" else 1),
        "names": marks.names,
        "columns": {name: _packed(values, "float32") for name, values in columns.items()},
    }


def _sites(marks: Marks, table: Mapping[str, NDArray], sheet: int | None) -> dict[str, Any]:
    group: dict[str, Any] = _group(marks)
    group |= {"sheet": sheet, "least": _LEAST_DEFECT * marks.defects}
    if marks.rows is None:  # a dislocation's arrow, which would outgrow the view
        return group | {"least": 2 * _LEAST_DEFECT, "most": 4 * _LEAST_DEFECT}
    group["particles"] = not marks.defects
    columns = group["columns"]
    columns["status"] = _packed(table["status"][marks.rows], "int8")
    names = ["layer"] if marks.defects else []
    if len(table["status"]) <= _MOST_MEASURED or marks.defects:
        names += [name for name in _MEASURES if name in table]
    for name in names:
        values = table[name][marks.rows]
        if len(known := abs(values[np.isfinite(values)])):
            # A power of two brings them into the type's range, and keeps whole numbers whole.
            scale = 2.0 ** np.ceil(np.log2(np.median(known) or 1))
            columns[name] = _packed(np.clip(values / scale, -6e4, 6e4), "float16", float(scale))
    return group


def _packed(values: NDArray, kind: str, scale: float = 1) -> dict[str, Any]:
    """A column as marks.js unpacks it."""
    content = values.astype(np.dtype(kind).newbyteorder("<")).tobytes()
    return {"type": kind, "scale": scale, "bytes": base64.b64encode(content).decode()}
