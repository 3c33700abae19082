import cmath
import json
from pathlib import Path

import numpy as np
import pytest
import yaml

from lisa_stages import Lattice, LisaError, lattice_distance, loop, separate
from lisa_stages import simulate as sim
from lisa_stages.cleaning import as_image
from lisa_stages.common.crystal import as_points, from_dataset
from lisa_stages.common.dots import draw_dots
from lisa_stages.geometry import equivalent, parent_lattices, sub_lattices
from lisa_stages.published.candidates import evaluate, lattice_of, matrix_norm, translation
from lisa_stages.published.correction import resample
from lisa_stages.published.particles import Particles, find_particles
from lisa_stages.published.peaks import component_threshold, count_components, refine_radius
from lisa_stages.published.preprocess import preprocess
from lisa_stages.published.radon import fourier_slices, radon
from lisa_stages.settings import parse_settings

QUICK = {"method": "published", "corrections": 0}
SETTINGS = parse_settings(QUICK)
FIRST = sim.Crystal(10.8 + 2.1j, -1.3 + 12.2j, shift=2.3 - 3.6j)
SECOND = sim.crystal(13, 37, shift=-4 + 1j)


def image_of(*crystals, shape=(112, 128)):
    return sim.render(crystals, shape, combine="max").image


def particles_of(*crystals):
    return Particles.from_dataset(preprocess(as_image(image_of(*crystals)), SETTINGS))


def site_miss(lattice, origin, site):
    k1, k2 = np.rint(lattice.indices(site - origin))
    return abs(origin + k1 * lattice.b1 + k2 * lattice.b2 - site)


def test_the_sub_pixel_formula_is_exact_for_gaussians():
    points = np.array([10.3 + 8.1j, 25.5 + 20.5j, 7.9 + 30.45j])
    assert find_particles(draw_dots(points, (40, 40), 1.6), 0.3) == pytest.approx(points, abs=1e-4)


def test_a_saturated_particle_is_found_once_at_its_middle():
    image = np.minimum(draw_dots(np.array([15 + 12j]), (30, 30), 3), 0.6)
    assert find_particles(image, 0.3) == pytest.approx([15 + 12j], abs=0.01)


def test_f_makes_particles_uniform_and_drops_those_under_otsus_threshold():
    sites = [(0, 0, 1), (0.5, 0.5, 0.7), (0.5, 0, 0.1)]
    scene = sim.render(sim.crystal(24, sites=sites, shift=6 + 6j), 96, sigma=2, background=3)
    bright = np.concatenate([layer.particles for layer in scene.layers[:2]])
    uniform = preprocess(as_image(scene.image), SETTINGS)["image"].values
    assert uniform == pytest.approx(draw_dots(bright, (96, 96), 1.35), abs=0.01)


def test_the_radon_transform_of_a_gaussian_is_a_gaussian_at_its_projection():
    angles, offset = np.radians([0, 20, 45, 90, 133]), 6.2 - 4.7j
    projections = radon(draw_dots(np.array([24.5 + 19.5j + offset]), (40, 50), 2), angles)
    bins = np.arange(projections.shape[1]) - projections.shape[1] // 2
    centres = (offset * np.exp(-1j * angles)).real[:, None]
    variance = 2**2 + 2 / 6  # the pixel's spline and the bin's each add 1/6
    expected = 4 * np.sqrt(2 * np.pi / variance) * np.exp(-((bins - centres) ** 2) / variance / 2)
    assert projections == pytest.approx(expected, abs=0.01 * expected.max())


def test_the_slices_match_a_direct_fourier_sum():
    image = sim.render([FIRST, SECOND], (40, 52), strays=9).image
    image -= image.mean()
    angles = np.radians([0, 11, 37, 45, 90, 96.5, 135, 179])
    frequencies, modulus = fourier_slices(image, angles, 128)
    low = frequencies < 0.3
    rows, columns = np.indices(image.shape).reshape(2, -1)
    along = np.outer(np.cos(angles), columns) + np.outer(np.sin(angles), rows)
    direct = abs(np.exp(-2j * np.pi * frequencies[low, None] * along[:, None]) @ image.ravel())
    assert modulus[:, low] == pytest.approx(direct, abs=0.01 * direct.max())


def test_a_component_across_the_ends_of_the_angles_counts_once():
    above = np.zeros((8, 9), bool)
    above[[0, -1], 2] = above[4, 5] = above[0, 7] = True
    assert count_components(above) == 3


def test_the_threshold_leaves_j_components_however_many_maxima_they_hold():
    power = np.zeros((3, 12))
    power[1] = [0, 9, 7, 8, 0, 6, 0, 5, 0, 4, 0, 0]
    maxima = np.array([9, 8, 6, 5, 4])
    assert [component_threshold(power, maxima, count) for count in (2, 3, 4)] == [5, 4, 0]


def test_impulse_trains_find_a_period_between_two_bins():
    frequencies, period = np.arange(192) / 384, 0.0847
    ray = sum(abs(np.sinc((frequencies - n * period) * 128)) / n for n in (1, 2, 3))
    nearest_bin = frequencies[ray.argmax()]
    assert abs(nearest_bin / period - 1) > 0.01
    assert refine_radius(ray, frequencies, nearest_bin, 1 / 128) == pytest.approx(period, rel=1e-3)


