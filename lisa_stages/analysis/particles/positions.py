"""Each particle: where it is, how bright, whose it is, and how far from its lattice point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.measuring.model import Model
from lisa_stages.analysis.measuring.noise import Errors, standard_errors
from lisa_stages.analysis.neighbours import nearest_neighbours, search_tree
from lisa_stages.analysis.particles.census import (
    OVERLAP_WIDTHS,
    PLACED,
    REACH_CELLS,
    Census,
    Status,
    Tally,
)
from lisa_stages.analysis.particles.outlines import own_sites
from lisa_stages.analysis.particles.widths import Widths
from lisa_stages.common.crystal import Crystal, as_pairs

NO_LAYER = -1

# Each step of Gauss-Newton leaves about a sixth of a position's error, and with more steps crowded
# particles only gather noise. So more are taken only while the widths change by this share.
_FEWEST_STEPS, _MOST_STEPS, _SETTLED_GROWTH = 2, 5, 0.005
# A dim site is moved as if it had this share of the typical height, or noise would throw it far.
_STEADYING_HEIGHT = 0.5
# A detected particle is unassigned if the layers leave this share of a bright particle there...
_STRAY_HEIGHT = 0.5
# ...and it lies at least so many widths from every particle of theirs.
_STRAY_WIDTHS = 1.5
# The search fills gaps in, so a particle that it detects may not have been recorded.
_STRAY_SEEN = 0.25


@dataclass(frozen=True)
class LayerParticles:
    """The sites that are one layer's own. Arrays have a value a site."""

    crystal: int
    width: float
    typical: float  # the height of a filled site, where the gain is 1
    gain: NDArray[np.float64]  # the crystal's local contrast
    ideal: NDArray[np.complex128]
    expected: NDArray[np.complex128]  # where the search's field puts the site
    wound: NDArray[np.complex128]  # the part of the displacement that winds round dislocations
    positions: NDArray[np.complex128]
    errors: NDArray[np.complexfloating]  # of x, plus i times that of y; NaN if not fitted
    heights: NDArray[np.float64]
    status: NDArray[np.int8]
    overlaps: NDArray[np.intp]  # the layer whose site shares the blob, or NO_LAYER
    visible: NDArray[np.bool_]  # the others only shine into the frame
    counted: NDArray[np.intp]  # each one's place in the layer's tally
    jitter: float = 0  # the part of the errors that neighbours on the same scan lines share

    @property
    def placed(self) -> NDArray[np.bool_]:
        """Which have a position of their own."""
        return np.isin(self.status, PLACED) & self.visible & (self.typical > 0)


@dataclass(frozen=True)
class Fit:
    """Every layer's particles, and the model whose dots they are, in the same order."""

    layers: list[LayerParticles]
    model: Model
    errors: Errors

    @property
    def runs(self) -> list[slice]:
        """Where each layer lies among the dots."""
        return _runs(self.layers)


def fit_particles(
    census: Census, crystals: Sequence[Crystal], layout: Layout, opacity: float
) -> Fit:
    """Settle the outlines, then fit the position of each particle that can be told apart."""
    layers = _own_particles(census.tallies, crystals, layout)
    runs = _runs(layers)
    crystal = np.concatenate([np.full(len(each.heights), each.crystal) for each in layers])
    start, heights, free, due = (
        np.concatenate(each)
        for each in zip(
            *((it.positions, it.heights, it.placed, it.typical * it.gain) for it in layers),
            strict=True,
        )
    )
    cells = np.array([cell_size(each) for each in crystals])
    widths = Widths(crystals)

    model, positions = replace(census.hand_over_model(), opacity=opacity), start
    frame = model.recorded
    model = model.with_dots(Gaussians(frame, start, widths.now[crystal]), heights)
    # Only now, since the census needs dirt in its residual to tell a hidden site from an empty one.
    model = model.following_relief(max(abs(each.lattice.b2) for each in crystals))
    for number in range(1, _MOST_STEPS + 1):
        model, leans = model.solved(free)
        steady = np.where(free, np.maximum(model.heights, _STEADYING_HEIGHT * due), 1)
        steps = _at_most(leans / steady, 1)
        shifts = positions + model.dots.in_pixels(steps) - start
        positions = start + _at_most(shifts, REACH_CELLS * cells[crystal])
        growth = widths.step(model.widening(crystal, free, len(crystals)))[crystal]
        dots = Gaussians(frame, positions, widths.now[crystal])
        model = model.with_dots(dots, model.heights / np.sqrt(growth))
        if number >= _FEWEST_STEPS and abs(growth - 1).sum() <= _SETTLED_GROWTH * len(growth):
            break

    shifts = positions - np.concatenate([each.expected for each in layers])
    errors = standard_errors(model, shifts, free, runs, [cells[each.crystal] for each in layers])
    return Fit(
        [
            replace(
                layer,
                width=float(widths.now[layer.crystal]),
                typical=_typical(layer, model.heights[run]),
                positions=positions[run],
                errors=errors.position[run],
                heights=model.heights[run],
                jitter=errors.jitter,
            )
            for layer, run in zip(layers, runs, strict=True)
        ],
        model,
        errors,
    )


