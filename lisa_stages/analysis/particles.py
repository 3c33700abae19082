"""Each particle: where it is, how bright, whose it is, and how far from its lattice point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.spatial import KDTree

from lisa_stages.analysis.boundaries import own_sites
from lisa_stages.analysis.census import (
    OVERLAP_WIDTHS,
    REACH_CELLS,
    Status,
    Tally,
    draw_all,
    fit_heights,
    nearest_neighbours,
)
from lisa_stages.analysis.regions import Layout, cell_size
from lisa_stages.analysis.stamps import Frame, Stamps
from lisa_stages.analysis.units import unit_suffix
from lisa_stages.crystal import Crystal, as_pairs

if TYPE_CHECKING:
    from lisa_stages.calibration import Calibration

NO_LAYER = -1
_LAYER_COLUMNS = ("layer", "crystal", "overlaps_layer")

# Gauss-Newton steps on the positions; each leaves a small part of the error before it.
_STEPS = 3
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
    positions: NDArray[np.complex128]
    heights: NDArray[np.float64]
    status: NDArray[np.int8]
    overlaps: NDArray[np.intp]  # the layer whose site shares the blob, or NO_LAYER
    visible: NDArray[np.bool_]  # the others only shine into the frame

    def draw(self, frame: Frame) -> NDArray[np.float32]:
        return Stamps(frame, self.positions, self.width).draw(self.heights)


def fit_particles(
    frame: Frame, census: Sequence[Tally], crystals: Sequence[Crystal], layout: Layout
) -> list[LayerParticles]:
    """Settle the outlines, then fit the position of each particle that can be told apart."""
    if not census:
        return []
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
    for step in range(_STEPS + 1):
        stamps = [Stamps(frame, layer.positions, layer.width) for layer in layers]
        heights = fit_heights(frame, stamps, [layer.heights for layer in layers])
        layers = [replace(each, heights=new) for each, new in zip(layers, heights, strict=True)]
        if step < _STEPS:
            residual = frame.image - draw_all(stamps, heights)
            layers = [
                _moved(layer, dots.pull(residual), start, clearance, crystals[layer.crystal])
                for layer, dots, start, (clearance, _) in zip(
                    layers, stamps, starts, neighbours, strict=True
                )
            ]
    return layers


def _gather(tally: Tally, kept: NDArray, clearance: NDArray, nearest: NDArray) -> LayerParticles:
    sites, overlapped = tally.sites, clearance < OVERLAP_WIDTHS
    on_rim = np.where(overlapped, Status.OVERLAPPED, Status.PRESENT)
    status = np.where(sites.interior[kept], tally.status[kept], on_rim).astype(np.int8)
    return LayerParticles(
        sites.crystal,
        sites.width,
        tally.typical,
        sites.ideal[kept],
        tally.found[kept],
        tally.heights[kept],
        status,
        np.where(status == Status.OVERLAPPED, nearest, NO_LAYER),
        sites.visible[kept],
    )


def _moved(
    layer: LayerParticles, pull: NDArray, start: NDArray, clearance: NDArray, crystal: Crystal
) -> LayerParticles:
    if layer.typical <= 0:
        return layer
    step = pull / np.maximum(layer.heights, _STEADYING_HEIGHT * layer.typical)
    step *= (layer.status == Status.PRESENT) * layer.visible
    step[clearance < _CROWDED_WIDTHS] /= 2
    shift = layer.positions + _at_most(step, layer.width) - start
    return replace(layer, positions=start + _at_most(shift, REACH_CELLS * cell_size(crystal)))


def _at_most(vectors: NDArray, length: float) -> NDArray:
    return vectors * (length / np.maximum(abs(vectors), length))


def find_unassigned(
    frame: Frame, layers: Sequence[LayerParticles], detected: NDArray, brightness: NDArray
) -> tuple[NDArray, NDArray]:
    """The positions and heights of the detected particles that no layer accounts for."""
    if not layers or not len(detected):
        return detected, brightness
    brightest = max(layers, key=lambda layer: layer.typical)
    residual = frame.image - sum(layer.draw(frame) for layer in layers)
    heights = Stamps(frame, detected, brightest.width).weigh(residual)
    filled = np.concatenate([each.positions[each.status != Status.VACANT] for each in layers])
    gaps, _ = KDTree(as_pairs(filled)).query(as_pairs(detected))
    stray = (heights > _STRAY_HEIGHT * brightest.typical) & (gaps > _STRAY_WIDTHS * brightest.width)
    return detected[stray], heights[stray]


def particle_table(
    layers: Sequence[LayerParticles],
    unassigned: tuple[NDArray, NDArray],
    crystals: Sequence[Crystal],
    calibration: Calibration | None,
) -> pd.DataFrame:
    """A row for each site of each layer, then one for each unassigned particle; all numbers."""
    origins = [layer.origin for crystal in crystals for layer in crystal.layers]
    parts = []
    for number, (layer, origin) in enumerate(zip(layers, origins, strict=True)):
        k1, k2 = np.rint(crystals[layer.crystal].lattice.indices(layer.ideal - origin))
        rows = {
            "status": layer.status,
            "layer": number,
            "crystal": layer.crystal,
            "overlaps_layer": layer.overlaps,
            "k1": k1,
            "k2": k2,
            **_lengths("", layer.positions, calibration),
            **_lengths("displacement_", layer.positions - layer.ideal, calibration),
            "brightness": layer.heights,
            "relative_brightness": layer.heights / (layer.typical if layer.typical > 0 else np.nan),
        }
        parts.append(pd.DataFrame(rows)[layer.visible])
    positions, heights = unassigned
    rows = {
        "status": Status.UNASSIGNED,
        **dict.fromkeys(_LAYER_COLUMNS, NO_LAYER),
        **dict.fromkeys(["k1", "k2"], np.nan),
        **_lengths("", positions, calibration),
        **_lengths("displacement_", positions * np.nan, calibration),
        "brightness": heights,
        "relative_brightness": np.nan,
    }
    table = pd.concat([*parts, pd.DataFrame(rows)], ignore_index=True)
    return table.astype({"status": np.int8} | dict.fromkeys(_LAYER_COLUMNS, np.int32))


def with_labels(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its statuses in words, and whole numbers that can be missing."""
    names = [status.name.lower() for status in Status]
    return table.assign(
        status=pd.Categorical.from_codes(table["status"].astype(int), names),
        **{
            name: table[name].astype("Int32").mask(table[name] == NO_LAYER)
            for name in _LAYER_COLUMNS
        },
        **{name: table[name].astype("Int32") for name in ("k1", "k2")},
    )


def _lengths(prefix: str, vectors: NDArray, calibration: Calibration | None) -> dict[str, NDArray]:
    scaled = {"px": vectors}
    if calibration:
        scaled[unit_suffix(calibration.unit)] = calibration.physical(vectors)
    return {
        f"{prefix}{axis}_{unit}": values
        for unit, each in scaled.items()
        for axis, values in (("x", each.real), ("y", each.imag))
    }
