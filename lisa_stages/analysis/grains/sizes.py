"""A crystal's area, middle and plane spacings.

Its region is known only to a cell or two, which is a fifth of a nanoparticle's radius. So the area
is counted in cells: all those well inside, and those at the rim that hold a particle.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.cells import standard_error, true_lattice
from lisa_stages.analysis.lattices.layout import OUTLINE_CELLS, cell_size
from lisa_stages.analysis.lattices.specimen import plane_families, to_specimen
from lisa_stages.analysis.units import calibrated
from lisa_stages.common.crystal import Crystal

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey
    from lisa_stages.common.calibration import Calibration

# Enough to index a zone: both axes and both diagonals of most cells.
SPACINGS = 4
# A site at the rim counts from this share of the usual height, and could go either way within
# the second share of it.
_FILLED, _DOUBTFUL = 0.5, 0.25


def describe_grain(survey: Survey, number: int) -> dict[str, Any]:
    """The fields of a crystal's record. A diffraction pattern has no size, nor have crests."""
    crystal, calibration = survey.crystals[number], survey.calibration
    sized = not (survey.diffraction or number in survey.modulation.crests)
    points, error = grain_cells(survey, number) if sized else (np.zeros(0, complex), 0.0)
    count = len(points) or np.nan
    around = cell_size(crystal) * np.array([1, -1, 1j, -1j])
    grain: dict[str, Any] = {
        "centroid": points.mean() if len(points) else None,
        "cut_by_frame": not survey.frame.shows(points[:, None] + around).all(),
    }
    areas = {"px": crystal.lattice.area}
    if calibration and not calibration.reciprocal:
        areas["nm"] = true_lattice(crystal.lattice, calibration).area
    for unit, cell in areas.items():
        diameter = np.sqrt(4 * count * cell / np.pi)
        grain[f"area_{unit}2"] = count * cell
        grain[f"diameter_{unit}"] = diameter
        grain[f"diameter_se_{unit}"] = diameter * error / count / 2
    grain |= _spacings(crystal, None, "px", survey.diffraction)
    if calibration and calibration.unit in ("nm", "1/nm"):
        grain |= _spacings(crystal, calibration, "nm", False)
    return grain


def grain_cells(survey: Survey, number: int) -> tuple[NDArray[np.complex128], float]:
    """A site in each of the crystal's cells, and the standard error of their number."""
    tally = survey.measured.tallies[sum(len(each.layers) for each in survey.crystals[:number])]
    sites = tally.sites
    rim = sites.visible & (sites.depth <= OUTLINE_CELLS)
    excess = tally.heights - _FILLED * tally.typical
    points = sites.expected[sites.visible & (~rim | (excess > 0))]
    doubtful = np.count_nonzero(rim & (abs(excess) < _DOUBTFUL * tally.typical))
    # The outline also cuts each cell that it crosses at an unknown place.
    crossed = 2 * np.sqrt(np.pi * len(points))
    return points, float(np.sqrt(doubtful / 4 + crossed / 12))


def _spacings(
    crystal: Crystal, calibration: Calibration | None, unit: str, unknown: bool
) -> dict[str, Any]:
    """The spots of a diffraction pattern are the planes' wave vectors themselves."""
    names = (f"spacings_{unit}", f"spacings_se_{unit}")
    if unknown:
        return dict.fromkeys(names)
    lattice = true_lattice(crystal.lattice, calibration)
    # The planes (h, k) run along k·b1 − h·b2, so the widest are those with the shortest rows.
    h, k = plane_families(lattice)[:SPACINGS].T
    rows = to_specimen(calibration).inverse(k * lattice.b1 - h * lattice.b2)

    def measured(m: float, n: float) -> tuple[float, float]:
        def spacing(b1: Any, b2: Any) -> Any:
            b1, b2 = calibrated(b1, calibration), calibrated(b2, calibration)
            area = 1 if calibration and calibration.reciprocal else (np.conj(b1) * b2).imag
            return area / abs(m * b1 + n * b2)

        return spacing(crystal.lattice.b1, crystal.lattice.b2), standard_error(spacing, crystal)

    values = zip(*map(measured, *np.rint(crystal.lattice.indices(rows))), strict=True)
    return dict(zip(names, values, strict=True))
