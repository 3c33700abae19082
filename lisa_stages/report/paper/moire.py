"""A moiré: the image, its stackings, and its local twist and heterostrain."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from matplotlib.tri import TriAnalyzer, Triangulation
from numpy.typing import NDArray

from lisa_stages.analysis.moire.maps import MoireMaps
from lisa_stages.report import colours
from lisa_stages.report.drawing import scale_limits
from lisa_stages.report.paper.plate import Plate, colour_bar, lay_out
from lisa_stages.report.study_panels import STACKING_COLOURS
from lisa_stages.stages.signal.grid import Grid

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies

# Pixels a side of the stackings' map, and marks a side of the heterostrain's axis.
_FINE, _AXIS_MARKS = 900, 18
# That axis is drawn where the heterostrain is so many times its noise.
_SIGNIFICANT = 3
# A triangle whose inner circle is under this share of its outer one spans a gap or an edge.
_SLIVER = 0.35


def draw(
    plate: Plate, studies: Studies, pair: int | tuple[int, int] = 0, window: float | None = None
) -> None:
    found = studies.moire(pair, window)
    maps, x, y = found.to_dataset(None), found.nodes.x, found.nodes.y
    panels = lay_out(plate.figure, ["ab", "cd"], 0.84 * plate.aspect + 0.06)
    plate.image(panels["a"], "Image")
    if found.spots is None:
        _draw_stackings(plate, panels["b"], found)
    else:
        _draw_cells(plate, panels["b"], found.spots)

    twist, noise = maps["twist"].values, maps.attrs["twist_noise_deg"]
    smooth = {"interpolation": "bilinear", "interpolation_stage": "data"}
    drawn = plate.map(
        panels["c"],
        "Local twist",
        twist,
        x,
        y,
        cmap="viridis",
        clim=scale_limits(twist, noise),
        **smooth,
    )
    colour_bar(panels["c"], drawn, f"twist (°), noise {noise:.1g}°")

    strain, noise = maps["heterostrain"].values, maps.attrs["heterostrain_noise_percent"]
    scale = (0, scale_limits(strain, noise)[1])
    drawn = plate.map(panels["d"], "Heterostrain", strain, x, y, cmap="magma", clim=scale, **smooth)
    colour_bar(panels["d"], drawn, f"heterostrain (%), noise {noise:.1g}%")

    stride = max(strain.shape) // _AXIS_MARKS + 1
    some = (slice(stride // 2, None, stride),) * 2
    axis = np.exp(1j * np.radians(maps["heterostrain_direction"].values[some]))
    clear = strain[some] > _SIGNIFICANT * noise
    points = (x + 1j * y[:, None])[some][clear]
    if len(points):
        bare: dict[str, Any] = {
            "headwidth": 0,
            "headlength": 0,
            "headaxislength": 0,
            "pivot": "mid",
        }
        marks = (points.real, points.imag, axis[clear].real, -axis[clear].imag)
        panels["d"].quiver(*marks, color="#9fe8ff", scale=1.6 * _AXIS_MARKS, width=0.004, **bare)


def _draw_cells(plate: Plate, axes: Axes, spots: NDArray) -> None:
    """The triangles between neighbouring spots, each with its own period and no smoothing."""
    plate.image(axes, "Moiré cells")
    mesh = Triangulation(spots.real, spots.imag)
    slivers = TriAnalyzer(mesh).circle_ratios(rescale=False) < _SLIVER
    mesh.set_mask(slivers)
    corners = plate.calibration.physical(spots)[mesh.triangles]
    periods = abs(corners - np.roll(corners, 1, axis=1)).mean(axis=1)
    style: dict[str, Any] = {"cmap": "cividis", "edgecolors": "white", "linewidth": 0.4}
    drawn = axes.tripcolor(mesh, facecolors=periods, clim=scale_limits(periods[~slivers]), **style)
    colour_bar(axes, drawn, f"period ({plate.unit})")


def _draw_stackings(plate: Plate, axes: Axes, found: MoireMaps) -> None:
    nodes = Grid(found.nodes.x, found.nodes.y)
    fine = nodes.spaced(max(nodes.width, nodes.height) / _FINE)
    palette = np.array([to_rgb(each) for each in (*STACKING_COLOURS, colours.NEUTRAL)])
    alignment = found.facts.get("alignment")
    title = f"Stacking, {alignment} sheets" if alignment else "Stacking"
    plate.map(axes, title, palette[found.stacking_on(fine)], fine.x, fine.y)
    shares = found.stackings.shares(found.register).items()
    keys = [
        Patch(facecolor=colour, edgecolor="black", linewidth=0.4, label=f"{name}\n{share:.0%}")
        for colour, (name, share) in zip(STACKING_COLOURS, shares, strict=False)
    ]
    place: dict[str, Any] = {
        "loc": "upper left",
        "bbox_to_anchor": (1.02, 1),
        "borderaxespad": 0,
        "borderpad": 0,
    }
    axes.legend(handles=keys, handlelength=1, handleheight=2, labelspacing=1, **place)
