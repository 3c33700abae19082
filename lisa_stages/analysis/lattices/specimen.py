"""A lattice's planes and waves, and its shape on the specimen where pixels are not square."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.cells import NEAR_TYPE_TOLERANCE, true_lattice
from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.units import calibrated
from lisa_stages.geometry import Lattice

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

# Planes of higher index hold too few atoms to be seen as planes.
_HIGHEST_PLANE = 4


def to_specimen(calibration: Calibration | None) -> LinearMap:
    """The map from pixels to the calibration's unit; the identity without one."""
    pixel = calibrated(1 + 1j, calibration)
    return LinearMap.between(1, 1j, pixel.real, 1j * pixel.imag)


def likely_type(lattice: Lattice, calibration: Calibration | None) -> str:
    """The lattice's type on the specimen, if the scan is as distorted as scans can be."""
    return true_lattice(lattice, calibration).kind(NEAR_TYPE_TOLERANCE)


def reflection(lattice: Lattice, h: Any, k: Any) -> Any:
    """The wave vector, or an array of them, with h cycles along b1 and k along b2."""
    return 1j * (k * lattice.b1 - h * lattice.b2) / lattice.area


def cycles(wave_vector: Any, step: Any) -> Any:
    """How many of a wave's periods a step crosses."""
    return (wave_vector.conjugate() * step).real


def plane_families(lattice: Lattice) -> NDArray[np.intp]:
    """The indices (h, k) of each direction's planes, widest spacing first."""
    h, k = np.mgrid[: _HIGHEST_PLANE + 1, -_HIGHEST_PLANE : _HIGHEST_PLANE + 1].reshape(2, -1)
    kept = (np.gcd(h, k) == 1) & ((h > 0) | (k > 0))
    ranked = np.argsort(abs(reflection(lattice, h[kept], k[kept])), kind="stable")
    return np.column_stack([h[kept], k[kept]])[ranked]
