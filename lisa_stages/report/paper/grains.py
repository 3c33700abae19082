"""Grains and particles: where they are and how they are turned, and their distributions."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from lisa_stages.analysis.grains.sizes import describe_grain, grain_cells
from lisa_stages.analysis.lattices.cells import describe_cell
from lisa_stages.analysis.lattices.layout import SIDE_BY_SIDE, cell_size
from lisa_stages.analysis.neighbours import search_tree
from lisa_stages.analysis.record import Record
from lisa_stages.common.crystal import as_pairs
from lisa_stages.report import colours
from lisa_stages.report.paper.plate import (
    BLUE,
    DIRECTIONS,
    STYLE,
    Plate,
    colour_bar,
    entitle,
    lay_out,
)
from lisa_stages.stages.signal.grid import Grid

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies

_PERIODS_DEG = {"hexagonal": 60, "square": 90}
# A grain is tinted this much, out to so many cells from its sites.
_TINT, _REACH_CELLS = 0.55, 0.9
_FINE, _MOST_NAMES = 700, 40


def draw(plate: Plate, studies: Studies) -> None:
    studies.require_specimen("grains")
    survey, numbers = studies.survey, studies.atoms
    grains = [
        describe_cell(survey.crystals[n], survey.calibration) | describe_grain(survey, n)
        for n in numbers
    ]
    panels = lay_out(plate.figure, ["ab", "ac"], 0.55 * plate.aspect + 0.03, width_ratios=[1.6, 1])
    plate.image(panels["a"], "Grains")
    period = max(
        _PERIODS_DEG.get(each["near_type"] or each["lattice_type"], 180) for each in grains
    )
    scale = ScalarMappable(Normalize(-period / 2, period / 2), DIRECTIONS)
    frame = Grid(survey.frame.x, survey.frame.y)
    fine = frame.spaced(max(frame.width, frame.height) / _FINE)
    cells = [grain_cells(survey, number)[0] for number in numbers]
    owners = np.repeat(np.arange(len(numbers)), [len(each) for each in cells])
    reach = _REACH_CELLS * max(cell_size(survey.crystals[number]) for number in numbers)
    tree = search_tree(np.concatenate(cells))
    owner = np.append(owners, -1)[tree.query(as_pairs(fine.points), distance_upper_bound=reach)[1]]
    tints = scale.to_rgba(np.array([each["orientation_deg"] for each in grains]), _TINT)
    plate.map(panels["a"], "Grains", np.vstack([tints, np.zeros(4)])[owner], fine.x, fine.y)
    colour_bar(panels["a"], scale, "orientation (°)")
    for number, grain in list(zip(numbers, grains, strict=True))[:_MOST_NAMES]:
        if (place := grain["centroid"]) is not None:
            box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "linewidth": 0, "alpha": 0.85}
            panels["a"].text(
                place.real, place.imag, str(number), ha="center", va="center", bbox=box
            )

    _draw_sizes(panels["b"], grains, plate.unit)
    turns = studies.misorientations()["misorientation_deg"] if len(numbers) > 1 else []
    _histogram(panels["c"], "Misorientation, all pairs", "misorientation (°)", "pairs", [turns])


def draw_distributions(figure: Figure, records: Iterable[Record]) -> Figure:
    """Over a dataset: in nm, of the calibrated images, if there are any."""
    grains, turns = [], []
    for record in records:
        sized = [each for each in record["crystals"] if each.get("diameter_px")]
        names = ("diameter_", "spacings_", "cut_by_frame")
        grains += [{n: v for n, v in each.items() if n.startswith(names)} for each in sized]
        turns += [e["twist_deg"] for e in record["relations"] if e["arrangement"] == SIDE_BY_SIDE]
    unit = "nm" if any("diameter_nm" in each for each in grains) else "px"
    grains = [each for each in grains if f"diameter_{unit}" in each]
    with rc_context(STYLE):
        panels = lay_out(figure, ["abc"], 0.3)
        _draw_sizes(panels["a"], grains, unit)
        widest = [each[f"spacings_{unit}"][0] for each in grains]
        _histogram(panels["b"], "Widest planes", f"spacing ({unit})", "crystals", [widest])
        _histogram(panels["c"], "Grain boundaries", "misorientation (°)", "boundaries", [turns])
    return figure


def _draw_sizes(axes: Axes, grains: list[Record], unit: str) -> None:
    whole, cut = (
        [each[f"diameter_{unit}"] for each in grains if each["cut_by_frame"] == is_cut]
        for is_cut in (False, True)
    )
    title = (
        f"Size: {np.mean(whole):.3g} ± {np.std(whole, ddof=1):.2g} {unit}" if whole[1:] else "Size"
    )
    _histogram(axes, title, f"diameter ({unit})", "crystals", [whole, cut])
    if cut:
        axes.legend(["whole", "cut by the frame"], fontsize=6.5)
        axes.margins(y=0.35)


def _histogram(axes: Axes, title: str, label: str, counted: str, parts: list[ArrayLike]) -> None:
    count = sum(np.size(each) for each in parts)
    bins = int(np.clip(2 * np.sqrt(count), 8, 40))
    shades = [BLUE, colours.NEUTRAL][: len(parts)]
    axes.hist(parts, bins, stacked=True, color=shades, edgecolor="white", linewidth=0.4)
    axes.set(xlabel=label, ylabel=counted)
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    entitle(axes, title)
