"""The panels that show a sample's answers, from its record and its `analysis` dataset."""

from __future__ import annotations

from collections.abc import Container
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from PIL import Image
from scipy import ndimage

from lisa_stages.analysis.maps.pixels import NO_GRAIN, on_pixels
from lisa_stages.analysis.particle_table import stored_particles
from lisa_stages.analysis.particles.census import Status
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.summary import WHOLE_FRAME
from lisa_stages.common.calibration import Calibration
from lisa_stages.common.crystal import as_points
from lisa_stages.report import colours
from lisa_stages.report.canvas import LARGE, MEDIUM, Canvas
from lisa_stages.report.drawing import (
    Marks,
    Panel,
    Shape,
    contrast_limits,
    diverging_picture,
    grey_picture,
    indexed_picture,
    round_number,
)

# A blur of this share of a cell keeps the slower beats, and about a tenth of the lattice at most.
_BEAT_CELLS = 1 / 3
# A mark is no wider than this many particles' widths.
_MARK_WIDTHS = 1.15
# A colour scale covers this share of a map, and no less than these values, which are noise.
_COVERED = 0.98
_FAINTEST_SCALE = {"%": 0.5, "°": 0.2, "px": 0.2}
# Pixels a side of a strain map, which is several to each of the nodes that it is measured on.
_MAP = 400
# The share of a grain's colour in the grain map; the rest is the image.
_GRAIN_OPACITY = 0.55
# A ring's radius against a particle's mark. A dopant's is wider, to lie outside its glare.
_RING, _WIDE_RING = 2.2, 3
# A Burgers vector's arrow, against the frame's width.
_BURGERS_ARROW = 0.06
# Each fault's name, colour, shape, size against a particle's mark, and whether it is a defect.
_Look = tuple[str, str, Shape, float, bool]
_FAULT_MARKS: dict[Status, _Look] = {
    Status.VACANT: ("Vacant sites", colours.WHITE, "ring", _RING, True),
    Status.DIM: ("Dim sites", colours.FAULT, "ring", _RING, True),
    Status.UNASSIGNED: ("Unassigned particles", colours.FAULT, "cross", 1, False),
}
_DOPANT_MARK: _Look = ("Dopants", colours.DOPANT, "ring", _WIDE_RING, True)


def record_calibration(record: Record) -> Calibration | None:
    return Calibration(**record["calibration"]) if record["calibration"] else None


def without_beats(image: xr.DataArray, cell: float) -> NDArray[np.float32]:
    """One sheet of a stack, evenly lit. Sheets do not add exactly, and their moiré can hide it."""
    steps = np.array([np.diff(image[axis].values[:2]).item() for axis in "yx"])
    slow = ndimage.gaussian_filter(image.values, _BEAT_CELLS * cell / steps)
    return image.values - slow + slow.mean()


