"""Each particle: where it is, how bright, whose it is, and how far from its lattice point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.neighbours import nearest_neighbours, search_tree
from lisa_stages.analysis.particles.census import (
    OVERLAP_WIDTHS,
    PLACED,
    REACH_CELLS,
    Status,
    Tally,
)
from lisa_stages.analysis.particles.gaussians import Gaussians, draw_all, fit_heights
from lisa_stages.analysis.particles.outlines import own_sites
from lisa_stages.common.crystal import Crystal, as_pairs

NO_LAYER = -1

# Gauss-Newton on the positions ends when 19 steps in 20 are under this many widths, which leaves
# errors of a hundredth of a width, or after so many steps.
_SETTLED_WIDTHS, _MOST_STEPS = 0.3, 3
# Dots closer than this many widths feel each other's misfit, so each takes half its step.
_CROWDED_WIDTHS = 2.5
# A dim site is moved as if it had this share of the typical height, or noise would throw it far.
_STEADYING_HEIGHT = 0.5
# A detected particle is unassigned if the layers leave this share of a bright particle there...
_STRAY_HEIGHT = 0.5
# ...and it lies at least so many widths from every particle of theirs.
_STRAY_WIDTHS = 1.5


@dataclass(frozen=True)
class LayerParticles:
    """The sites that are one layer's own. Arrays have a value a site."""

    crystal: int
    width: float
    typical: float
    ideal: NDArray[np.complex128]
    wound: NDArray[np.complex128]  # the part of the displacement that winds round dislocations
    positions: NDArray[np.complex128]
    heights: NDArray[np.float64]
    status: NDArray[np.int8]
    overlaps: NDArray[np.intp]  # the layer whose site shares the blob, or NO_LAYER
    visible: NDArray[np.bool_]  # the others only shine into the frame
    counted: NDArray[np.intp]  # each one's place in the layer's tally


@dataclass(frozen=True)
class Fit:
    """Every layer's particles, and what their dots leave of the image."""

    layers: list[LayerParticles]
    residual: NDArray[np.float32]


def fit_particles(
    frame: Frame, census: Sequence[Tally], crystals: Sequence[Crystal], layout: Layout
) -> Fit:
    """Settle the outlines, then fit the position of each particle that can be told apart."""
    if not census:
        return Fit([], frame.image)
    owned = own_sites(census, crystals, layout)
    kept = [
        own | (~tally.sites.visible & (tally.sites.depth > 0))
        for tally, own in zip(census, owned, strict=True)
    ]
    starts = [tally.found[keep] for tally, keep in zip(census, kept, strict=True)]
    neighbours = nearest_neighbours(starts, [tally.sites.width for tally in census])
    layers = [
        _gather(tally, keep, *nearest)
        for tally, keep, nearest in zip(census, kept, neighbours, strict=True)
    ]
    dots = [Gaussians(frame, layer.positions, layer.width) for layer in layers]
    residual = frame.image - draw_all(dots, [layer.heights for layer in layers])
    for _ in range(_MOST_STEPS):
        moved = [
            _moved(layer, own.pull(residual), start, clearance, crystals[layer.crystal])
            for layer, own, start, (clearance, _) in zip(
                layers, dots, starts, neighbours, strict=True
            )
        ]
        steps = np.concatenate(
            [abs(a.positions - b.positions) / a.width for a, b in zip(layers, moved, strict=True)]
        )
        dots.clear()  # they outweigh the image, so the old ones go before the new are made
        dots += [Gaussians(frame, layer.positions, layer.width) for layer in moved]
        heights, residual = fit_heights(frame, dots, [layer.heights for layer in moved])
        layers = [replace(each, heights=new) for each, new in zip(moved, heights, strict=True)]
        if 20 * np.count_nonzero(steps > _SETTLED_WIDTHS) <= len(steps):
            break
    return Fit(layers, residual)


def _gather(tally: Tally, kept: NDArray, clearance: NDArray, nearest: NDArray) -> LayerParticles:
    sites, overlapped = tally.sites, clearance < OVERLAP_WIDTHS
    on_rim = np.where(overlapped, Status.OVERLAPPED, Status.PRESENT)
    status = np.where(sites.interior[kept], tally.status[kept], on_rim).astype(np.int8)
    return LayerParticles(
        sites.crystal,
        sites.width,
        tally.typical,
        sites.ideal[kept],
        sites.wound[kept],
        tally.found[kept],
        tally.heights[kept],
        status,
        np.where(status == Status.OVERLAPPED, nearest, NO_LAYER),
        sites.visible[kept],
        np.flatnonzero(kept),
    )


def _moved(
    layer: LayerParticles, pull: NDArray, start: NDArray, clearance: NDArray, crystal: Crystal
) -> LayerParticles:
    if layer.typical <= 0:
        return layer
    step = pull / np.maximum(layer.heights, _STEADYING_HEIGHT * layer.typical)
    step *= np.isin(layer.status, PLACED) * layer.visible
    step[clearance < _CROWDED_WIDTHS] /= 2
    shift = layer.positions + _at_most(step, layer.width) - start
    return replace(layer, positions=start + _at_most(shift, REACH_CELLS * cell_size(crystal)))


def _at_most(vectors: NDArray, length: float) -> NDArray:
    return vectors * (length / np.maximum(abs(vectors), length))


def find_unassigned(
    frame: Frame, fit: Fit, detected: NDArray, brightness: NDArray
) -> tuple[NDArray, NDArray]:
    """The positions and heights of the detected particles that no layer accounts for."""
    layers = fit.layers
    if not layers or not len(detected):
        return detected, brightness
    brightest = max(layers, key=lambda layer: layer.typical)
    filled = np.concatenate([each.positions[each.status != Status.VACANT] for each in layers])
    reach = _STRAY_WIDTHS * brightest.width
    gaps, _ = search_tree(filled).query(as_pairs(detected), distance_upper_bound=reach)
    apart = detected[np.isinf(gaps)]
    heights = Gaussians(frame, apart, brightest.width).weigh(fit.residual)
    stray = heights > _STRAY_HEIGHT * brightest.typical
    return apart[stray], heights[stray]
