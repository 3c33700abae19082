"""All that matching needs of an averaged cell. It is small, and so outlives a run's stores."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.symmetry.averaged_cell import SIDE, AveragedCell
from lisa_stages.geometry import Lattice

# `reflections`, as rows of h, k and a coefficient's two parts; and `noise`, a share of their power.
Signature = dict[str, Any]

# The motif is judged on so many pairs of reflections, the widest: a few for each of 40 columns.
_MOST_REFLECTIONS = 160
# The coefficients have a total power of 1, and noise is far above this decimal.
_DECIMALS = 4

_EVERY = np.mgrid[0 : SIDE // 2, 1 - SIDE // 2 : SIDE // 2].reshape(2, -1).T
_ONE_OF_EACH_PAIR = _EVERY[_EVERY @ [SIDE, 1] > 0]


def widest_reflections(b1: complex, b2: complex) -> NDArray[np.intp]:
    """The (h, k) of one of each pair, from the widest planes on."""
    order = np.argsort(abs(_ONE_OF_EACH_PAIR @ [b2, -b1]).round(9), kind="stable")
    return _ONE_OF_EACH_PAIR[order[:_MOST_REFLECTIONS]]


def signature(cell: AveragedCell | None, lattice: Lattice) -> Signature | None:
    """None where there is no cell, or the pixels sample too little of it."""
    if cell is None:
        return None
    indices = widest_reflections(lattice.b1, lattice.b2)
    indices = indices[cell.at(indices) != 0]
    if len(indices) < 3 or np.linalg.matrix_rank(indices) < 2:
        return None
    values = cell.at(indices)
    total = np.linalg.norm(values)
    # Most reflections hold only noise, the lowest quarter of whose powers ends at log(4/3) of
    # their mean. In a cell of a few pixels none does, and the cell's own estimate is the lesser.
    quiet = np.quantile(abs(cell.coefficients[cell.coefficients != 0]) ** 2, 0.25) / np.log(4 / 3)
    parts = (np.column_stack([values.real, values.imag]) / total).round(_DECIMALS)
    return {
        "reflections": [
            [*hk, *it] for hk, it in zip(indices.tolist(), parts.tolist(), strict=True)
        ],
        "noise": float(min(quiet, cell.noise**2) * len(indices) / total**2),
    }
