"""An image's polar domains and their walls, as tables."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lisa_stages.analysis.domains.segmentation import find_domains
from lisa_stages.analysis.domains.walls import NEIGHBOURS, Wall, measure_wall
from lisa_stages.analysis.lattices.cells import true_lattice
from lisa_stages.analysis.lattices.specimen import to_specimen
from lisa_stages.analysis.neighbours import close_pairs, search_tree
from lisa_stages.analysis.profiles.planes import points_of
from lisa_stages.common.crystal import as_pairs

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey
    from lisa_stages.common.calibration import Calibration
    from lisa_stages.stages.signal.grid import Grid

# A domain's offset is that of its sites so many widths from a wall, where 1% of the step is left,
# if it has more than the second number of them.
_CLEAR_WIDTHS, _FEWEST_CLEAR = 1.2, 10
# A site counts to a domain's area up to so many cells from one with an offset.
_FARTHEST_CELLS = 3
_PM_A_NM = 1000
# Gives an empty table its columns.
_NO_WALL = Wall(np.zeros(0, complex), 0, 1, 0, 0, np.zeros(0), np.zeros(0))


@dataclass(frozen=True)
class PolarDomains:
    """`sites` have their offsets, and their `domain` if they are in one."""

    domains: pd.DataFrame
    walls: pd.DataFrame
    sites: pd.DataFrame = field(repr=False)
    fits: list[Wall] = field(repr=False)

    @property
    def cell(self) -> float:
        """The side of a square with one site's area, in pixels."""
        return float(np.sqrt(self.domains["area_px2"].sum() / self.domains["sites"].sum()))

    def labels_on(self, grid: Grid) -> NDArray[np.int32]:
        """The domain of the nearest site, or −1 where that has none or is two cells away."""
        gaps, nearest = search_tree(points_of(self.sites)).query(as_pairs(grid.points))
        labels = self.sites["domain"].fillna(-1).to_numpy(np.int32)
        return np.where(gaps < 2 * self.cell, labels[nearest], np.int32(-1))


def map_domains(survey: Survey, sites: pd.DataFrame) -> PolarDomains:
    calibration, pixel = survey.calibration, to_specimen(survey.calibration)
    lattices = [true_lattice(each.lattice, calibration) for each in survey.crystals]
    cell = max(abs(lattices[number].b2) for number in sites["crystal"].unique())
    points, offsets = pixel(points_of(sites)), pixel(points_of(sites, "offset_"))
    # A site without a whole cage, as at the frame's edge, counts to the area of its nearest.
    areas, tree = np.zeros(len(points)), search_tree(points)
    for layer in (survey.measured.layers[number] for number in sites["layer"].unique()):
        gaps, nearest = tree.query(as_pairs(pixel(layer.positions[layer.visible])))
        np.add.at(areas, nearest[gaps < _FARTHEST_CELLS * cell], lattices[layer.crystal].area)
    patches = find_domains(points, offsets, cell)
    is_polar = np.bincount(patches, sites["polar"]) > np.bincount(patches) / 2
    labels = np.where(is_polar[patches], np.cumsum(is_polar)[patches] - 1, -1)

    own, other = close_pairs(points, NEIGHBOURS * cell)
    unlike = patches[own] != patches[other]
    pairs = np.unique(np.column_stack([labels[own], labels[other]])[unlike], axis=0)
    fits: dict[tuple[int, int], Wall] = {}
    clear = np.bincount(own[unlike], minlength=len(points)) == 0
    for first, second in pairs[(pairs[:, 0] >= 0) & (pairs[:, 0] < pairs[:, 1])]:
        both = np.isin(labels, [first, second])
        if wall := measure_wall(points[both], offsets[both], labels[both] == second, cell):
            fits[first, second] = wall
            gaps = search_tree(wall.course).query(as_pairs(points[both]))[0]
            clear[both] &= gaps > _CLEAR_WIDTHS * wall.width

    domains, means = [], []
    for number in range(is_polar.sum()):
        inside = labels == number
        core = offsets[
            inside & clear if np.count_nonzero(inside & clear) > _FEWEST_CLEAR else inside
        ]
        means.append(core.mean())
        middle = pixel.inverse(points[inside].mean())
        domains.append(
            {"domain": number, "sites": np.count_nonzero(inside)}
            | {"centroid_x_px": middle.real, "centroid_y_px": middle.imag}
            | {"area_px2": areas[inside].sum() / pixel.determinant}
            | ({"area_nm2": areas[inside].sum()} if calibration else {})
            | _offset(core, calibration)
        )
    walls = [
        {"domain_1": a, "domain_2": b} | _wall(wall, means[a], means[b], calibration)
        for (a, b), wall in fits.items()
    ]
    labelled = sites.assign(domain=pd.Series(labels, sites.index, "Int32").mask(labels < 0))
    if calibration:
        labelled[["offset_x_pm", "offset_y_pm"]] = _PM_A_NM * as_pairs(offsets)
    columns = ["domain_1", "domain_2", *_wall(_NO_WALL, 1, 1, calibration)]
    return PolarDomains(
        pd.DataFrame(domains), pd.DataFrame(walls, columns=columns), labelled, [*fits.values()]
    )


def _lengths(values: dict[str, Any], calibration: Calibration | None, unit: str) -> dict[str, Any]:
    """A pixel that is not square counts as a square of its area."""
    side = np.sqrt(to_specimen(calibration).determinant)
    scales = {"px": 1 / side} | ({unit: _PM_A_NM if unit == "pm" else 1} if calibration else {})
    return {f"{name}_{u}": scale * v for u, scale in scales.items() for name, v in values.items()}


def _offset(offsets: NDArray, calibration: Calibration | None) -> dict[str, Any]:
    mean = offsets.mean()
    # On one axis. Neighbours share members of their cages, which can double the mean's variance.
    error = offsets.std() / np.sqrt(len(offsets))
    parts = {"offset": abs(mean), "offset_se": error, "offset_x": mean.real, "offset_y": mean.imag}
    return _lengths(parts, calibration, "pm") | {
        "direction_deg": np.angle(mean, deg=True) % 360,
        "direction_sd_deg": np.angle(offsets / mean, deg=True).std(),
    }


def _wall(
    wall: Wall, first: complex, second: complex, calibration: Calibration | None
) -> dict[str, Any]:
    lengths = {"width": wall.width, "width_se": wall.width_error, "length": wall.length}
    step = {"head_to_head": ((first - second) * np.conj(wall.normal)).real}
    return {
        "angle_deg": abs(np.angle(second / first, deg=True)),
        "direction_deg": np.angle(1j * wall.normal, deg=True) % 180,
        **_lengths(lengths, calibration, "nm"),
        **_lengths(step, calibration, "pm"),
    }
