"""The panels of a sample's averaged cells, column intensities and polar offsets."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lisa_stages.analysis.particle_table import stored_particles
from lisa_stages.analysis.particles.census import PLACED
from lisa_stages.analysis.record.wording import figure
from lisa_stages.analysis.symmetry.averaged_cell import tile_cell
from lisa_stages.common.crystal import as_points
from lisa_stages.report import colours
from lisa_stages.report.canvas import MEDIUM, SMALL
from lisa_stages.report.drawing import Axis, Marks, Panel, ScaleBar, grey_picture
from lisa_stages.report.panels import Gallery

# The picture of a cell spans so many of its longer edges.
_CELLS_ACROSS = 2.6
# A site's mark in that picture, against its side.
_SITE_MARK = 0.022
# Marks take their colour from so many steps of a scale, or of a circle.
_SHADES, _DIRECTIONS = 16, 24
# A scale leaves out this share of the values at each end.
_OUTLYING = 0.002
# The usual arrow is this share of the distance between arrows, and none is longer than the second.
_USUAL_ARROW, _LONGEST_ARROW = 0.8, 1.2
# More arrows than this are averaged over squares, so that each can still be seen.
_MOST_ARROWS = 3000
# Coloured marks stand on the image at this share of its brightness.
_DIMMED = 0.35
# Intensities are drawn if they vary this many times as much as those of next neighbours do.
_PATTERNED = 1.5


def cell_panels(gallery: Gallery, most: int) -> list[Panel]:
    """The averaged cell of each of the largest crystals, with its outline and its sites."""
    analysis, record = gallery.analysis, gallery.record
    layer_colours, panels = colours.layer_colours(record), []
    largest = sorted(record["crystals"], key=lambda each: -each["frame_share"])[:most]
    for crystal in sorted(largest, key=lambda each: each["crystal"]):
        number = crystal["crystal"]
        cell = analysis["averaged_cell"].values[number]
        if not np.ptp(cell) > 0:
            continue
        b1, b2 = as_points(analysis["mean_basis"])[number]
        side = _CELLS_ACROSS * max(abs(b1), abs(b2))
        # The cell's middle is put in the picture's.
        values = tile_cell(np.roll(cell, len(cell) // 2, (0, 1)), b1, b2, side, 2 * SMALL)
        corner = -(b1 + b2) / 2
        marks = [Marks(corner + np.array([0, b1, b1 + b2, b2, 0]), colours.WHITE, shape="line")]
        marks += [
            Marks(
                corner + np.array([site["position"]]) @ [b1, b2],
                layer_colours[layer],
                size=_SITE_MARK * side,
            )
            for layer, site in zip(crystal["layers"], crystal["sites"], strict=True)
        ]
        name = f"Crystal {number}" if len(record["crystals"]) > 1 else "Averaged cell"
        axis = Axis(-side / 2, side / 2)
        panels.append(
            Panel(
                name + (f" · {crystal['plane_group']}" if crystal["plane_group"] else ""),
                axis,
                axis,
                grey_picture(values, (cell.min(), cell.max()), MEDIUM),
                marks,
                aspect=1,
                scale_bar=ScaleBar.across(side, gallery.canvas.calibration.unit),
            )
        )
    return panels


def intensity_panel(gallery: Gallery) -> Panel | None:
    """The brightest layers' columns, where dopants, thickness or composition set them apart."""
    table, record = stored_particles(gallery.analysis), gallery.record
    crystals = [each for each in record["crystals"] if each["sheet"] == 0]
    chosen = np.isin(table["layer"], [each["layers"][0] for each in crystals])
    chosen &= np.isin(table["status"], PLACED) & np.isfinite(table["width_px"])
    points, values = (table["x_px"] + 1j * table["y_px"])[chosen], table["intensity"][chosen]
    if len(values) < _SHADES:
        return None
    # Sites are listed row by row, so most steps in the list go to a next neighbour.
    patterned = np.std(values) > _PATTERNED * np.std(np.diff(values)) / np.sqrt(2)
    low, high = np.quantile(values, [_OUTLYING, 1 - _OUTLYING])
    if not (patterned or table["bright"][chosen].any()) or low == high:
        return None
    shades = np.clip((values - low) / (high - low) * _SHADES, 0, _SHADES - 1).astype(int)
    drawn, radius = gallery.canvas.in_middle(points), min(each["a_px"] for each in crystals) / 2.4
    marks = [
        Marks(points[drawn & (shades == shade)], colours.as_text(colour), size=radius)
        for shade, colour in enumerate(colours.ramp(colours.SEQUENTIAL, _SHADES))
    ]
    ends = (figure(low, 3), figure(high, 3))
    return gallery.canvas.panel("Column intensity", _dimmed(gallery), marks=marks, scale_ends=ends)


def polar_panel(gallery: Gallery) -> Panel | None:
    """Arrows for each crystal's first layer whose offsets stand out, coloured by direction."""
    table = stored_particles(gallery.analysis)
    polar = table.get("polar", np.zeros(len(table["status"]))) > 0  # older stores have none
    layers = [
        table["layer"][polar & (table["crystal"] == crystal)].min()
        for crystal in np.unique(table["crystal"][polar])
    ]
    if not layers:
        return None
    chosen = polar & np.isin(table["layer"], layers)
    points = (table["x_px"] + 1j * table["y_px"])[chosen]
    offsets = (table["offset_x_px"] + 1j * table["offset_y_px"])[chosen]
    size = f"{np.median(abs(offsets)):.2g} px"
    if "offset_x_pm" in table:
        size = f"{np.median(np.hypot(table['offset_x_pm'], table['offset_y_pm'])[chosen]):,.0f} pm"

    x, y = gallery.canvas.x, gallery.canvas.y
    spacing = min(each["a_px"] for each in gallery.record["crystals"])
    if (sparse := np.sqrt((x.end - x.start) * (y.end - y.start) / _MOST_ARROWS)) > spacing:
        points, offsets, spacing = *_averaged(points, offsets, sparse), sparse
    arrows = offsets * _USUAL_ARROW / np.median(abs(offsets))
    arrows *= spacing / np.maximum(abs(arrows) / _LONGEST_ARROW, 1)
    turns = np.rint(np.angle(arrows) / (2 * np.pi) * _DIRECTIONS) % _DIRECTIONS
    marks = [
        Marks(
            points[turns == turn],
            colours.as_text(colour),
            shape="arrow",
            size=spacing,
            vectors=arrows[turns == turn],
        )
        for turn, colour in enumerate(colours.ramp(colours.CYCLIC, _DIRECTIONS + 1)[:-1])
    ]
    names = f"{'layer' if len(layers) == 1 else 'layers'} {', '.join(map(str, layers))}"
    return gallery.canvas.panel(
        "Polar displacement",
        _dimmed(gallery),
        marks=marks,
        caption=f"The median offset of {names} is {size}.",
        key=tuple(zip(colours.CYCLIC, colours.DIRECTIONS, strict=False)),
    )


def _averaged(points: NDArray, vectors: NDArray, side: float) -> tuple[NDArray, NDArray]:
    """The mean point and vector in each square that has any."""
    _, squares = np.unique(np.round(points / side), return_inverse=True)

    def mean(values: NDArray) -> NDArray:
        sums = np.bincount(squares, values.real) + 1j * np.bincount(squares, values.imag)
        return sums / np.bincount(squares)

    return mean(points), mean(vectors)


def _dimmed(gallery: Gallery) -> Image.Image:
    picture = gallery.picture.point(lambda level: _DIMMED * level)
    picture.thumbnail((MEDIUM, MEDIUM))
    return picture
