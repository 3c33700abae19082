from dataclasses import replace

import numpy as np
import pytest

from lisa_stages import loop
from lisa_stages import simulate as sim
from lisa_stages.cleaning import as_image
from lisa_stages.common.crystal import Crystal, Fields, Layer, from_dataset
from lisa_stages.published.energy import variational_energy
from lisa_stages.published.preprocess import preprocess
from lisa_stages.settings import parse_settings

SQUARE = sim.crystal(12, 10, shift=1 + 2j)


def prepared(scene):
    return preprocess(as_image(scene.image), parse_settings({"method": "published"}))


def planted(scene):
    """The scene's first layer as a result."""
    true, (rows, columns) = scene.layers[0], scene.image.shape
    fields = Fields.rigid(np.arange(columns), np.arange(rows))
    return Crystal(true.lattice, (Layer(true.origin, 1, 1.35, 1, 1),), fields, np.eye(4))


def test_the_true_layer_has_no_energy_and_no_layer_leaves_everything():
    scene = sim.render(SQUARE, 128)
    assert variational_energy(prepared(scene), [planted(scene)]) == pytest.approx((0, 0), abs=0.005)
    assert variational_energy(prepared(scene), []) == (1, 0)


def test_vacancies_are_over_fit_and_unexplained_particles_are_under_fit():
    other = SQUARE.but(shift=SQUARE.shift + (SQUARE.b1 + SQUARE.b2) / 2, vacancies=0.5)
    scene = sim.render([SQUARE.but(vacancies=0.2), other], (1000, 200))
    first, second = scene.layers
    total = len(first.particles) + len(second.particles)
    expected = len(second.particles) / total, len(first.vacancies) / total
    found = variational_energy(prepared(scene), [planted(scene)])
    assert found == pytest.approx(expected, abs=0.005)


def test_the_two_parts_add_up_to_the_integral_over_the_pixels():
    scene = sim.render(SQUARE.but(jitter=0.6), 256, combine="max")
    model = sim.render(SQUARE, 256, combine="max").image
    integral = abs(scene.image - model).sum() / scene.image.sum()
    found = variational_energy(prepared(scene), [planted(scene)])
    assert sum(found) == pytest.approx(integral, rel=0.04)


def test_a_crystal_counts_only_in_its_region_and_where_it_is_displaced_to():
    half = SQUARE.but(region=sim.half_plane(99.5), displacement=sim.wave(3, 1e6))
    scene = sim.render(half, 200, noise=0.002)  # without noise, the empty half is a blank border
    rigid = planted(scene)
    region, moved = np.array([[False, True]] * 2), np.full((2, 2), 3 + 0j)
    fitted = replace(rigid, fields=replace(rigid.fields, region=region, displacement=moved))
    assert sum(variational_energy(prepared(scene), [rigid])) > 2
    assert sum(variational_energy(prepared(scene), [fitted])) < 0.05


def test_the_grid_may_be_binned_differently_in_x_and_y():
    scene = sim.render(SQUARE, 192)
    preprocessed = prepared(scene)
    preprocessed["valid"][96:] = 0
    upper = preprocessed.isel(particle=preprocessed["particle_position"].values[:, 1] < 94)
    binned = upper.isel(y=slice(None, None, 2))
    assert sum(variational_energy(binned, [planted(scene)])) < 0.05


def test_a_result_of_the_default_method_has_an_energy_too():
    scene = sim.render(SQUARE.but(vacancies=0.2), 192)
    preprocessed, last = loop.run_rounds(as_image(scene.image), parse_settings({}))
    vacant = len(scene.layers[0].vacancies) / len(scene.layers[0].particles)
    found = variational_energy(preprocessed, from_dataset(last))
    assert found == pytest.approx((0, vacant), abs=0.06)
