"""Planted deformations, recovered from the particles."""

import numpy as np
import pytest

from lisa_stages import LisaError, simulate
from lisa_stages.common.calibration import Calibration

NOISY = {"counts": 50, "background": 0.3, "sigma": 1.6}
METAL = simulate.crystal(11, 10, jitter=0.05)
LEFT = (0, 0, 70, 320)


def right_half_stretched(strain):
    return METAL.but(displacement=lambda points: strain * np.maximum(points.real - 160, 0) + 0j)


def mean_over(maps, name, left, right, crystal=0):
    return float(maps[name].isel(crystal=crystal).sel(node_x=slice(left, right)).mean())


def test_an_unstrained_crystal_shows_no_strain(plant):
    maps = plant(METAL, 320, **NOISY)[1].strain()
    for name in ("strain_xx", "strain_yy", "strain_xy"):
        assert float(abs(maps[name]).max()) < 0.2


def test_a_wave_of_strain_is_recovered_to_a_fifth_of_a_point(plant):
    wave = simulate.wave(1, 320, towards=0, crest=80)
    maps = plant(METAL.but(displacement=wave), 320, **NOISY)[1].strain()
    truth = -100 * 2 * np.pi / 320 * np.sin(2 * np.pi * (maps.node_x - 80) / 320)
    assert float(np.sqrt(((maps.strain_xx - truth) ** 2).mean())) < 0.2
    assert float(abs(maps.displacement_x - wave(maps.node_x.values).real).mean()) < 0.05


@pytest.mark.parametrize("strain", [0.02, 0.15, -0.12])
def test_strain_against_a_reference_is_right_at_large_values_too(plant, strain):
    maps = plant(right_half_stretched(strain).but(jitter=0), 320)[1].strain(reference=LEFT)
    assert mean_over(maps, "strain_xx", 230, 310) == pytest.approx(100 * strain, abs=0.05)
    assert mean_over(maps, "strain_xx", 0, 70) == pytest.approx(0, abs=0.01)
    assert mean_over(maps, "strain_yy", 230, 310) == pytest.approx(0, abs=0.1)


def test_a_large_turn_is_rotation_and_no_strain(plant):
    turn = np.exp(1j * np.radians(12)) - 1
    _, result = plant(METAL.but(displacement=lambda points: turn * (points - 128 - 128j)), **NOISY)
    maps = result.strain()
    assert float(maps.rotation.mean()) == pytest.approx(12, abs=0.02)
    assert float(abs(maps.strain_xx).mean()) < 0.05  # the small-strain formula gives 2.2


def test_a_crystal_outside_the_reference_is_measured_from_the_one_inside(plant):
    substrate = METAL.but(region=simulate.half_plane(157, 180))
    film = METAL.turned(3).strained(yy=0.04, xy=0.01).but(region=simulate.half_plane(163))
    maps = plant([substrate, film], 320, **NOISY)[1].strain(reference=LEFT)
    names = ("strain_xx", "strain_yy", "strain_xy", "rotation")
    found = [mean_over(maps, name, 190, 320, crystal=1) for name in names]
    assert found == pytest.approx([0, 4, 1, 3], abs=0.1)
    assert maps.strain_xx.isel(crystal=1).sel(node_x=slice(0, 120)).isnull().all()


def test_shear_is_that_of_the_specimen_where_pixels_are_oblong(plant):
    sheared = METAL.but(displacement=lambda points: 0.02 * (points.imag - 128) + 0j)
    _, result = plant(sheared, calibration=Calibration(0.01, 0.02, "nm"), **NOISY)
    assert float(result.strain().strain_xy.mean()) == pytest.approx(0.5, abs=0.02)


def test_the_stated_noise_is_the_scatter_of_the_map(plant):
    maps = plant(METAL.but(jitter=0.3), 400, **NOISY)[1].strain(window=1.5)
    inner = maps.strain_xx.sel(node_x=slice(50, 350), node_y=slice(50, 350))
    assert maps.strain_window.item() == pytest.approx(1.5 * 11)
    assert maps.strain_noise.item() == pytest.approx(float(inner.std()), rel=0.25)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"reference": (900, 900, 50, 50)}, "holds no cell"),
        ({"reference": (1, 2, 3)}, "left, top, width and height"),
        ({"window": 0}, "number of cells"),
    ],
)
def test_a_senseless_request_is_refused_with_its_cause(plant, arguments, cause):
    with pytest.raises(LisaError, match=cause):
        plant(METAL, 96)[1].strain(**arguments)


@pytest.fixture(scope="module")
def film_on_substrate(plant):
    """Two crystals of 0.24 nm. The second, on the right, is 3% longer along x."""
    substrate = simulate.crystal(12, region=lambda r: r.real < 128)
    film = substrate.strained(xx=0.03).but(region=lambda r: r.real > 132)
    return plant([substrate, film], calibration=Calibration(0.02, 0.02, "nm"))[1]


@pytest.mark.parametrize(
    ("reference", "expected"),
    [
        (0, [0, 3]),
        ("Crystal 1", [-2.91, 0]),
        ("0.24 nm", [0, 3]),
        ("2,4 Å", [0, 3]),
        ("12 x 12 px, 90°", [0, 3]),
        ("0.2376 nm", [1.01, 4.04]),
    ],
)
def test_one_reference_serves_every_crystal(film_on_substrate, reference, expected):
    maps = film_on_substrate.strain(reference).median(["node_x", "node_y"])
    assert maps.strain_xx.values == pytest.approx(expected, abs=0.05)
    assert maps.rotation.values == pytest.approx([0, 0], abs=0.05)


def test_a_given_cell_is_turned_onto_the_crystal(plant):
    _, result = plant(simulate.crystal(12, 25, "hexagonal").strained(yy=0.02))
    maps = result.strain("12 px").median()
    assert [maps.strain_xx, maps.strain_yy, maps.strain_xy] == pytest.approx([0, 2, 0], abs=0.05)


def test_a_crystal_unlike_the_reference_has_no_strain(film_on_substrate):
    assert film_on_substrate.strain("0.4 nm").strain_xx.isnull().all()


@pytest.mark.parametrize(
    ("reference", "message"),
    [
        (2, "no crystal 2.*give crystal 0 to 1"),
        ("0.39", "or a cell"),
        ("12 px, 200 deg", "or a cell"),
        (-1, "or a cell"),
        ("2 1/nm", "not calibrated in it"),
    ],
)
def test_a_bad_reference_is_refused(film_on_substrate, reference, message):
    with pytest.raises(LisaError, match=message):
        film_on_substrate.strain(reference)
