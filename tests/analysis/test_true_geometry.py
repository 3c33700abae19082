"""Lengths, angles and shapes are the specimen's: with oblong pixels, and in diffraction."""

import numpy as np
import pytest

from lisa_stages import Lattice, separate, simulate
from lisa_stages.analysis.lattices.cells import orientation
from lisa_stages.common.calibration import Calibration


def rows_and_columns(points, shape, pixel, sigma):
    return (
        np.exp(-((step * np.arange(count) - centres[:, None]) ** 2) / (2 * sigma**2))
        for step, count, centres in zip(
            (pixel.imag, pixel.real), shape, (points.imag, points.real), strict=True
        )
    )


@pytest.mark.parametrize("pixel", [0.02 + 0.03j, 0.03 + 0.015j])
def test_round_columns_on_oblong_pixels_are_round(pixel):
    points = simulate.crystal(0.33, 10).lattice.points(-1 - 1j, 9 + 9j)
    rows, columns = rows_and_columns(points, (240, 240), pixel, 0.05)
    image = np.random.default_rng(0).poisson(20 + 300 * rows.T @ columns)
    table = separate(image, pixel_size=f"{pixel.real} x {pixel.imag} nm").particles
    assert table.ellipticity.median() < 1.06
    assert table.ellipticity_direction_deg.notna().mean() < 0.05
    assert table.width_px.median() == pytest.approx(
        0.05 / np.sqrt(pixel.real * pixel.imag), rel=0.02
    )
    assert table.x_se_nm.median() == pytest.approx(table.y_se_nm.median(), rel=0.15)


def pattern(lattice, radius=2.0, tilt=0):
    """Even discs, or ones that are brighter to one side, which fade away from the beam."""
    pixels = np.arange(384) + 1j * np.arange(384)[:, None] - (191.3 + 190.6j)
    spots = lattice.points(-170 - 170j, 170 + 170j)
    image = np.zeros(pixels.shape)
    for spot in spots:
        light = np.exp(-((abs(spot) / 90) ** 2)) * (
            1 + tilt * ((pixels - spot) * np.conj(spot)).real / (radius * 170)
        )
        image += light * np.clip(radius + 0.5 - abs(pixels - spot), 0, 1) * (1 if spot else 3)
    return separate(
        np.random.default_rng(0).poisson(2 + 300 * image.clip(0)), pixel_size="0.1 1/nm"
    )


@pytest.mark.parametrize(("radius", "tilt"), [(2, 0), (8, 0), (8, -1), (12, 0), (16, 0)])
def test_discs_give_their_centres(radius, tilt):
    (crystal,) = pattern(
        simulate.crystal(38, 9, "hexagonal").lattice, radius=radius, tilt=tilt
    ).crystals
    assert [crystal.a_px, crystal.b_px] == pytest.approx([38, 38], rel=0.002 if tilt else 0.001)


def test_spots_that_close_up_are_a_specimen_that_is_stretched():
    maps = pattern(Lattice(30 / 1.02, 30j)).strain(reference="3 1/nm")
    assert [maps.strain_xx.mean(), maps.strain_yy.mean()] == pytest.approx([2, 0], abs=0.1)


def test_the_crystal_with_the_closer_spots_has_the_larger_cell(plant):
    sheet = simulate.crystal(30, 4, "hexagonal")
    pair = [sheet, sheet.turned(17, 1 / 1.04)]
    (relation,) = plant(pair, calibration=Calibration(0.1, 0.1, "1/nm"))[1].relations
    assert relation.mismatch_percent == pytest.approx(4)


@pytest.mark.parametrize("turn", [-35.26, 0, 20, 80])
def test_a_rhombus_has_one_orientation_whichever_side_is_the_shorter(turn):
    b1, b2 = 12 * np.exp(1j * np.radians([turn, turn + 70.53]))
    found = [orientation(Lattice(b1 * size, b2), "rhombic") for size in (0.99, 1.01)]
    assert found == pytest.approx([turn, turn])
