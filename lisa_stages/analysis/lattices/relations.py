"""Two crystals against each other: twist, mismatch, heterostrain and moiré.

All follow from the linear map that takes one basis to the other. A distortion that both crystals
share turns single vectors to first order, but changes that map's turn only to second order.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.cells import (
    NEAR_TYPE_TOLERANCE,
    TYPE_TOLERANCE,
    standard_error,
    true_lattice,
)
from lisa_stages.analysis.lattices.layout import STACKED
from lisa_stages.analysis.lattices.linear_map import LinearMap, nearest_map
from lisa_stages.analysis.units import calibrated, unit_suffix
from lisa_stages.common.crystal import Crystal
from lisa_stages.geometry import Lattice, distance_matrix

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

# Beyond this shear (cells 35% out of proportion) two lattices are not strained copies of one.
_ALIKE_SHEAR = 0.15
# A beat hardly longer than the cells is no pattern of its own; square lattices at 45° give 1.31.
_SHORTEST_MOIRE_CELLS = 1.25
# Lattices that agree to this are the same one: no frame holds a beat so long.
_LONGEST_MOIRE_CELLS = 5000
# A moiré cell this many times longer than wide is seen as stripes.
_STRIPE_ASPECT = 10
# A twist or mismatch within this many standard errors of zero may be none.
_SIGNIFICANT = 3


def describe_relations(
    crystals: Sequence[Crystal],
    contacts: Mapping[tuple[int, int], str],
    calibration: Calibration | None,
    diffraction: bool,
    twist_scatter: Callable[[int, int], float],
) -> list[dict[str, Any]]:
    """The record of each pair that overlaps or touches. Spots of diffraction make no moiré."""
    if not contacts:
        return []
    distances = distance_matrix(crystal.lattice for crystal in crystals)
    return [
        {
            "crystals": (first, second),
            **_describe_pair(crystals[first], crystals[second], contact, calibration, diffraction),
            "twist_sd_deg": twist_scatter(first, second)
            if contact == STACKED and not diffraction
            else None,
            "lattice_distance": distances[first, second],
        }
        for (first, second), contact in contacts.items()
    ]


def _describe_pair(
    first: Crystal,
    second: Crystal,
    contact: str,
    calibration: Calibration | None,
    diffraction: bool,
) -> dict[str, Any]:
    """Angles and strains are those on the specimen."""
    lower, upper = (true_lattice(each.lattice, calibration) for each in (first, second))
    # Two cells that are near one symmetric type have its symmetry, however each is distorted.
    onto = nearest_map(lower, upper, NEAR_TYPE_TOLERANCE)
    errors = np.hypot(*(_relative_errors(each, calibration) for each in (first, second)))
    onto = onto.dual if diffraction else onto
    alike = onto.shear <= _ALIKE_SHEAR
    turn = onto.turn_deg if alike else _turn_between_rows(lower, upper)
    relation = {
        "arrangement": contact,
        "twist_deg": abs(turn),
        "twist_se_deg": np.degrees(errors[0]),
        "signed_twist_deg": turn,
        "mismatch_percent": 100 * (np.sqrt(onto.determinant) - 1),
        "mismatch_se_percent": 100 * errors[1] * np.sqrt(onto.determinant),
        "heterostrain_percent": 200 * onto.shear / (1 - onto.shear) if alike else None,
        "heterostrain_se_percent": 200 * errors[2] / (1 - onto.shear) ** 2 if alike else None,
        "heterostrain_direction_deg": _axis_deg(np.sqrt(onto.p * onto.q)) if alike else None,
    }
    # Without a covariance the errors are NaN, and nothing is known to be noise.
    only_noise = abs(onto.p - 1) + abs(onto.q) < _SIGNIFICANT * errors[:2].sum()
    moire = None
    if contact == STACKED and not (only_noise or diffraction):
        moire = _moire_of_copies(lower, onto) if alike else _moire_of_strangers(lower, upper)
    return relation | _describe_moire(moire, max(abs(lower.b1), abs(upper.b1)), calibration)


def _relative_errors(crystal: Crystal, calibration: Calibration | None) -> NDArray[np.float64]:
    """The standard errors of a crystal's turn in radians, its relative size, and its shear."""

    def change(*basis: Any) -> LinearMap:
        both = (crystal.lattice.b1, crystal.lattice.b2, *basis)
        return LinearMap.between(*(calibrated(each, calibration) for each in both))

    def error(part: Callable[[LinearMap], Any]) -> float:
        return standard_error(lambda *basis: part(change(*basis)), crystal)

    shear = np.hypot(error(lambda it: it.q.real), error(lambda it: it.q.imag)) / np.sqrt(2)
    return np.array([error(lambda it: it.p.imag), error(lambda it: it.p.real), shear])


