"""`separate` from image to answers, with a real method."""

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

from lisa_stages import LisaError, separate, simulate

NOISY = {"counts": 30, "background": 0.4, "shading": 0.2}
SHEET = simulate.crystal(12, 9, "hexagonal")


@pytest.fixture(scope="module")
def bilayer():
    scene = simulate.render([SHEET, SHEET.turned(8).but(shift=3 + 2j)], 256, **NOISY)
    return separate(xr.DataArray(scene.image, name="costs $5 or $6"), pixel_size="0.2 Å")


def test_a_bilayer_has_its_twist_and_moire(bilayer):
    (relation,) = bilayer.to_dict()["relations"]
    assert relation["arrangement"] == "stacked"
    assert relation["twist_deg"] == pytest.approx(8, abs=0.02)
    assert relation["moire_period_nm"] == pytest.approx(0.12 / np.sin(np.radians(4)), rel=0.02)


@pytest.mark.parametrize("angle", [0, 45, 90, 135])
def test_the_basis_keeps_its_sign_whatever_the_noise(angle):
    oblong = simulate.crystal(11, angle, rho=1.3j)
    expected = oblong.b1 if angle < 110 else -oblong.b1
    for seed in range(3):
        (layer,) = separate(simulate.render(oblong, 128, seed=seed, **NOISY).image).layers
        assert layer.b1 == pytest.approx(expected, abs=0.05)


def test_each_layer_carries_its_evidence(bilayer):
    for layer in bilayer.layers:
        assert layer.significance > 30
        assert 0.2 < layer.explained < 0.6
        assert layer.occupancy > 0.99
    assert bilayer.to_dict()["over_fit"] < 0.5


def test_a_result_prints_and_plots(bilayer):
    assert str(bilayer).startswith("costs $5 or $6: 2 stacked hexagonal crystals")
    figure = bilayer.plot()
    figure.canvas.draw()
    titles = [axes.get_title("left") for axes in figure.axes]
    pyplot.close(figure)
    assert titles == ["Layers", "Layer 0 · crystal 0", "Layer 1 · crystal 1", "Residual"]


def test_vacancies_of_a_cropped_and_binned_image_are_in_the_inputs_pixels():
    scene = simulate.render(simulate.crystal(32, 20, vacancies=0.08), 480, sigma=5, **NOISY)
    result = separate(scene.image, crop=(60, 40, 400, 420))
    vacant = result.particles.query("status == 'vacant'")
    truth = scene.layers[0].vacancies
    within = (abs(truth.real - 259.5) < 195) & (abs(truth.imag - 249.5) < 205)
    gaps = abs((vacant.x_px + 1j * vacant.y_px).to_numpy() - truth[:, None])
    assert within.sum() > 5
    assert gaps[within].min(axis=1).max() < 1
    assert gaps.min(axis=0).max() < 1


@pytest.mark.parametrize("method", ["robust", "published"])
def test_a_flat_image_has_an_answer_and_empty_maps(method):
    result = separate(np.full((48, 64), 7.0), method=method)
    record = result.to_dict()
    assert (record["status"], record["layers"], record["width_px"]) == ("no_lattice", [], 64)
    assert record["summary"].startswith("No lattice")
    assert result.particles.empty
    assert result.to_dataset().sizes["layer"] == result.strain().sizes["crystal"] == 0


def test_the_published_method_gets_the_same_answers():
    holed = simulate.crystal(12, 10, vacancies=0.05)
    scene = simulate.render(holed, 128, combine="max")
    (layer,) = separate(scene.image, method="published", store="zarr").layers
    assert layer.vacancies == pytest.approx(len(scene.layers[0].vacancies), abs=1)


def test_a_misspelt_setting_names_the_right_one():
    with pytest.raises(LisaError, match="polarity"):
        separate(np.zeros((32, 32)), polarty="dark")
