"""Each stage of the default method, on a planted answer."""

import json

import numpy as np
import pytest
from scipy.spatial import KDTree

from lisa_stages import Lattice, simulate
from lisa_stages.cleaning import as_image
from lisa_stages.common import crystal
from lisa_stages.common.crystal import as_pairs, as_points
from lisa_stages.geometry import equivalent
from lisa_stages.loop import ROUND, run_rounds, stage_function
from lisa_stages.settings import Settings
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.polar import polar_spectrum

SHEET = simulate.crystal(15, 12, "square", rho=1.2 * np.exp(1.35j), shift=3 - 2j)


@pytest.fixture(scope="module")
def scene():
    return simulate.render(SHEET, (240, 300), sigma=2, background=0.5, shading=0.3, counts=200)


@pytest.fixture(scope="module")
def outputs(scene):
    settings = Settings()
    first = stage_function("robust", "preprocess")(as_image(scene.image), settings)
    outputs = {"preprocess": first, "previous": first}
    for stage, reads in ROUND.items():
        outputs[stage] = stage_function("robust", stage)(*map(outputs.get, reads), settings)
    return outputs


def test_preprocess_removes_the_background_and_normalises(outputs):
    image = outputs["preprocess"]["image"]
    assert float(image.std()) == pytest.approx(1, abs=0.01)
    assert abs(image.coarsen(x=60, y=60, boundary="trim").mean()).max() < 0.15


def test_preprocess_finds_particles_to_a_fraction_of_a_pixel(outputs, scene):
    planted = scene.layers[0].particles
    inner = planted[(abs(planted.real - 150) < 140) & (abs(planted.imag - 120) < 110)]
    found = outputs["preprocess"]["particle_position"].values
    assert KDTree(found).query(as_pairs(inner))[0].max() < 0.3
    assert len(found) <= len(planted)


def test_preprocess_keeps_only_the_pixels_that_a_coarse_lattice_needs(recovers):
    scene = simulate.render(simulate.crystal(60, 20), (400, 500), sigma=9, noise=0.1)
    preprocessed, _ = run_rounds(as_image(scene.image), Settings())
    assert preprocessed["image"].size < scene.image.size / 16
    recovers(scene)


def test_the_polar_spectrum_gives_a_wave_its_power_at_its_angle_and_frequency():
    grid = Grid(np.arange(200.0), np.arange(160.0))
    wave_vector = 0.13 * np.exp(2.2j)
    wave = 2 * 0.7 * np.cos(2 * np.pi * (wave_vector.conjugate() * grid.points).real)
    polar = polar_spectrum(wave.astype(np.float32), grid)
    row, column = np.unravel_index(polar.power.argmax(), polar.power.shape)
    assert polar.angle[row] == pytest.approx(2.2, abs=0.02)
    assert polar.frequency[column] == pytest.approx(0.13, abs=0.003)
    assert polar.power.max() == pytest.approx(0.7**2, rel=0.2)


def test_the_floor_of_white_noise_is_its_mean_power():
    noise = np.random.default_rng(0).normal(size=(256, 256)).astype(np.float32)
    polar = polar_spectrum(noise, Grid(np.arange(256.0), np.arange(256.0)))
    assert polar.floor[40:].mean() == pytest.approx(polar.power[:, 40:].mean(), rel=0.05)


def test_the_strongest_peaks_are_reflections_to_a_third_of_a_bin(outputs):
    peaks, reciprocal = as_points(outputs["peaks"]["wave_vector"])[:8], SHEET.lattice.reciprocal()
    h, k = np.rint(reciprocal.indices(peaks))
    assert len(peaks) == 8
    assert abs(peaks - h * reciprocal.b1 - k * reciprocal.b2).max() < 1 / 3 / 240


def test_the_best_candidate_is_the_planted_layer(outputs, scene):
    best = outputs["candidates"].isel(candidate=0)
    lattice = Lattice(as_points(best["b1"]), as_points(best["b2"]))
    assert equivalent(lattice, SHEET.lattice, 0.005)
    offset = np.array(lattice.indices(as_points(best["origin"]) - scene.layers[0].origin))
    assert abs(offset - np.rint(offset)).max() < 0.08
    others = [
        energy
        for b1, b2, energy in zip(
            *(outputs["candidates"][n].values for n in ("b1", "b2", "energy")), strict=True
        )
        if not equivalent(Lattice(b1, b2), SHEET.lattice, 0.02)
    ]
    assert min(others) > 2 * best["energy"]


def test_too_dense_a_candidate_under_fits_and_too_sparse_a_one_over_fits():
    # A faint second site makes pairs of peaks that span a cell twice as large.
    sheet = simulate.crystal(20, 10, sites=[(0, 0, 1), (0.5, 0.5, 0.6)])
    image, settings = as_image(simulate.render(sheet, 300, sigma=1.7, noise=0.01).image), Settings()
    outputs = {"previous": stage_function("robust", "preprocess")(image, settings)}
    for stage in ("spectrum", "peaks", "candidates"):
        outputs[stage] = stage_function("robust", stage)(*map(outputs.get, ROUND[stage]), settings)
    table = outputs["candidates"]
    area = abs((as_points(table["b1"]).conj() * as_points(table["b2"])).imag)
    dense, even, sparse = (
        table.isel(candidate=np.flatnonzero(abs(area / each - 1) < 0.02)[0])
        for each in (100, 200, 400)
    )
    assert dense["under_fit"] > even["under_fit"] + 0.3
    assert sparse["over_fit"] > even["over_fit"] + 0.2


def test_correction_refines_the_lattice_a_hundredfold_below_a_bin(outputs):
    (found,) = crystal.from_dataset(outputs["correction"])
    assert equivalent(found.lattice, SHEET.lattice, 3e-4)
    assert found.layers[0].width == pytest.approx(2, rel=0.05)
    assert "is kept" in json.loads(outputs["correction"].attrs["changes"])[0]


def test_subtraction_leaves_only_noise_and_goes_on(outputs):
    subtraction = outputs["subtraction"]
    assert float(subtraction["residual"].var()) < 0.1
    assert not subtraction.attrs["finished"]


def test_a_round_that_finds_nothing_ends_the_search(scene):
    _, final = run_rounds(as_image(scene.image), Settings())
    assert (final.attrs["round"], final.attrs["capped"]) == (2, 0)


def test_a_search_cut_short_says_so(scene):
    _, final = run_rounds(as_image(scene.image), Settings(max_rounds=1))
    assert final.attrs["capped"]
    assert "max_rounds" in final.attrs["reason"]


def test_the_fields_hold_a_planted_region_and_displacement(solve):
    bend = simulate.wave(3, 320, crest=159.5 + 159.5j)
    sheet = simulate.crystal(11, 5, "hexagonal", displacement=bend)
    half = sheet.but(region=simulate.half_plane(160 + 160j))
    (found,), _ = solve(simulate.render(half, 320, sigma=1.7, noise=0.1).image)
    nodes = found.fields.x + 1j * found.fields.y[:, None]
    inside, outside = nodes.real > 185, nodes.real < 135
    assert found.fields.region[inside].all()
    assert not found.fields.region[outside].any()
    assert np.std((found.fields.displacement - bend(nodes))[inside]) < 0.25
