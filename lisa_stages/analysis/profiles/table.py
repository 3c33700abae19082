"""A profile as a table, with a row for each gap between two planes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import gcd
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.specimen import cycles, reflection, to_specimen
from lisa_stages.analysis.profiles.planes import Plane, facing_family, find_planes, points_of
from lisa_stages.analysis.profiles.strips import Strip, as_point
from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey

# The frame cuts particles within so many widths of its edge, and pulls them inwards.
_WHOLE_WIDTHS = 2
# A gap's scatter is judged from its own atoms, and from so many more with the usual one.
_BORROWED = 4
# Two crystals that meet both claim the plane between them, within this share of a spacing.
_SAME_PLANE = 0.3
# Strain is measured from the median of this first share of the gaps.
_REFERENCE = 0.25
# From so many gaps, chance seldom makes their variance seem so many times what it is.
_FEWEST_GAPS, _EXCESS = 8, 2.5
_MEDIAN_DEVIATION = 0.6745  # of a normal distribution
_PM_A_NM = 1000


def measure_profile(
    survey: Survey,
    particles: pd.DataFrame,
    layers: Sequence[int],
    start: Any,
    end: Any,
    width: float | None,
    normal: Any,
) -> pd.DataFrame:
    """On these layers, one of each crystal. `normal` is in the indices of the first one's."""
    owners = [(n, layer) for n, crystal in enumerate(survey.crystals) for layer in crystal.layers]
    pixel, families = to_specimen(survey.calibration), {}
    if normal is not None and end is None:
        first = owners[layers[0]][0]
        families[first] = _indices(normal)
        wave = reflection(survey.crystals[first].lattice, *families[first])
        direction = pixel.inverse(pixel.inverse.transpose(wave))
        strip = Strip.across(survey.frame, start, direction, width)
    elif normal is None and start is not None and end is not None:
        strip = Strip.between(start, end, width)
    else:
        raise LisaError("give a profile its `start` and `end`, or the `normal` of its planes")

    placed = particles[particles["status"].isin(["present", "dim"])]
    planes: list[Plane] = []
    for layer in layers:
        number, crystal = owners[layer][0], survey.crystals[owners[layer][0]]
        own = placed[placed["layer"] == layer]
        own = own[survey.frame.surrounds(points_of(own), _WHOLE_WIDTHS * owners[layer][1].width)]
        family = families.get(number) or facing_family(crystal, strip.direction)
        planes += find_planes(own, crystal, family, strip, pixel)
    table = _tabulate(planes, _caged(placed, planes, strip), strip, survey)
    ends = {name: (at.real, at.imag) for name, at in (("start", strip.start), ("end", strip.end))}
    table.attrs = ends | {"width": strip.width}
    return table


def _indices(normal: Any) -> tuple[int, int]:
    given = as_point("normal", normal)
    h, k = int(given.real), int(given.imag)
    if not given or given != complex(h, k):
        raise LisaError(f"`normal` is {normal!r}; give the planes' whole indices, such as (0, 1)")
    return h // gcd(h, k), k // gcd(h, k)


def _caged(placed: pd.DataFrame, planes: Sequence[Plane], strip: Strip) -> pd.DataFrame:
    """The strip's sites with a polar offset, of each crystal's first layer that has any."""
    caged = placed[placed["offset_x_px"].notna() & strip.flanks(points_of(placed))]
    caged = caged[caged["crystal"].isin({plane.crystal for plane in planes})]
    return caged[caged["layer"] == caged.groupby("crystal")["layer"].transform("min")]


def _neighbours(planes: Sequence[Plane]) -> Iterator[tuple[Plane, Plane]]:
    """Planes in the order of the line, each with the next of its crystal or the first beyond."""
    by_index = {(plane.crystal, plane.index): plane for plane in planes}
    last = {plane.crystal: plane for plane in planes}
    for place, plane in enumerate(planes):
        if following := by_index.get((plane.crystal, plane.index + 1)):
            yield plane, following
        elif plane is last[plane.crystal]:
            begun = {each.crystal for each in planes[:place]}
            for beyond in planes[place + 1 : place + 2]:
                if beyond.crystal not in begun:
                    yield plane, beyond


