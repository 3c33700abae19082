"""A scan's pixel size, stretch and shear from a known crystal, and their use on other images.

No turn can be measured, so the fast scan stays along x. The pixel (x, y) is then at
width · x + height · (shear · y + iy).
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.linear_map import LinearMap

Entry = Mapping[str, Any]

_MEASURES = ("pixel_size_{}nm", "stretch_{}percent", "shear_{}percent")


def basis_of(crystal: Entry) -> NDArray[np.complex128]:
    return np.array([complex(*crystal["b1"]), complex(*crystal["b2"])])


def errors(measure: Callable[[NDArray], Any], crystal: Entry) -> NDArray[np.float64]:
    """The standard errors of what follows from a crystal's basis in pixels."""
    a, b, angle = (crystal[name] or np.nan for name in ("a_se_px", "b_se_px", "angle_se_deg"))
    basis = basis_of(crystal)
    changes = [[a / abs(basis[0]), 0], [0, b / abs(basis[1])], [0, 1j * np.radians(angle)]]
    with np.errstate(invalid="ignore"):
        moved = np.array([measure(basis * (1 + np.array(each))) for each in changes])
    return np.linalg.norm(moved - measure(basis), axis=0)


def measure_scan(crystal: Entry, bulk: NDArray) -> dict[str, float]:
    """What takes the crystal's basis in pixels to `bulk`, in nm."""

    def measure(basis: NDArray) -> NDArray:
        onto = LinearMap.between(*basis, *bulk)
        down = onto(1j) / onto(1)
        return np.array(
            [np.sqrt(onto.determinant), 100 * (down.imag - 1), 100 * down.real / down.imag]
        )

    return {
        name.format(part): value
        for name, *both in zip(
            _MEASURES, measure(basis_of(crystal)), errors(measure, crystal), strict=True
        )
        for part, value in zip(("", "se_"), both, strict=True)
    }


def borrowed_scan(standard: Entry, calibration: Entry | None) -> dict[str, Any]:
    """A standard's scan, for an image with this calibration.

    If both have one, the other's is off by the same factor, whatever its magnification. If this
    image has none, it is taken to have the standard's magnification.
    """
    scan = dict(standard)
    if calibration:
        own = np.sqrt(calibration["x"] * calibration["y"])
        factor = own / (scan["stated_pixel_size_nm"] or scan["pixel_size_nm"])
        scan["pixel_size_nm"] *= factor
        known = scan["stated_pixel_size_nm"] and scan["pixel_size_se_nm"]
        scan["pixel_size_se_nm"] = known and known * factor
        scan["stated_pixel_size_nm"] = own
    return scan


def to_specimen(scan: Entry) -> LinearMap:
    """From pixels to nm."""
    size, stretch, shear = (scan[name.format("")] for name in _MEASURES)
    root = np.sqrt(1 + stretch / 100)
    return LinearMap.between(1, 1j, size / root, size * root * (shear / 100 + 1j))


def scan_error(scan: Entry) -> float:
    """About the relative standard error that the correction gives a length, or an angle."""
    size, stretch, shear = (scan[name.format("se_")] or np.nan for name in _MEASURES)
    return float(np.linalg.norm([size / scan["pixel_size_nm"], stretch / 200, shear / 200]))


def corrected_cell(crystal: Entry, scan: Entry) -> dict[str, float]:
    def measure(basis: NDArray) -> NDArray:
        b1, b2 = to_specimen(scan)(basis)
        return np.array([abs(b1), abs(b2), np.angle(b2 / b1, deg=True)])

    a, b, angle = measure(basis_of(crystal))
    spread = np.hypot(errors(measure, crystal), scan_error(scan) * np.array([a, b, np.degrees(2)]))
    names = ("a_nm", "b_nm", "angle_deg", "a_se_nm", "b_se_nm", "angle_se_deg")
    return dict(zip(names, (a, b, angle, *spread), strict=True))