def test_a_pair_of_peaks_gives_its_lattice_unless_they_are_in_line():
    dual = FIRST.lattice.reciprocal()
    assert equivalent(lattice_of(dual.b1 + dual.b2, dual.b1, 128), FIRST.lattice)
    assert lattice_of(dual.b1, 2 * dual.b1, 128) is None
    assert lattice_of(dual.b1, 2 * dual.b1 * cmath.rect(1, 0.02), 128) is None


def test_cross_correlation_finds_each_layers_translation():
    particles = particles_of(FIRST, SECOND)
    for each in (FIRST, SECOND):
        found = translation(particles, each.lattice)
        assert site_miss(each.lattice, found, particles.middle + each.shift) < 0.1


def test_a_sparse_lattice_under_fits_and_a_dense_one_over_fits():
    particles = particles_of(FIRST)
    lattices = (
        FIRST.lattice,
        sub_lattices(FIRST.lattice, 2)[0],
        parent_lattices(FIRST.lattice, 2)[0],
    )
    true, sparse, dense = (
        evaluate(particles, lattice, particles.middle + FIRST.shift, SETTINGS)
        for lattice in lattices
    )
    assert true.energy == pytest.approx(0, abs=0.01)
    assert sparse.under_fit > 1
    assert sparse.over_fit == pytest.approx(0, abs=0.01)
    assert (dense.under_fit, dense.over_fit) == pytest.approx((0, 1), abs=0.05)
    assert dense.energy == pytest.approx(10, abs=0.5)


def test_the_norm_is_the_largest_singular_value():
    image = image_of(FIRST, SECOND)
    assert matrix_norm(image) == pytest.approx(np.linalg.norm(image, 2), rel=1e-4)


def test_the_correction_recovers_from_a_poor_first_candidate():
    particles, poor = particles_of(FIRST, SECOND), Lattice(FIRST.b1 * 1.03, FIRST.b2)
    trials = resample(particles, poor, particles.middle, parse_settings(QUICK | {"corrections": 2}))
    best = min(trials, key=lambda trial: trial.energy)
    assert len(trials) == 3
    assert min(lattice_distance(best.lattice, each.lattice) for each in (FIRST, SECOND)) < 0.02


@pytest.mark.parametrize("crop", [None, (10, 7, 112, 100)])
def test_two_layers_are_separated_in_the_inputs_pixels(crop):
    scene = sim.render([FIRST, SECOND], (112, 128), combine="max")
    found = separate(scene.image, method="published", corrections=1, crop=crop).layers
    assert len(found) == 2
    for true in scene.layers:
        layer = min(found, key=lambda layer: lattice_distance(layer.lattice, true.lattice))
        assert lattice_distance(layer.lattice, true.lattice) < 0.02
        assert site_miss(layer.lattice, layer.origin, true.origin) < 0.2


def test_a_round_hands_on_its_peaks_candidates_and_truncated_remainder():
    outputs = {"preprocess": preprocess(as_image(image_of(FIRST, SECOND)), SETTINGS)}
    outputs["previous"] = outputs["preprocess"]
    for stage, reads in loop.ROUND.items():
        inputs = [outputs[name] for name in reads]
        outputs[stage] = loop.stage_function("published", stage)(*inputs, SETTINGS)
        assert outputs[stage].attrs["round"] == 1
        assert all("units" in values.attrs for values in outputs[stage].variables.values())
    waves = as_points(outputs["peaks"]["wave_vector"])
    misses = [[site_miss(c.lattice.reciprocal(), 0, w) for c in (FIRST, SECOND)] for w in waves]
    assert len(waves) == 6
    assert np.min(misses, axis=1).max() < 1e-3
    assert (np.diff(outputs["candidates"]["energy"]) >= 0).all()
    assert equivalent(from_dataset(outputs["correction"])[0].lattice, FIRST.lattice, 0.01)
    last = outputs["subtraction"]
    assert last["residual"].min() == 0
    assert last.attrs["mean_residual"] == pytest.approx(image_of(SECOND).mean(), rel=0.2)
    assert not last.attrs["finished"]


@pytest.mark.parametrize(
    ("settings", "layers", "capped"),
    [({}, 2, 0), ({"stop_mean": 0.1}, 1, 0), ({"max_rounds": 1}, 1, 1), ({"max_rounds": 2}, 2, 0)],
)
def test_the_rounds_end_at_the_mean_residual_or_say_that_they_were_capped(settings, layers, capped):
    _, last = loop.run_rounds(as_image(image_of(FIRST, SECOND)), parse_settings(QUICK | settings))
    assert (last.sizes["layer"], last.attrs["capped"]) == (layers, capped)


@pytest.mark.parametrize("image", [np.ones((32, 32)), draw_dots(np.array([8 + 8j]), (16, 16), 1.4)])
def test_an_image_without_particles_to_pair_has_no_lattice(image):
    record = separate(image, **QUICK).to_dict()
    assert json.loads(json.dumps(record, allow_nan=False))["status"] == "no_lattice"


def test_a_particle_wider_than_the_image_is_refused():
    with pytest.raises(LisaError, match="particle_sigma"):
        separate(image_of(FIRST), **QUICK, particle_sigma=100)


def test_the_config_file_holds_the_papers_parameters():
    values = yaml.safe_load((Path(__file__).parents[2] / "config/published.yaml").read_text())
    chosen = parse_settings(values)
    assert (chosen.components, chosen.corrections, chosen.gamma) == (6, 10, 10)
    assert (chosen.method, chosen.epsilon, chosen.stop_mean) == ("published", 1e-8, 0.01)
