"""Polar displacement: each site's offset from the middle of its cage of brightest-layer sites."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.neighbours import FAR_WIDTHS, search_tree
from lisa_stages.analysis.particles.census import REACH_CELLS
from lisa_stages.analysis.particles.positions import LayerParticles
from lisa_stages.analysis.particles.refinement import WHOLE_WIDTHS
from lisa_stages.common.crystal import Crystal, as_pairs, as_points

# The cage is the first shell. The second is at least √3 times as far from a symmetric site.
_SHELL = 1.5
# A site farther from the middle than this share of the cage's radius is not inside it.
_INSIDE = 0.3
# An offset is judged together with its neighbours', so many sites in all.
_PATCH = 9
# Their mean stands out from so many standard errors, which noise reaches once in 3,000...
_SIGNIFICANT = 4
# ...and from this share of a cell, which a scan's slow wobble and the fit's own bias stay under.
_LEAST_CELLS = 0.02
# A layer with fewer polar sites than this share has only noise, or a defect's surroundings.
_FEWEST_POLAR = 0.1
# A second layer with this share of the first one's height is the same kind of column.
_ALIKE = 0.85


@dataclass(frozen=True)
class Offsets:
    """A value for each of a layer's particles."""

    vectors: NDArray[np.complex128]  # NaN without a whole cage, or a position of its own
    errors: NDArray[np.complex128]  # of x, plus i times that of y
    polar: NDArray[np.bool_]  # where they stand out from noise

    @classmethod
    def none(cls, count: int) -> Offsets:
        return cls(np.full(count, np.nan * 1j), np.full(count, np.nan * 1j), np.zeros(count, bool))


def measure_offsets(
    frame: Frame, layers: Sequence[LayerParticles], crystals: Sequence[Crystal], layout: Layout
) -> list[Offsets]:
    """The offsets of every layer. A crystal's brightest has none: it is the cage."""
    found = []
    for number, crystal in enumerate(crystals):
        first, *others = (layer for layer in layers if layer.crystal == number)
        found.append(Offsets.none(len(first.positions)))
        if not others:
            continue
        caging = _placed(first, frame)
        bars, variances = first.positions[caging], as_pairs(first.errors[caging]) ** 2
        tree, cell = search_tree(bars), cell_size(crystal)
        bars = np.append(bars, np.nan * 1j)  # what the tree's answer for a missing one points to
        variances = np.vstack([variances, [np.nan, np.nan]])
        # Half a cage of a larger cell, or one under another sheet, says nothing of polarity.
        half_cage = len(others) > 1 and others[0].typical > _ALIKE * first.typical
        telling = not (half_cage or layout.is_stacked(number))
        for layer, site in zip(others, crystal.layers[1:], strict=True):
            offsets, cage = Offsets.none(len(layer.positions)), _cage(crystal, site.origin)
            found.append(offsets)
            if not len(cage):
                continue
            placed = _placed(layer, frame)
            points = layer.positions[placed]
            _, members = tree.query(
                as_pairs(points[:, None] + cage), distance_upper_bound=REACH_CELLS * cell
            )
            offsets.vectors[placed] = points - bars[members].mean(axis=1)
            of_cage = variances[members].mean(axis=1) / len(cage)
            offsets.errors[placed] = as_points(
                np.sqrt(as_pairs(layer.errors[placed]) ** 2 + of_cage)
            )
            # Where dots run into their cage's, aberrations move them as much.
            resolved = abs(cage).mean() >= FAR_WIDTHS * (first.width + layer.width) / 2
            if resolved and telling:
                known = np.isfinite(offsets.vectors)
                offsets.polar[known] = _stand_out(
                    layer.positions[known], offsets.vectors[known], cell, layer.jitter
                )
    return found


def _placed(layer: LayerParticles, frame: Frame) -> NDArray[np.bool_]:
    whole = frame.surrounds(layer.positions, WHOLE_WIDTHS * layer.width)
    return whole & layer.placed


def _cage(crystal: Crystal, site: complex) -> NDArray[np.complex128]:
    """From a site to each member of its cage; empty if the nearest do not surround it."""
    reach = abs(crystal.lattice.b2) * (2 + 2j)
    around = crystal.lattice.points(-reach, reach, crystal.layers[0].origin - site)
    cage = around[abs(around) <= _SHELL * abs(around).min()]
    return cage if abs(cage.mean()) < _INSIDE * abs(cage).mean() else cage[:0]


def _stand_out(points: NDArray, vectors: NDArray, cell: float, jitter: float) -> NDArray[np.bool_]:
    """Domains are smooth, so what differs between next neighbours is noise."""
    if len(points) <= _PATCH:
        return np.zeros(len(points), bool)
    _, patch = search_tree(points).query(as_pairs(points), _PATCH)
    # The median of a Rayleigh distribution, for a difference of two.
    noise = np.median(abs(vectors[patch[:, 1:]] - vectors[:, None])) / np.sqrt(4 * np.log(2))
    # Neighbours share members of their cages, which can double the variance of their mean.
    error = noise * np.sqrt(2 / _PATCH)
    narrow = vectors[patch].mean(axis=1)
    wide = narrow[patch].mean(axis=1)  # for faint domains; it has half the variance
    # Jitter moves a whole row against its cage's two, and a patch has only three such rows.
    least = max(_LEAST_CELLS * cell, _SIGNIFICANT * jitter * np.sqrt(1.5 / 3))
    polar = abs(narrow) > max(_SIGNIFICANT * error, least)
    polar |= abs(wide) > max(_SIGNIFICANT * error / np.sqrt(2), least)
    return polar & (polar.mean() >= _FEWEST_POLAR)
