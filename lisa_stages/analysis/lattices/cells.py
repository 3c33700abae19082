"""One crystal's cell: its lengths, angle, type and sites, with standard errors."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.units import calibrated, unit_suffix
from lisa_stages.common.crystal import Crystal
from lisa_stages.geometry import Lattice

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

# Scan distortion of a few percent is ordinary, and should not make a hexagonal cell oblique.
TYPE_TOLERANCE = 0.03
# A badly drifting scan distorts this much, so a cell within it may be hexagonal or square in truth.
NEAR_TYPE_TOLERANCE = 0.09
# The turn that maps a lattice onto itself, in degrees; a half turn for the other types.
_SYMMETRY_DEG = {"hexagonal": 60, "square": 90}
# Small against any cell, large against rounding.
_DERIVATIVE_STEP_PX = 1e-5
# A site this close to a cell's edge is written as -0.01, not 0.99.
_EDGE_OF_CELL = 0.05


def describe_cell(crystal: Crystal, calibration: Calibration | None) -> dict[str, Any]:
    """The fields of a crystal's record that follow from its basis."""
    lattice = crystal.lattice
    types = lattice_types(true_lattice(lattice, calibration))
    symmetry = types["near_type"] or types["lattice_type"]
    cell = {
        "b1": lattice.b1,
        "b2": lattice.b2,
        "beta": lattice.beta,
        "rho": lattice.rho,
        **types,
        "orientation_deg": orientation(true_lattice(lattice, calibration), symmetry),
        "orientation_se_deg": standard_error(
            lambda b1, _: np.angle(
                calibrated(b1, calibration) / calibrated(lattice.b1, calibration), deg=True
            ),
            crystal,
        ),
    }

    def add(name: str, unit: str, measure: Callable[[Any, Any], Any]) -> None:
        cell[f"{name}_{unit}"] = measure(lattice.b1, lattice.b2)
        cell[f"{name}_se_{unit}"] = standard_error(measure, crystal)

    add("a", "px", lambda b1, _: abs(b1))
    add("b", "px", lambda _, b2: abs(b2))
    add("angle", "deg", lambda b1, b2: np.angle(b2 / b1, deg=True))
    if calibration:
        unit, physical = unit_suffix(calibration.unit), calibration.physical
        add("a", unit, lambda b1, _: abs(physical(b1)))
        add("b", unit, lambda _, b2: abs(physical(b2)))
        add("calibrated_angle", "deg", lambda b1, b2: np.angle(physical(b2) / physical(b1), True))
    return cell


def true_lattice(lattice: Lattice, calibration: Calibration | None) -> Lattice:
    """The lattice on the specimen, whose shape differs where pixels are not square."""
    return Lattice(calibrated(lattice.b1, calibration), calibrated(lattice.b2, calibration))


def lattice_types(lattice: Lattice) -> dict[str, Any]:
    """Its type, and the more symmetric one that it might be without scan distortion."""
    kind, loosely = lattice.kind(TYPE_TOLERANCE), lattice.kind(NEAR_TYPE_TOLERANCE)
    near = loosely if loosely != kind and loosely in _SYMMETRY_DEG else None
    return {"lattice_type": kind, "near_type": near}


def orientation(lattice: Lattice, kind: str) -> float:
    """The direction of b1 nearest to +x among those that the symmetry makes equal, in degrees.

    Of a rhombus's two equal sides, it is that from which the acute angle opens towards +y.
    """
    equal_sides = kind not in _SYMMETRY_DEG and abs(lattice.rho) < 1 + TYPE_TOLERANCE
    b1 = lattice.b2 if equal_sides and lattice.rho.real < 0 else lattice.b1
    period = _SYMMETRY_DEG.get(kind, 180)
    return float((np.angle(b1, deg=True) + period / 2) % period - period / 2)


def site_positions(crystal: Crystal) -> NDArray[np.float64]:
    """Each layer's place in the cell, in shares of b1 and b2 from the brightest layer."""
    offsets = np.array([layer.origin - crystal.layers[0].origin for layer in crystal.layers])
    indices = np.column_stack(crystal.lattice.indices(offsets))
    return indices - np.floor(indices + _EDGE_OF_CELL) + 0.0


def standard_error(measure: Callable[[Any, Any], Any], crystal: Crystal) -> float:
    """The standard error of `measure(b1, b2)`, to first order in the basis's covariance."""
    b1, b2 = crystal.lattice.b1, crystal.lattice.b2
    steps = _DERIVATIVE_STEP_PX * np.array([[1, 1j, 0, 0], [0, 0, 1, 1j]])
    slope = (measure(b1 + steps[0], b2 + steps[1]) - measure(b1, b2)) / _DERIVATIVE_STEP_PX
    return float(np.sqrt(np.maximum(slope @ crystal.covariance @ slope, 0)))
