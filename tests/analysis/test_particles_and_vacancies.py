"""Vacancies, strays, grains and separated layers, given the true crystals."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from lisa_stages import simulate
from lisa_stages.common.crystal import as_pairs
from lisa_stages.common.dots import draw_dots

NOISY = {"counts": 30, "background": 0.4, "shading": 0.25}
HOLED = simulate.crystal(13, 10, vacancies=0.06, jitter=0.2)


def places(rows):
    return rows["x_px"].to_numpy() + 1j * rows["y_px"].to_numpy()


def share_near(points, others, reach=2):
    return np.mean(KDTree(as_pairs(others)).query(as_pairs(points))[0] < reach)


@pytest.mark.parametrize(
    ("specimens", "imaging"),
    [
        (HOLED, NOISY),
        (HOLED.but(jitter=1), {}),
        (HOLED.but(vacancies=0.7), NOISY),
        (HOLED, {"counts": 5, "background": 0.4, "sigma": 1.8}),
        (HOLED.but(displacement=simulate.wave(6j, 400)), NOISY),
        ([HOLED, HOLED.turned(17)], NOISY),
        ([HOLED, HOLED.turned(17)], {"combine": "max"}),
        (simulate.crystal(20, 5, "perovskite", vacancies=0.08), NOISY | {"sigma": 2.2}),
    ],
    ids=["noise", "jitter", "most gone", "low dose", "bent", "bilayer", "by maximum", "dim site"],
)
def test_vacancies_are_found_and_none_is_invented(plant, specimens, imaging):
    scene, result = plant(specimens, 384, **imaging)
    table = result.particles
    for truth, layer in zip(scene.layers, result.layers, strict=True):
        own = table[table.layer == layer.layer]
        vacant = places(own[own.status == "vacant"])
        hidden = places(own[own.status == "overlapped"])
        assert share_near(truth.vacancies, np.append(vacant, hidden)) >= 0.95
        assert share_near(vacant, truth.vacancies) > 0.95
        assert layer.vacancies == len(vacant)
        assert layer.dim <= 0.002 * layer.sites
        filled = len(truth.particles) / (len(truth.particles) + len(truth.vacancies))
        assert layer.occupancy == pytest.approx(filled, abs=0.01)


@pytest.mark.parametrize("combine", ["sum", "max"])
def test_full_layers_that_overlap_have_no_vacancy_and_say_where_they_overlap(plant, combine):
    full = HOLED.but(vacancies=0, jitter=0)
    scene, result = plant([full, full.turned(4)], combine=combine)
    assert [layer.vacancies for layer in result.layers] == [0, 0]
    shared = result.particles.query("layer == 0 and status == 'overlapped'")
    lower, upper = (layer.particles for layer in scene.layers)
    assert len(shared) == round(len(lower) * share_near(lower, upper, scene.sigma)) > 5
    assert (shared.overlaps_layer == 1).all()


def test_occupancy_is_unknown_where_noise_hides_single_sites(plant):
    _, result = plant(HOLED.but(vacancies=0), noise=2)
    (layer,) = result.to_dict()["layers"]
    assert (layer["occupancy"], layer["vacancies"]) == (None, 0)


def test_the_edge_of_a_nanoparticle_is_no_vacancy(plant):
    scene, result = plant(HOLED.but(vacancies=0, region=simulate.disc(128 + 128j, 70)), **NOISY)
    assert set(result.particles.status) == {"present"}
    assert len(result.particles) == len(scene.layers[0].particles)
    assert result.to_dict()["crystals"][0]["frame_share"] == pytest.approx(0.235, abs=0.02)


@pytest.mark.parametrize(("every", "sigma"), [((1, 1), 1.35), ((2, 1), 1.8)])
def test_each_particle_has_its_position_indices_and_displacement(plant, every, sigma):
    scene, result = plant(HOLED.but(vacancies=0, jitter=0.5), every=every, sigma=sigma)
    truth, (layer,) = scene.layers[0], result.layers
    table = result.particles
    rows = table.iloc[KDTree(as_pairs(places(table))).query(as_pairs(truth.particles))[1]]
    assert np.median(abs(places(rows) - truth.particles)) < 0.02
    indexed = layer.origin + rows.k1.to_numpy(float) * layer.b1 + rows.k2.to_numpy(float) * layer.b2
    assert np.mean(abs(indexed - truth.sites) < 1e-6) > 0.98  # some sites lie just off the frame
    shifts = rows.displacement_x_px + 1j * rows.displacement_y_px
    assert np.median(abs(shifts - (truth.particles - truth.sites))) < 0.02
    assert rows.relative_brightness.median() == pytest.approx(1, abs=0.1)


def test_strays_are_unassigned(plant):
    scene, result = plant(HOLED.but(vacancies=0), strays=40, **NOISY)
    unassigned = result.particles.query("status == 'unassigned'")
    gaps = KDTree(as_pairs(scene.layers[0].particles)).query(as_pairs(scene.strays))[0]
    assert share_near(scene.strays[gaps > 4], places(unassigned)) > 0.95
    assert share_near(places(unassigned), scene.strays) == 1
    assert unassigned.layer.isna().all()


def test_a_polycrystals_particles_and_pixels_get_their_grain(plant):
    metal = simulate.crystal(10, 3, "hexagonal", jitter=0.2)
    scene, result = plant(simulate.grains(metal, (0, 9, 24, 41), 300), 300, **NOISY)
    table, maps = result.particles, result.to_dataset()
    assert "vacant" not in set(table.status)
    assert len(table) == pytest.approx(sum(len(each.particles) for each in scene.layers), rel=0.01)
    (grain,), (boundary,) = maps["grain"].values, maps["boundary"].values
    for truth in scene.layers:
        assert share_near(truth.particles, places(table[table.crystal == truth.crystal])) > 0.97
        rows, columns = np.clip(np.rint(as_pairs(truth.particles).T[::-1]).astype(int), 0, 299)
        assert np.mean(grain[rows, columns] == truth.crystal) > 0.97
        assert boundary[rows, columns].mean() < 0.02
    assert boundary.sum() > 500


def test_a_separated_layer_is_the_image_of_that_layer_alone(plant):
    scene, result = plant([HOLED, HOLED.turned(17)], counts=300)
    for truth, image in zip(scene.layers, result.to_dataset()["separated"].values, strict=True):
        alone = draw_dots(truth.particles, image.shape, scene.sigma, 1, np.add)
        assert np.corrcoef(alone.ravel(), image.ravel())[0, 1] > 0.97


def test_a_column_with_half_its_atoms_is_dim_and_no_vacancy(plant):
    full = HOLED.but(vacancies=0, jitter=0)
    halved = simulate.render(full, 256).layers[0].particles[40:300:37]

    def lose_atoms(image):
        return image - draw_dots(halved, image.shape, 1.35, 0.5)

    _, result = plant(full, spoil=lose_atoms, noise=0.05)
    dim = result.particles.query("status == 'dim'")
    assert (len(dim), share_near(places(dim), halved, 0.5)) == (len(halved), 1)
    assert dim.relative_brightness.mean() == pytest.approx(0.5, abs=0.05)
    assert result.to_dict()["summary"].endswith(f"; 8 dim among {result.layers[0].sites} sites.")


def test_sites_under_dirt_are_no_vacancies(plant):
    def dirt(image):
        rows, columns = np.indices(image.shape)
        grime = 3 + np.sin(0.7 * rows) + np.cos(0.4 * columns)
        return np.where(np.hypot(rows - 128, columns - 128) < 40, grime, image)

    _, result = plant(HOLED.but(vacancies=0), spoil=dirt, noise=0.1)
    assert result.layers[0].vacancies == 0
    assert result.layers[0].unclear > 10


def test_a_crystals_separated_image_has_all_its_sites_and_none_of_the_others(plant):
    sheet = simulate.crystal(18, 5, "graphene")
    _, result = plant([sheet, sheet.turned(13)], sigma=1.8)
    images = result.to_dataset()["separated_crystal"].values
    for image, alone in zip(images, (sheet, sheet.turned(13)), strict=True):
        truth = simulate.render(alone, sigma=1.8).image
        assert np.corrcoef(image.ravel(), truth.ravel())[0, 1] > 0.97


def test_the_thin_rim_of_a_nanoparticle_is_its_own(plant):
    island = HOLED.but(vacancies=0, region=simulate.disc(128 + 128j, 70))

    def dome(image):
        radius = np.hypot(*(np.indices(image.shape) - 128))
        thinned = image * np.where(radius < 62, 1, 0.3)
        return thinned + np.random.default_rng(0).normal(0, 0.03, image.shape)

    scene, result = plant(island, spoil=dome)
    assert result.particles.layer.count() == len(scene.layers[0].particles)
