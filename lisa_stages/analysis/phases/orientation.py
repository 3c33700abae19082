"""The orientation relationship of two crystals: their zone axes, and their most parallel planes."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.phases.indexing import Indexing
from lisa_stages.analysis.phases.matching.view import View

# Each crystal offers its widest planes, in so many directions.
_DIRECTIONS = 4
# Planes within this many degrees are parallel: a real interface and a scan each take one or two.
_PARALLEL_DEG = 3


def relationship(first: tuple[View, Indexing], second: tuple[View, Indexing]) -> dict[str, Any]:
    """The widest pair that is parallel, or else the pair of widest planes that comes nearest."""
    views, indexings = (first[0], second[0]), (first[1], second[1])
    offered = [_widest(*first), _widest(*second)]
    lower, upper = (each @ view.reciprocal for each, view in zip(offered, views, strict=True))
    turns = np.angle(upper / lower[:, None], deg=True)
    angles = abs((turns + 90) % 180 - 90)
    fineness = abs(lower[:, None] / lower[0]) + abs(upper / upper[0])
    parallel = angles < _PARALLEL_DEG
    costs = np.where(parallel, fineness, np.inf) if parallel.any() else angles + 90 * fineness
    row, column = np.unravel_index(costs.argmin(), costs.shape)
    facing = 1 if abs(turns[row, column]) < 90 else -1
    return {
        "zone_axes": [each.axis for each in indexings],
        "planes": [
            indexings[0].plane(offered[0][row]),
            indexings[1].plane(facing * offered[1][column]),
        ],
        "angle_deg": angles[row, column],
        "parallel": parallel.any(),
    }


def _widest(view: View, indexing: Indexing) -> NDArray[np.intp]:
    widest = view.indices[np.gcd.reduce(view.indices, axis=1) == 1][:_DIRECTIONS]
    return np.array([*map(indexing.positive, widest)])
