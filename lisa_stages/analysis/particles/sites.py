"""Where a layer's particles are expected, and which of those sites can be judged."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.dislocations.winding import Dislocated, winding
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import OUTLINE_CELLS, Layout, cell_size
from lisa_stages.common.crystal import Crystal, Layer

# Dots wider than this share of a cell merge into a wave, where only their contrast is left.
_WIDEST_CELLS = 0.25
# Where a crystal fades, less is expected of its sites, but never less than this.
_FAINTEST = 0.4
# Within so many Burgers vectors of a dislocation's core, the lattice says little of the particles.
_CORE_BURGERS = 1
# A particle shines into the frame from so many widths outside it.
_SHINING_WIDTHS = 2.5


@dataclass(frozen=True)
class Sites:
    """One layer's sites in and just around its region."""

    crystal: int
    brightness: float  # as the search found it, like the width
    width: float
    ideal: NDArray[np.complex128]  # on the mean lattice
    expected: NDArray[np.complex128]  # where the crystal's displacement field puts them
    wound: NDArray[np.complex128]  # the part of that displacement that winds round dislocations
    depth: NDArray[np.float64]  # cells inside the region
    gain: NDArray[np.float64]  # the crystal's local contrast
    visible: NDArray[np.bool_]  # the others only shine into the frame

    @property
    def interior(self) -> NDArray[np.bool_]:
        """Where a missing particle is a vacancy, and not the edge of the crystal."""
        margin = min(OUTLINE_CELLS, self.depth.max(initial=0) / 2)
        return self.visible & (self.depth >= margin)


def crystal_sites(
    frame: Frame, crystal: Crystal, number: int, layout: Layout, dislocated: Dislocated | None
) -> list[Sites]:
    depth = layout.depths[number]
    return [_predict(frame, crystal, number, each, depth, dislocated) for each in crystal.layers]


def dot_width(crystal: Crystal, width: float) -> float:
    return min(width, _WIDEST_CELLS * cell_size(crystal))


def _predict(
    frame: Frame,
    crystal: Crystal,
    number: int,
    layer: Layer,
    depth: NDArray,
    dislocated: Dislocated | None,
) -> Sites:
    fields, cell = crystal.fields, cell_size(crystal)
    width = dot_width(crystal, layer.width)
    near = depth > -OUTLINE_CELLS
    x, y = fields.x[near.any(axis=0)], fields.y[near.any(axis=1)]
    ideal = expected = np.empty(0, complex)
    if len(x):
        low, high = complex(x[0], y[0]) - cell * (2 + 2j), complex(x[-1], y[-1]) + cell * (2 + 2j)
        if dislocated:
            ideal, expected = dislocated.sites(layer.origin, low, high)
        else:
            slack = abs(fields.displacement[near]).max() * (1 + 1j)
            ideal = crystal.lattice.points(low - slack, high + slack, layer.origin)
            expected = np.asarray(fields.displaced(ideal), complex)
    shown = frame.shows(expected, margin=_SHINING_WIDTHS * width)
    ideal, expected = ideal[shown], expected[shown]
    depths = fields.at(depth, expected)
    kept = depths > -OUTLINE_CELLS
    ideal, expected, depths = ideal[kept], expected[kept], depths[kept]

    cores = dislocated.dislocations if dislocated else []
    for core in cores:
        beyond = abs(expected - core.position) - _CORE_BURGERS * abs(core.burgers)
        depths = np.minimum(depths, beyond / cell)
    contrast = dislocated.smooth if dislocated else fields
    gain = np.clip(contrast.at(contrast.amplitude, expected), _FAINTEST, 1)
    wound = winding(cores, expected)
    return Sites(
        number, layer.brightness, width, ideal, expected, wound, depths, gain, frame.shows(expected)
    )