def _runs(layers: Sequence[LayerParticles]) -> list[slice]:
    ends = np.cumsum([0, *(len(each.heights) for each in layers)])
    return [slice(*pair) for pair in pairwise(ends)]


def _typical(layer: LayerParticles, heights: NDArray) -> float:
    present = layer.visible & (layer.status == Status.PRESENT)
    return float(np.median((heights / layer.gain)[present])) if present.any() else layer.typical


def _own_particles(
    tallies: Sequence[Tally], crystals: Sequence[Crystal], layout: Layout
) -> list[LayerParticles]:
    kept = [
        own | (~tally.sites.visible & (tally.sites.depth > 0))
        for tally, own in zip(tallies, own_sites(tallies, crystals, layout), strict=True)
    ]
    starts = [tally.found[keep] for tally, keep in zip(tallies, kept, strict=True)]
    neighbours = nearest_neighbours(starts, [tally.sites.width for tally in tallies])
    return [
        _gather(tally, keep, *nearest)
        for tally, keep, nearest in zip(tallies, kept, neighbours, strict=True)
    ]


def _gather(tally: Tally, kept: NDArray, clearance: NDArray, nearest: NDArray) -> LayerParticles:
    sites, overlapped = tally.sites, clearance < OVERLAP_WIDTHS
    on_rim = np.where(overlapped, Status.OVERLAPPED, Status.PRESENT)
    status = np.where(sites.interior[kept], tally.status[kept], on_rim).astype(np.int8)
    return LayerParticles(
        sites.crystal,
        sites.width,
        tally.typical,
        sites.gain[kept],
        sites.ideal[kept],
        sites.expected[kept],
        sites.wound[kept],
        tally.found[kept],
        np.full(len(status), np.nan * 1j),
        tally.heights[kept],
        status,
        np.where(status == Status.OVERLAPPED, nearest, NO_LAYER),
        sites.visible[kept],
        np.flatnonzero(kept),
    )


def _at_most(vectors: NDArray, length: NDArray | float) -> NDArray:
    return vectors * (length / np.maximum(abs(vectors), length))


def find_unassigned(fit: Fit, detected: NDArray) -> tuple[NDArray, NDArray]:
    """The positions and heights of the detected particles that no layer accounts for."""
    layers = fit.layers
    brightest = max(layers, key=lambda layer: layer.typical)
    filled = np.concatenate([each.positions[each.status != Status.VACANT] for each in layers])
    reach = _STRAY_WIDTHS * brightest.width
    gaps, _ = search_tree(filled).query(as_pairs(detected), distance_upper_bound=reach)
    apart = detected[np.isinf(gaps)]
    dots = Gaussians(fit.model.recorded, apart, brightest.width)
    heights = dots.weigh(fit.model.residual)
    stray = (heights > _STRAY_HEIGHT * brightest.typical) & (dots.seen > _STRAY_SEEN)
    return apart[stray], heights[stray]
