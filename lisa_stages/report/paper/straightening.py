"""An image before and after straightening, and the shift between them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from lisa_stages.analysis.straightening.resampling import resample
from lisa_stages.errors import LisaError
from lisa_stages.report.drawing import contrast_limits, scale_limits
from lisa_stages.report.paper.plate import (
    Plate,
    colour_bar,
    colour_wheel,
    direction_colours,
    lay_out,
)
from lisa_stages.stages.signal.polar import window as taper

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies

# Pixels a side of the shift's map, which is smooth.
_COARSE = 400
# An inset reaches so many of the spectrum's bins from a reflection, and spans so many decades.
_INSET_BINS, _INSET_DECADES = 10, 4


def draw(
    plate: Plate,
    studies: Studies,
    image: Any = None,
    ideal: bool = False,
    crystal: int | None = None,
    window: float | None = None,
) -> None:
    places = studies.warp(crystal, ideal, window)
    recorded = studies.recorded if image is None else image
    straight = np.asarray(resample(recorded, places))
    if straight.ndim != 2:
        raise LisaError("a figure shows one plane; choose one of the cube's")
    recorded = np.asarray(recorded, float)
    panels = lay_out(plate.figure, ["abc"], 0.3 * plate.aspect + 0.045)
    y, x = (np.arange(length) for length in places.shape)
    style = {"cmap": "gray", "clim": contrast_limits(recorded[np.isfinite(recorded)])}
    plate.map(panels["a"], "As recorded", recorded, x, y, **style)
    drawn = plate.map(panels["c"], "Straightened", straight, x, y, **style)
    colour_bar(panels["c"], drawn, "recorded value")
    peak = studies.survey.crystals[crystal or studies.atoms[0]].lattice.reciprocal().b1
    _draw_peaks([panels["a"], panels["c"]], [recorded, straight], peak)

    some = slice(None, None, max(places.shape) // _COARSE + 1)
    shifts = plate.calibration.physical(places[some, some] - x[some] - 1j * y[some, None])
    full = float(f"{scale_limits(abs(shifts))[1]:.2g}") or 1
    plate.map(panels["b"], "Displacement", direction_colours(shifts, full), x[some], y[some])
    colour_wheel(panels["b"], f"{full:g} {plate.unit}")


def _draw_peaks(panels: list[Axes], images: list[NDArray], peak: complex) -> None:
    """One reflection of each image, on one scale: a straighter lattice has a sharper one."""
    bins = np.linspace(-_INSET_BINS, _INSET_BINS, 81)[:, None]
    down, across = (
        taper(size) * np.exp(-2j * np.pi * (centre + bins / size) * np.arange(size))
        for size, centre in zip(images[0].shape, (peak.imag, peak.real), strict=True)
    )
    spectra = [abs(down @ np.nan_to_num(each - np.nanmean(each)) @ across.T) for each in images]
    for axes, spectrum in zip(panels, spectra, strict=True):
        inset = axes.inset_axes((0.7, 0.7, 0.28, 0.28), anchor="NE", xticks=[], yticks=[])
        decades = 2 * np.log10(np.maximum(spectrum / (np.max(spectra) or 1), 1e-9))
        inset.imshow(decades, cmap="magma", clim=(-_INSET_DECADES, 0))
        inset.spines[:].set(visible=True, color="white")
        inset.set_title("a reflection", y=0, pad=2, loc="center", color="white", fontsize=6)
