"""Averaged cells and plane groups, given the true crystals."""

import numpy as np
import pytest

from lisa_stages import simulate
from lisa_stages.common.calibration import Calibration

NOISY = {"counts": 30, "background": 0.4, "sigma": 1.8}
HEXAGONAL, RHOMBIC, OBLIQUE = np.exp(1j * np.pi / 3), np.exp(1.3j), 0.3 + 1.2j
TWO, THREE, FOUR = (lambda u, v: (-u, -v)), (lambda u, v: (-u - v, u)), (lambda u, v: (-v, u))
MIRROR, DIAGONAL = (lambda u, v: (-u, v)), (lambda u, v: (v, u))


def motif(rho, *operations):
    """Three kinds of site in general places, and their images under the operations."""
    sites = {(0.12, 0.27, 1.0), (0.42, 0.11, 0.6), (0.71, 0.62, 0.4)}
    for _ in range(5):
        moved = [(*each(u, v), height) for u, v, height in sites for each in operations]
        sites |= {(round(u % 1, 2), round(v % 1, 2), height) for u, v, height in moved}
    return simulate.crystal(40, 13, rho=rho, sites=sorted(sites, key=lambda site: -site[2]))


GROUPS = {
    "p1": motif(OBLIQUE),
    "p2": motif(OBLIQUE, TWO),
    "pm": motif(1.3j, MIRROR),
    "pg": motif(1.3j, lambda u, v: (-u, v + 0.5)),
    "cm": motif(RHOMBIC, DIAGONAL),
    "p2mm": motif(1.3j, TWO, MIRROR),
    "p2mg": motif(1.3j, TWO, lambda u, v: (0.5 - u, v)),
    "p2gg": motif(1.3j, TWO, lambda u, v: (0.5 - u, 0.5 + v)),
    "c2mm": motif(RHOMBIC, TWO, DIAGONAL),
    "p4": motif(1j, FOUR),
    "p4mm": motif(1j, FOUR, DIAGONAL),
    "p4gm": motif(1j, FOUR, lambda u, v: (0.5 - u, 0.5 + v)),
    "p3": motif(HEXAGONAL, THREE),
    "p3m1": motif(HEXAGONAL, THREE, DIAGONAL),
    "p31m": motif(HEXAGONAL, THREE, lambda u, v: (-v, -u)),
    "p6": motif(HEXAGONAL, THREE, TWO),
    "p6mm": motif(HEXAGONAL, THREE, TWO, DIAGONAL),
}


def groups(result):
    return [crystal["plane_group"] for crystal in result.to_dict()["crystals"]]


@pytest.mark.parametrize("group", GROUPS)
def test_each_group_is_named_under_scan_distortion(plant, group):
    _, result = plant(GROUPS[group].strained(xx=0.03, xy=0.005), **NOISY)
    assert groups(result) == [group]


def test_each_sheet_of_a_bilayer_has_its_own_group(plant):
    sheets = [simulate.crystal(18, 5, "graphene"), simulate.crystal(18, 16, "dichalcogenide")]
    assert groups(plant(sheets, **NOISY)[1]) == ["p6mm", "p3m1"]


def test_the_group_is_that_on_the_specimen_where_pixels_are_not_square(plant):
    squeezed = simulate.crystal(16, rho=1.2j)
    assert groups(plant(squeezed, **NOISY)[1]) == ["p2mm"]
    assert groups(plant(squeezed, calibration=Calibration(1.2, 1, "nm"), **NOISY)[1]) == ["p4mm"]


def test_no_group_is_named_where_noise_hides_it(plant):
    _, result = plant(simulate.crystal(18, 5, "dichalcogenide"), 128, noise=1.5)
    assert groups(result) == [None]


def test_the_averaged_cell_of_a_bent_noisy_crystal_has_its_sites(plant):
    sites = [(0, 0, 1), (0.25, 0.5, 0.5)]
    bent = simulate.crystal(20, 30, rho=1.3j, sites=sites, displacement=simulate.wave(5j, 300))
    cell = plant(bent, **NOISY | {"counts": 3})[1].to_dataset().averaged_cell.isel(crystal=0)
    first, second, empty = (
        float(cell.sel(cell_u=u, cell_v=v)) for u, v in ((0, 0), (0.25, 0.5), (0.5, 0.25))
    )
    assert (first - empty, second - empty) == pytest.approx((1, 0.5), abs=0.12)
