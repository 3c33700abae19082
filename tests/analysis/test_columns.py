"""Intensities, shapes, dopants and polar offsets, given the true crystals."""

import numpy as np
import pytest
from scipy import ndimage

from lisa_stages import separate, simulate
from lisa_stages.common.calibration import Calibration
from lisa_stages.common.dots import draw_dots

NOISY = {"counts": 100, "background": 0.4, "sigma": 2.0}
VOLUME = 100 * 2 * np.pi * 2.0**2
SHEET = simulate.crystal(18, 10, "dichalcogenide")
OXIDE = simulate.crystal(20, 7, "perovskite")
MIDDLE = 127.5 + 127.5j


def inner(table):
    return table[table.x_px.between(20, 235) & table.y_px.between(20, 235)]


def doped(places, height=1.0):
    return lambda image: image + 100 * draw_dots(np.array(places), image.shape, 2.0, height)


def test_intensity_is_the_counts_above_the_background(plant):
    _, result = plant(OXIDE.but(vacancies=(0.05, 0)), **NOISY)
    found = inner(result.particles).groupby(["layer", "status"], observed=True).intensity.median()
    assert found[0, "present"] == pytest.approx(VOLUME, rel=0.03)
    assert found[1, "present"] == pytest.approx(VOLUME / 2, rel=0.03)
    assert abs(found[0, "vacant"]) < 0.05 * VOLUME


def test_an_islands_columns_keep_the_tails_that_fill_the_gaps_between_them(plant):
    def with_tails(image):
        return image + ndimage.gaussian_filter(image - 40, 6) / 2

    _, result = plant(
        simulate.crystal(11, 5, region=simulate.disc(MIDDLE, 60)), spoil=with_tails, **NOISY
    )
    table = result.particles
    deep = table[abs(table.x_px + 1j * table.y_px - MIDDLE) < 40]
    assert deep.intensity.median() == pytest.approx(1.5 * VOLUME, rel=0.05)


def test_width_and_ellipticity_are_recovered_and_round_columns_have_no_direction(plant):
    metal = simulate.crystal(16, 20)
    _, result = plant(metal, spoil=lambda image: ndimage.gaussian_filter(image, (1.5, 0)), **NOISY)
    oval = inner(result.particles).median(numeric_only=True)
    assert oval.ellipticity == pytest.approx(2.5 / 2, abs=0.03)
    assert oval.width_px == pytest.approx(np.sqrt(2.5 * 2), rel=0.05)
    assert oval.ellipticity_direction_deg == pytest.approx(90, abs=2)
    round_ones = inner(plant(metal, **NOISY)[1].particles)
    assert round_ones.ellipticity_direction_deg.notna().mean() < 0.05


def test_dopants_are_marked_counted_and_stay_present(plant):
    places = MIDDLE + np.array([0, SHEET.b1, 4 * SHEET.b2, -3 * SHEET.b1 - 2 * SHEET.b2])
    _, result = plant(SHEET, spoil=doped(places), **NOISY)
    bright = result.particles.query("bright")
    found = np.sort_complex(bright.x_px + 1j * bright.y_px)
    assert found == pytest.approx(np.sort_complex(places), abs=0.5)
    assert set(bright.status) == {"present"}
    assert [layer.dopants for layer in result.layers] == [4, 0]
    assert result.to_dict()["summary"].endswith("; 4 dopants.")


PATCH = SHEET.lattice.points(60 + 60j, 160 + 150j, MIDDLE)


@pytest.mark.parametrize(
    ("specimens", "imaging"),
    [
        (SHEET, {"counts": 3}),
        (SHEET, {"spoil": doped(PATCH)}),
        ([SHEET, SHEET.turned(9)], {}),
        (SHEET, {"spoil": lambda image: image + 2000 * (np.arange(256) > 140)}),
    ],
    ids=["noise", "brighter region", "overlap", "step"],
)
def test_nothing_else_is_a_dopant(plant, specimens, imaging):
    assert not plant(specimens, **NOISY | imaging)[1].particles.bright.any()


@pytest.mark.parametrize(
    ("specimen", "site"),
    [(OXIDE, (0.5, 0.5)), (OXIDE, (0.5, 0)), (SHEET.turned(0, 1.3), (1 / 3, 1 / 3))],
    ids=["cage of four", "of two", "of three"],
)
def test_the_offset_is_from_the_middle_of_the_cage(plant, specimen, site):
    polar = specimen.but(sites=[(0, 0, 1), (site[0], site[1] + 0.04, 0.5)])
    _, result = plant(polar, calibration=Calibration(0.02, 0.02, "nm"), **NOISY)
    table = inner(result.particles)
    caged = table[table.layer == 1]
    shift = 0.04 * specimen.b2
    found = caged.mean(numeric_only=True)
    assert complex(found.offset_x_px, found.offset_y_px) == pytest.approx(shift, abs=0.05)
    assert complex(found.offset_x_pm, found.offset_y_pm) == pytest.approx(20 * shift, abs=1)
    assert found.polar > 0.9
    assert table[table.layer == 0].offset_x_px.isna().all()


def test_a_centred_site_is_not_polar_however_the_crystal_is_bent(plant):
    _, result = plant(OXIDE.but(displacement=simulate.wave(3j, 300), jitter=0.3), **NOISY)
    assert result.particles.offset_x_px.notna().sum() > 100
    assert not result.particles.polar.any()


def test_a_dumbbell_has_no_cage(plant):
    _, result = plant(simulate.crystal(26, 0, "dumbbells"), **NOISY)
    assert result.particles.offset_x_px.isna().all()


def test_a_diffraction_pattern_gets_no_real_space_measure(plant):
    pattern = Calibration(0.1, 0.1, "1/nm")
    _, result = plant(OXIDE, calibration=pattern, spoil=doped([MIDDLE]), **NOISY)
    table, record = result.particles, result.to_dict()
    assert table[["intensity", "width_px", "ellipticity", "offset_x_px"]].isna().all(axis=None)
    assert not table.bright.any()
    assert record["crystals"][0]["plane_group"] is None
    assert result.to_dataset().averaged_cell.isnull().all()


@pytest.mark.parametrize(
    ("factor", "settings"),
    [
        (1, {}),
        (1e-9, {}),
        (-1, {"polarity": "dark"}),
        (1, {"method": "published", "particle_sigma": 2}),
    ],
    ids=["counts", "metres", "dark", "published"],
)
def test_intensity_is_in_the_inputs_own_units(factor, settings):
    scene = simulate.render(simulate.crystal(20, 10), 200, **NOISY | {"counts": 10_000})
    table = separate(factor * scene.image.astype(float), **settings).particles
    assert table.intensity.median() / abs(factor) == pytest.approx(100 * VOLUME, rel=0.1)
