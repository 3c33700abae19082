"""A profile: the strip on the image, and what each plane measures along it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from lisa_stages.report import colours
from lisa_stages.report.paper.plate import BLUE, ORANGE, Plate, entitle, lay_out, letters

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies


def draw(
    plate: Plate,
    studies: Studies,
    start: Any = None,
    end: Any = None,
    width: float | None = None,
    normal: Any = None,
    layer: int | None = None,
) -> None:
    table, unit = studies.profile(start, end, width, normal, layer), plate.unit
    small = "px" if unit == "px" else "pm"
    polar = table[f"offset_along_{small}"].notna().any()
    names = letters(4 + polar)[1:]
    panels = lay_out(plate.figure, [f"a{name}" for name in names], 0.56, width_ratios=[1, 1.1])
    plate.image(panels["a"], "Image")
    _draw_strip(panels["a"], table, np.hypot(*studies.shape))

    def chart(axes: Axes, at: str, name: str, error: str | None, **style: Any) -> None:
        errors = table[error] if error else None
        axes.errorbar(table[f"{at}_{unit}"], table[name], errors, fmt="o-", lw=0.6, **style)

    spacing, strain, intensity, *offset = (panels[name] for name in names)
    chart(spacing, "distance", f"spacing_{unit}", f"spacing_se_{unit}", color=BLUE)
    entitle(spacing, "Spacing of the planes")
    spacing.set_ylabel(unit)
    chart(strain, "distance", "strain_percent", "strain_se_percent", color=BLUE, label="across")
    chart(strain, "plane", "row_strain_percent", None, color=ORANGE, label="within")
    entitle(strain, "Strain of the planes")
    strain.set_ylabel("%")
    chart(intensity, "plane", "intensity", "intensity_se", color="black")
    entitle(intensity, "Column intensity")
    for axes in offset:
        for part, label, colour in (("along", "across", BLUE), ("across", "within", ORANGE)):
            name, error = f"offset_{part}_{small}", f"offset_{part}_se_{small}"
            chart(axes, "distance", name, error, color=colour, label=label)
        entitle(axes, "Polar offset")
        axes.set_ylabel(small)
    for axes in (strain, *offset):
        axes.axhline(0, color=colours.NEUTRAL, linewidth=0.6, zorder=0)
        axes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 1), borderaxespad=0, borderpad=0)
    for name in names[:-1]:
        panels[name].sharex(panels[names[-1]])
        panels[name].tick_params(labelbottom=False)
    panels[names[-1]].set_xlabel(f"distance along the arrow ({unit})")


def _draw_strip(axes: Axes, table: pd.DataFrame, widest: float) -> None:
    start, end = (complex(*table.attrs[name]) for name in ("start", "end"))
    side = 0.5j * np.sign(end - start) * min(table.attrs["width"], 2 * widest)
    corners = np.array([start - side, end - side, end + side, start + side, start - side])
    colour = colours.crystal_colour(4)
    if np.isfinite(table.attrs["width"]):
        axes.plot(
            corners.real,
            corners.imag,
            "--",
            color=colour,
            linewidth=0.8,
            scalex=False,
            scaley=False,
        )
    arrow = {"arrowstyle": "-|>", "color": colour, "linewidth": 1.2, "shrinkA": 0, "shrinkB": 0}
    axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=arrow)
