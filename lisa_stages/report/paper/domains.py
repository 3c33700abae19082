"""Polar domains: each site's offset, the domains, and the profile across their walls."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from numpy.typing import NDArray

from lisa_stages.analysis.domains.tables import PolarDomains
from lisa_stages.analysis.lattices.specimen import to_specimen
from lisa_stages.analysis.profiles.planes import points_of
from lisa_stages.analysis.record.wording import figure, with_error
from lisa_stages.report import colours
from lisa_stages.report.paper.plate import (
    BLUE,
    ORANGE,
    Plate,
    colour_wheel,
    direction_colours,
    entitle,
    lay_out,
)
from lisa_stages.report.study_panels import MOST_NAMES
from lisa_stages.stages.signal.grid import Grid

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies

# More arrows than this along a side cannot be seen, so their sites are averaged.
_MOST_ARROWS = 32
# The longest and sharpest walls have their profiles drawn.
_MOST_WALLS = 2
# A wall's sites are averaged in so many bins across it.
_BINS = 20
_FINE = 700


def draw(plate: Plate, studies: Studies, layer: int | None = None, cage: int | None = None) -> None:
    found = studies.polar_domains(layer, cage)
    small = "px" if plate.unit == "px" else "pm"
    points = points_of(found.sites)
    offsets = (found.sites[f"offset_x_{small}"] + 1j * found.sites[f"offset_y_{small}"]).to_numpy()
    full = float(f"{np.quantile(abs(offsets), 0.9):.2g}")
    names = "abc" if len(found.walls) else "ab"
    panels = lay_out(plate.figure, [names], 0.97 * plate.aspect / len(names) + 0.05)

    frame = Grid(studies.survey.frame.x, studies.survey.frame.y)
    plate.image(panels["a"], "Polar offsets", faded=True)
    spacing = max(found.cell, max(frame.width, frame.height) / _MOST_ARROWS)
    _draw_arrows(panels["a"], points, offsets, spacing, spacing > found.cell, full)
    colour_wheel(panels["a"], f"{full:g} {small}")

    means = found.domains[f"offset_x_{small}"] + 1j * found.domains[f"offset_y_{small}"]
    palette = np.vstack([direction_colours(means.to_numpy(), full), to_rgb(colours.NEUTRAL)])
    fine = frame.spaced(max(frame.width, frame.height) / _FINE)
    plate.map(panels["b"], "Domains", palette[found.labels_on(fine)], fine.x, fine.y)
    for wall in found.fits:
        course = to_specimen(studies.survey.calibration).inverse(wall.course)
        panels["b"].plot(course.real, course.imag, ".", color="black", markersize=1.2)
    for row in found.domains.head(MOST_NAMES).to_dict("records"):
        own = points[(found.sites["domain"] == row["domain"]).fillna(False)]
        place = own[abs(own - own.mean()).argmin()]
        text = f"{row['domain']}\n{figure(row[f'offset_{small}'], 2)} {small}"
        panels["b"].text(place.real, place.imag, text, ha="center", va="center", clip_on=True)
    if len(found.walls):
        _draw_walls(panels["c"], found, plate.unit)


def _draw_arrows(
    axes: Axes, points: NDArray, offsets: NDArray, spacing: float, averaged: bool, full: float
) -> None:
    if averaged:
        squares = np.unique(np.round(points / spacing), return_inverse=True)[1]
        sums = np.zeros((squares.max() + 1, 2), complex)
        np.add.at(sums, squares, np.column_stack([points, offsets]))
        points, offsets = sums.T / np.bincount(squares)
    arrows = 0.95 * spacing * offsets / np.maximum(abs(offsets), full)
    axes.quiver(
        *(points.real, points.imag, arrows.real, arrows.imag),
        color=direction_colours(offsets, full),
        angles="xy",
        scale_units="xy",
        units="x",
        scale=1,
        pivot="mid",
        width=0.17 * spacing,
        headwidth=3,
        headlength=3,
        headaxislength=2.7,
    )


def _draw_walls(axes: Axes, found: PolarDomains, unit: str) -> None:
    longest = (found.walls["width_px"] / found.walls["length_px"]).sort_values().index[:_MOST_WALLS]
    for number, colour in zip(longest, (BLUE, ORANGE), strict=False):
        wall, row = found.fits[number], found.walls.loc[number]
        sites = pd.DataFrame({"x": wall.distances, "y": wall.steps})
        bins = sites.groupby(np.floor(wall.distances / np.ptp(wall.distances) * _BINS))
        axes.errorbar(bins["x"].mean(), bins["y"].mean(), bins["y"].sem(), fmt="o", color=colour)
        across = np.linspace(wall.distances.min(), wall.distances.max(), 400)
        width = with_error(row[f"width_{unit}"], row[f"width_se_{unit}"])
        label = f"{row['domain_1']:.0f} to {row['domain_2']:.0f}: {width} {unit} wide"
        axes.plot(across, np.tanh(2 * across / wall.width), color=colour, label=label)
    axes.set(xlabel=f"distance from the wall ({unit})", ylabel="offset, scaled", ylim=(-1.7, 2.4))
    axes.set_yticks([-1, 0, 1])
    axes.legend(loc="upper left", handlelength=1, fontsize=6.5)
    entitle(axes, "Across the walls" if len(longest) > 1 else "Across the wall")