def _tabulate(
    planes: Sequence[Plane], caged: pd.DataFrame, strip: Strip, survey: Survey
) -> pd.DataFrame:
    pixel = to_specimen(survey.calibration)
    start, line = pixel(strip.start), pixel(strip.end - strip.start)
    planes = sorted(planes, key=lambda each: each.crossing(start, line))
    sites, offsets = pixel(points_of(caged)), pixel(points_of(caged, "offset_"))
    rows = []
    for plane, following in _neighbours([p for p in planes if 0 <= p.crossing(start, line) <= 1]):
        gaps, spacing = plane.gaps_to(following), cycles(plane.normal, plane.step)
        if not len(gaps) or gaps.mean() < _SAME_PLANE * spacing:
            continue
        # Sites that lie in the plane itself belong to the gap that follows it.
        depth = cycles(plane.normal, sites - plane.atoms.mean()) / gaps.mean()
        within = offsets[abs(depth - 0.25) < 0.5] / plane.normal
        first, second = (each.crossing(start, line) for each in (plane, following))
        rows.append(
            {
                "crystal": plane.crystal,
                "h": plane.family[0],
                "k": plane.family[1],
                "atoms": len(gaps),
                "distance": abs(line) * (first + second) / 2,
                "plane": abs(line) * first,
                "spacing": gaps.mean(),
                "scatter": np.sum((gaps - gaps.mean()) ** 2),
                "row_spacing": plane.row_spacing(),
                **_mean("intensity", plane.intensities),
                **_mean("offset_along", within.real),
                **_mean("offset_across", within.imag),
            }
        )
    if not rows:
        raise LisaError(
            "the strip holds no two neighbouring planes; make it longer or wider, and lay it over "
            "a crystal, with x and y in pixels"
        )
    return _with_units(pd.DataFrame(rows), abs(line) / strip.length, bool(survey.calibration))


def _mean(name: str, values: NDArray) -> dict[str, float]:
    known = pd.Series(values, dtype=float)
    return {name: known.mean(), f"{name}_se": known.sem()}


def _shared_variance(rows: pd.DataFrame, variance: pd.Series) -> float:
    """What moves whole planes, as a scan's jitter does those that lie along its lines.

    It shows as differences between successive gaps, most of which no interface lies between.
    """
    if len(rows) < _FEWEST_GAPS:
        return 0.0
    # Two gaps share a plane, so their difference has three times a gap's variance.
    seen = (rows["spacing"].diff().abs().median() / _MEDIAN_DEVIATION) ** 2 / 3
    own = (variance / rows["atoms"]).median()
    return float(seen - own) if seen > _EXCESS * own else 0.0


def _with_units(rows: pd.DataFrame, pixel: float, in_nm: bool) -> pd.DataFrame:
    """`pixel` is the length of one along the line."""
    freedom = rows["atoms"] - 1
    usual = (rows["scatter"] / freedom.where(freedom > 0)).mean()
    variance = (rows["scatter"] + _BORROWED * usual) / (freedom + _BORROWED)
    rows["spacing_se"] = np.sqrt(variance / rows["atoms"] + _shared_variance(rows, variance))
    table = rows[["crystal", "h", "k", "atoms"]].copy()

    def add(names: Sequence[str], unit: str, scale: float) -> None:
        for name in names:
            table[f"{name}_px"] = rows[name] / pixel
            if in_nm:
                table[f"{name}_{unit}"] = scale * rows[name]

    add(["distance", "plane", "spacing", "spacing_se", "row_spacing"], "nm", 1)
    reference = rows.head(int(np.ceil(_REFERENCE * len(rows)))).median()
    table["strain_percent"] = 100 * (rows["spacing"] / reference["spacing"] - 1)
    table["strain_se_percent"] = 100 * rows["spacing_se"] / reference["spacing"]
    table["row_strain_percent"] = 100 * (rows["row_spacing"] / reference["row_spacing"] - 1)
    table[["intensity", "intensity_se"]] = rows[["intensity", "intensity_se"]]
    add([name for name in rows if name.startswith("offset")], "pm", _PM_A_NM)
    return table
