"""The panels that show one stage's output."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.crystal import as_points, from_dataset
from lisa_stages.geometry import Lattice
from lisa_stages.report import colours
from lisa_stages.report.canvas import LARGE, Canvas
from lisa_stages.report.drawing import Axis, Marks, Panel, contrast_limits, grey_picture
from lisa_stages.report.story import distinct_candidates

# The best candidates are drawn over this many of their cells, so that single sites can be seen.
_SHOWN_CANDIDATES, _SHOWN_CELLS = 3, 12


def particles_panel(preprocessed: xr.Dataset, canvas: Canvas) -> Panel:
    points = as_points(preprocessed["particle_position"])
    label = f"Detected particles ({len(points):,})"
    radius = canvas.mark_radius(len(points))
    marks = Marks(points[canvas.in_middle(points)], colours.crystal_colour(0), label, size=radius)
    return _over_image("Preprocessed image", preprocessed["image"].values, canvas, [marks])


def drift_panels(preprocessed: xr.Dataset) -> list[Panel]:
    """A movie's shifts frame by frame, if the image is the sum of an aligned one."""
    if "frame_shift" not in preprocessed:
        return []
    shifts, used = preprocessed["frame_shift"].values, preprocessed["frame_used"].values > 0
    frames = np.arange(len(used))
    marks = [
        Marks(frames[used] + 1j * shifts[used, axis], colours.crystal_colour(axis), name)
        for axis, name in enumerate("xy")
    ]
    if not used.all():
        marks.append(Marks(frames[~used] + 0j, colours.FAULT, "Dropped frames", shape="cross"))
    x, y = Axis.around(frames, "frame", whole=True), Axis.around(shifts[used], "shift (px)")
    return [Panel("Drift", x, y.upwards(), marks=marks)]


def energy_panel(candidates: xr.Dataset) -> Panel:
    """Both terms of each candidate's energy, with the best one named."""
    points = candidates["under_fit"].values + 1j * candidates["over_fit"].values
    points = points[np.isfinite(points)]
    best = Marks(points[:1], colours.crystal_colour(0), names=("best",) * len(points[:1]))
    marks = [Marks(points[1:], colours.NO_DATA), best]
    x, y = Axis.around(points.real, "under-fit"), Axis.around(points.imag, "over-fit")
    return Panel("Candidates", x, y.upwards(), marks=marks)


def candidate_panels(candidates: xr.Dataset, seen: xr.DataArray, canvas: Canvas) -> list[Panel]:
    """The best candidates' sites over a part of the image that they were scored on."""
    panels = []
    for rank in distinct_candidates(candidates)[:_SHOWN_CANDIDATES]:
        b1, b2, origin = (
            complex(*candidates[name].values[rank]) for name in ("b1", "b2", "origin")
        )
        reach = _SHOWN_CELLS / 2 * max(abs(b1), abs(b2))
        x, y = (
            np.clip(at, axis.start, axis.end)
            for at, axis in ((origin.real, canvas.x), (origin.imag, canvas.y))
        )
        part = seen.sel(x=slice(x - reach, x + reach), y=slice(y - reach, y + reach))
        zoomed = Canvas(part.to_dataset(), canvas.calibration)
        marks = Marks(
            _sites(Lattice(b1, b2), origin, zoomed), colours.crystal_colour(0), shape="ring"
        )
        panels.append(_over_image(f"Candidate {rank}", part.values, zoomed, [marks]))
    return panels


def crystals_panel(correction: xr.Dataset, image: NDArray, canvas: Canvas) -> Panel:
    """The sites of every crystal so far, each in its region and with its displacement."""
    marks = []
    for number, crystal in enumerate(from_dataset(correction)):
        fields = crystal.fields
        ideal = [_sites(crystal.lattice, layer.origin, canvas) for layer in crystal.layers]
        sites = fields.displaced(np.concatenate(ideal))
        sites = sites[fields.at(fields.region, sites) > 0.5]
        marks.append(
            Marks(
                sites[canvas.in_middle(sites)],
                colours.crystal_colour(number),
                f"Crystal {number}",
                size=min(crystal.layers[0].width, abs(crystal.lattice.b1) / 5),
            )
        )
    return _over_image("Crystals so far", image, canvas, marks)


def residual_panel(
    subtraction: xr.Dataset, limits: tuple[float, float], canvas: Canvas, longest: int = LARGE
) -> Panel:
    """What a round leaves, on the grey scale of the image that it came from."""
    return canvas.panel("Residual", grey_picture(subtraction["residual"].values, limits, longest))


def _sites(lattice: Lattice, origin: complex, canvas: Canvas) -> NDArray[np.complex128]:
    low, high = complex(canvas.x.start, canvas.y.start), complex(canvas.x.end, canvas.y.end)
    return lattice.points(low, high, origin)


def _over_image(title: str, image: NDArray, canvas: Canvas, marks: Sequence[Marks]) -> Panel:
    return canvas.panel(
        title, grey_picture(image, contrast_limits(image), LARGE), marks=list(marks)
    )
