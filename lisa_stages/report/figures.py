"""Panels as matplotlib figures, for `Result.plot` and `lisa inspect`."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from lisa_stages.common.crystal import as_pairs
from lisa_stages.errors import LisaError
from lisa_stages.report import colours
from lisa_stages.report.drawing import Marks, Panel

_FORMATS = (".png", ".pdf", ".svg", ".jpg")
_PANEL_INCHES = 4.2
# A longer legend would cover its panel.
_MOST_LEGEND_ENTRIES = 12
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="black")]
_MARKERS = {"dot": "o", "ring": "o", "cross": "x", "arrow": "$→$"}


def save_figure(path: Path, panels: Sequence[Panel], title: str, dots_per_inch: int) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise LisaError(f"cannot draw {path.name!r}; end the name with {', '.join(_FORMATS)}")
    path.parent.mkdir(parents=True, exist_ok=True)
    draw_figure(Figure(), panels, title).savefig(path, dpi=dots_per_inch)


def draw_figure(figure: Figure, panels: Sequence[Panel], title: str = "") -> Figure:
    """Lay the panels out on an empty figure."""
    columns = 2 if len(panels) == 4 else min(3, len(panels))
    rows = -(-len(panels) // columns)
    inches = _PANEL_INCHES * (1.8 if len(panels) == 1 else 1)
    aspect = float(np.clip(max(panel.aspect for panel in panels), 0.4, 1.5))
    figure.set_size_inches(columns * inches, rows * (inches * aspect + 0.3) + 0.4 * bool(title))
    figure.set_layout_engine("constrained")
    if title:
        # A lone dollar sign is plain text, and a pair would start mathematics.
        figure.suptitle(title.replace("$", r"\$"), wrap=True, fontsize=11)
    for number, panel in enumerate(panels):
        _draw_panel(figure.add_subplot(rows, columns, number + 1), panel)
    return figure


def _draw_panel(axes: Axes, panel: Panel) -> None:
    x, y = panel.x, panel.y
    if panel.picture:
        pixels = np.asarray(panel.picture.convert("RGB"))
        extent = (x.start, x.end, y.end, y.start)
        axes.imshow(pixels, extent=extent, aspect="auto", interpolation="lanczos")
    for marks in panel.marks:
        _draw_marks(axes, marks)
    axes.set(xlim=(x.start, x.end), ylim=(y.end, y.start), xlabel=x.label, ylabel=y.label)
    axes.set_box_aspect(panel.aspect)
    axes.set_title(panel.title, fontsize=10, loc="left")
    if bar := panel.scale_bar:
        axes.set_axis_off()
        style = {"color": "white", "transform": axes.transAxes}
        halo = [patheffects.withStroke(linewidth=5.5, foreground="black")]
        axes.plot([0.04, 0.04 + bar.share], [0.04] * 2, lw=3, path_effects=halo, **style)  # type: ignore[arg-type]
        axes.text(0.04, 0.065, bar.label, path_effects=_HALO, **style)  # type: ignore[arg-type]
    if panel.colour_limit:
        limit, unit = panel.colour_limit
        scale = ListedColormap(colours.ramp(colours.DIVERGING, 255) / 255)
        mappable = ScalarMappable(Normalize(-limit, limit), scale)
        axes.figure.colorbar(mappable, axes.inset_axes((1.02, 0, 0.04, 1)), label=unit)
    labelled = [marks for marks in panel.marks if marks.label]
    if 0 < len(labelled) <= _MOST_LEGEND_ENTRIES:
        handles = [_legend_handle(marks) for marks in labelled]
        place: Literal["upper right", "best"] = "upper right" if panel.picture else "best"
        axes.legend(handles=handles, loc=place, fontsize=7.5, facecolor="black", labelcolor="white")


def _draw_marks(axes: Axes, marks: Marks) -> None:
    x, y = marks.points.real, marks.points.imag
    fill = "none" if marks.shape == "ring" else marks.colour
    if marks.shape == "cross":
        axes.plot(x, y, "x", color=marks.colour, markersize=3, markeredgewidth=0.7)
    elif marks.vectors is not None:
        arrows = (x, y, marks.vectors.real, marks.vectors.imag)
        axes.quiver(
            *arrows, color=marks.colour, angles="xy", scale_units="xy", scale=1, pivot="mid"
        )
    elif marks.size is None:
        size = 55 if marks.shape == "ring" else 20
        axes.scatter(x, y, size, facecolors=fill, edgecolors=marks.colour)
    elif len(x):
        discs = EllipseCollection(
            2 * marks.size,
            2 * marks.size,
            0,
            units="xy",
            offsets=as_pairs(marks.points),
            offset_transform=axes.transData,
            facecolors=fill,
            edgecolors=marks.colour,
            linewidths=float(marks.shape == "ring"),
        )
        axes.add_collection(discs, autolim=False)
    for point, name in zip(marks.points, marks.names, strict=False):
        on_picture = bool(axes.images)
        axes.annotate(
            name,
            (point.real, point.imag),
            (0, 0 if on_picture else 9),
            textcoords="offset points",
            ha="center",
            va="center",
            color="white" if on_picture else "black",
            weight="bold",
            path_effects=_HALO if on_picture else [],
        )


def _legend_handle(marks: Marks) -> Line2D:
    fill = "none" if marks.shape == "ring" else marks.colour
    marker = _MARKERS[marks.shape]
    return Line2D([], [], ls="", marker=marker, color=marks.colour, mfc=fill, label=marks.label)