class Gallery:
    """The panels of one sample."""

    def __init__(self, record: Record, analysis: xr.Dataset) -> None:
        self.record, self.analysis = record, analysis
        self.canvas = Canvas(analysis, record_calibration(record))
        self.limits = contrast_limits(analysis["image"].values)

    @cached_property
    def picture(self) -> Image.Image:
        return grey_picture(self.analysis["image"].values, self.limits, LARGE)

    @cached_property
    def site_radius(self) -> float:
        covered = sum(each["frame_share"] for each in self.record["crystals"]) or 1
        widths = [_MARK_WIDTHS * layer["width_px"] for layer in self.record["layers"]]
        roomy = self.canvas.mark_radius(self.analysis.sizes["particle"] / min(covered, 1))
        return min([roomy, *widths])

    def overlay(self, everywhere: bool = False) -> Panel:
        """The image with each layer's particles, then the defects and the unassigned ones."""
        table = stored_particles(self.analysis)
        points, status = table["x_px"] + 1j * table["y_px"], table["status"]
        drawn = np.ones(len(points), bool) if everywhere else self.canvas.in_middle(points)

        def marked(
            chosen: NDArray, name: str, colour: str, shape: Shape, size: float, defects: bool
        ) -> Marks:
            rows = np.flatnonzero(chosen & (drawn | defects))
            size *= self.site_radius
            return Marks(points[rows], colour, name, shape, size, rows=rows, defects=defects)

        filled = status != Status.VACANT
        marks = [
            marked(filled & (table["layer"] == n), self._layer_name(n), colour, "dot", 1, False)
            for n, colour in enumerate(colours.layer_colours(self.record))
        ]
        kinds = [(status == kind, *look) for kind, look in _FAULT_MARKS.items()]
        kinds.append((table.get("bright", np.zeros(len(points))) > 0, *_DOPANT_MARK))
        for chosen, name, colour, shape, size, defects in kinds:
            if count := np.count_nonzero(chosen):
                marks.append(marked(chosen, f"{name} ({count:,})", colour, shape, size, defects))
        marks += self._dislocation_marks(range(len(self.record["crystals"])), colours.WHITE, True)
        caption = f"All defects are marked, but only the middle {drawn.sum():,} particles."
        caption = "" if drawn.all() else caption
        return self.canvas.panel("Layers", self.picture, marks=marks, caption=caption)

    def separated(self, most: int) -> list[Panel]:
        """The image of each of the first layers, in its colour."""
        images = self.analysis["separated"]
        return [
            self._tinted(self._layer_name(number), images[number].values, colour)
            for number, colour in enumerate(colours.layer_colours(self.record)[:most])
        ]

    def separated_crystals(self, most: int) -> list[Panel]:
        """The image of each of the first crystals, if they are stacked and not just layers."""
        count = len(self.record["crystals"])
        stacked = self.analysis.sizes["sheet"] > 1 and count < len(self.record["layers"])
        if not stacked or "separated_crystal" not in self.analysis:
            return []
        images = self.analysis["separated_crystal"]
        return [
            self._tinted(
                f"Crystal {number}",
                without_beats(images[number], crystal["b_px"]),
                colours.crystal_colour(number),
            )
            for number, crystal in enumerate(self.record["crystals"][:most])
        ]

    def analysed(self) -> Panel:
        picture = self.picture.copy()
        picture.thumbnail((MEDIUM // 2, MEDIUM // 2))
        inverted = ", inverted" if self.record.get("polarity") == "dark" else ""
        return self.canvas.panel(f"As analysed{inverted}", picture)

    def residual(self) -> Panel:
        picture = grey_picture(self.analysis["residual"].values, self.limits, MEDIUM)
        return self.canvas.panel("Residual", picture)

    def grains(self) -> list[Panel]:
        """A map for each sheet that is not one crystal from edge to edge."""
        sheets, stride = self.analysis["grain"].values, self.stride(MEDIUM * 2)
        partial = {c["sheet"] for c in self.record["crystals"] if c["frame_share"] < WHOLE_FRAME}
        return [self._grain_panel(sheets[n, ::stride, ::stride]) for n in sorted(partial)]

    def deformation(self, sheet: int) -> list[Panel]:
        """The strain, rotation and displacement of the crystals in one sheet."""
        members = [each["crystal"] for each in self.record["crystals"] if each["sheet"] == sheet]
        panels, cores = [], self._dislocation_marks(members, colours.BLACK)
        for unit, titles in (
            ("%", {"strain_xx": "Strain εxx", "strain_yy": "Strain εyy", "strain_xy": "Shear εxy"}),
            ("°", {"rotation": "Rotation"}),
            ("px", {"displacement_x": "Displacement in x", "displacement_y": "Displacement in y"}),
        ):
            maps = [
                np.fmax.reduce(
                    [on_pixels(self.analysis, name, n, self.stride(_MAP)) for n in members]
                )
                for name in titles
            ]
            sizes = abs(np.array([each[::3, ::3] for each in maps]))
            covered = np.quantile(sizes[sizes >= 0], _COVERED) if (sizes >= 0).any() else 0
            limit = max(_round_up(float(covered)), _FAINTEST_SCALE[unit])
            panels += [
                self.canvas.panel(
                    title,
                    diverging_picture(values, limit),
                    colour_limit=(limit, unit),
                    marks=cores,
                    key=((colours.NO_DATA, "Not measured"),) if np.isnan(values).any() else (),
                )
                for title, values in zip(titles.values(), maps, strict=True)
            ]
        return panels

    def _tinted(self, title: str, values: NDArray, colour: str) -> Panel:
        grey = grey_picture(values, (0, max(contrast_limits(values)[1], 1e-9)), MEDIUM)
        palette = colours.ramp((colours.BLACK, colour, colours.WHITE), 400)[:256]
        return self.canvas.panel(title, indexed_picture(np.asarray(grey), palette))

    def _dislocation_marks(
        self, crystals: Container[int], colour: str, labelled: bool = False
    ) -> list[Marks]:
        """An arrow on each core along its Burgers vector."""
        found = [e for e in self.record.get("dislocations", []) if e["crystal"] in crystals]
        if not found:
            return []
        cores, vectors = (
            as_points(np.array([e[n] for e in found])) for n in ("position", "burgers")
        )
        length = _BURGERS_ARROW * (self.canvas.x.end - self.canvas.x.start)
        label = f"Dislocations ({len(found):,})" if labelled else ""
        arrows = length * vectors / abs(vectors)
        return [Marks(cores, colour, label, "arrow", length, vectors=arrows, defects=True)]

    def _grain_panel(self, grain: NDArray) -> Panel:
        hues = [colours.rgb(colours.crystal_colour(n)) for n in range(len(self.record["crystals"]))]
        tint = Image.fromarray(np.array([*hues, [0, 0, 0]], np.uint8)[grain])
        under = self.picture.resize(tint.size, Image.Resampling.BICUBIC).convert("RGB")
        picture = Image.blend(under, tint, _GRAIN_OPACITY)
        size = max(grain.shape) // 400 + 2
        outline = ndimage.maximum_filter(grain, size) != ndimage.minimum_filter(grain, size)
        picture.paste(colours.WHITE, mask=Image.fromarray(outline))
        numbers = [n for n in np.unique(grain) if n != NO_GRAIN]
        # Each number stands where its grain is widest.
        depth = ndimage.distance_transform_cdt(np.pad(~outline, 1))[1:-1, 1:-1]
        deepest = [np.where(grain == number, depth, -1).argmax() for number in numbers]
        down, across = np.divmod(np.array(deepest, int), grain.shape[1])
        x, y = self.canvas.x, self.canvas.y
        places = np.interp(across, [0, grain.shape[1]], [x.start, x.end]) + 1j * np.interp(
            down, [0, grain.shape[0]], [y.start, y.end]
        )
        names = Marks(places, colours.WHITE, size=0, names=tuple(map(str, numbers)))
        return self.canvas.panel("Grain map", picture, marks=[names])

    def stride(self, longest: int) -> int:
        return -(-max(self.analysis["image"].shape) // longest)

    def _layer_name(self, number: int) -> str:
        crystal = self.record["layers"][number]["crystal"]
        alone = len(self.record["crystals"]) == 1
        return f"Layer {number}" if alone else f"Layer {number} · crystal {crystal}"


def _round_up(value: float) -> float:
    """The next value with one significant digit."""
    if value <= 0:
        return 0
    power = 10.0 ** np.floor(np.log10(round_number(value)))
    return float(np.ceil(value / power) * power)