def _short_vectors(lattice: Lattice, longest: float) -> NDArray[np.complex128]:
    """The vectors around the origin that are no longer than `longest`, to the types' tolerance."""
    b1, b2 = lattice.b1, lattice.b2
    vectors = np.array([b1, b2, b1 + b2, b1 - b2])
    vectors = vectors[abs(vectors) <= longest * (1 + TYPE_TOLERANCE)]
    return np.concatenate([vectors, -vectors])


def _turn_between_rows(first: Lattice, second: Lattice) -> float:
    """The least turn that lines up the closest-packed rows of two unlike lattices."""
    rows = [_short_vectors(lattice, abs(lattice.b1)) for lattice in (first, second)]
    turns = np.angle(rows[1][:, None] / rows[0], deg=True).ravel()
    return float(turns[abs(turns).argmin()])


def _first_order_waves(lattice: Lattice) -> NDArray[np.complex128]:
    reciprocal = lattice.reciprocal()
    return _short_vectors(reciprocal, abs(reciprocal.b2))


def _moire_of_copies(lower: Lattice, onto: LinearMap) -> tuple[str, complex] | None:
    """The shortest step after which the two lattices are in the same register again."""
    # The register at r is r - onto⁻¹(r). Its transpose takes each wave to its beat.
    slip = LinearMap(1 - onto.inverse.p, -onto.inverse.q)
    fastest, slowest = abs(slip.p) + abs(slip.q), abs(abs(slip.p) - abs(slip.q))
    if fastest * _LONGEST_MOIRE_CELLS < 1:
        return None
    if fastest > _STRIPE_ASPECT * slowest:
        beats = slip.transpose(_first_order_waves(lower))
        return "stripes", 1 / np.conj(beats[abs(beats).argmax()])
    return "lattice", Lattice(slip.inverse(lower.b1), slip.inverse(lower.b2)).b1


def _moire_of_strangers(lower: Lattice, upper: Lattice) -> tuple[str, complex] | None:
    """The fringes of the two first-order waves that come closest."""
    beats = (_first_order_waves(lower)[:, None] - _first_order_waves(upper)).ravel()
    beats = beats[abs(beats) * abs(lower.b1) * _LONGEST_MOIRE_CELLS > 1]
    return "stripes", 1 / np.conj(beats[abs(beats).argmin()])


def _describe_moire(
    moire: tuple[str, complex] | None, cell: float, calibration: Calibration | None
) -> dict[str, Any]:
    unit = unit_suffix(calibration.unit) if calibration else "px"
    names = ["moire_pattern", "moire_period_px", f"moire_period_{unit}", "moire_direction_deg"]
    if moire is None or abs(moire[1]) < _SHORTEST_MOIRE_CELLS * cell:
        return dict.fromkeys(names)
    pattern, step = moire
    pixel = calibrated(1 + 1j, calibration)
    in_pixels = np.hypot(step.real / pixel.real, step.imag / pixel.imag)
    return dict(zip(names, [pattern, in_pixels, abs(step), _axis_deg(step)], strict=True))


def _axis_deg(direction: complex) -> float:
    """The angle of a line, from 0 to 180°."""
    return float(np.angle(direction, deg=True) % 180)
