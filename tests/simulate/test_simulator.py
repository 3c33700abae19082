import json

import numpy as np
import pytest
from scipy.spatial import KDTree

from lisa_stages import Lattice, LisaError, read_image
from lisa_stages import simulate as sim
from lisa_stages.cli import main
from lisa_stages.geometry import equivalent


def gaps(points, others=None):
    """From each point to the nearest of `others`, or to its own nearest neighbour."""
    pairs = np.c_[points.real, points.imag]
    if others is None:
        return KDTree(pairs).query(pairs, 2)[0][:, 1]
    return KDTree(np.c_[others.real, others.imag]).query(pairs)[0]


@pytest.mark.parametrize(("combine", "reduce"), [("max", np.max), ("sum", np.sum)])
def test_the_image_is_the_papers_model_up_to_its_edges(combine, reduce):
    crystals = [sim.Crystal(9 + 1j, 2 + 11j, shift=2 - 3j), sim.Crystal(8, 10j)]
    k, middle = np.arange(-8, 9), 24.5 + 15.5j
    points = np.ravel([middle + c.shift + k * c.b1 + k[:, None] * c.b2 for c in crystals])
    pixels = np.arange(50) + 1j * np.arange(32)[:, None]
    expected = reduce(np.exp(-(abs(pixels - points[:, None, None]) ** 2) / (2 * 1.5**2)), axis=0)
    image = sim.render(crystals, (32, 50), sigma=1.5, combine=combine).image
    assert image == pytest.approx(expected, abs=1e-3)


def test_the_truth_tells_filled_sites_from_vacant_ones_layer_by_layer():
    scene = sim.render(sim.crystal(16, 10, "perovskite", vacancies=(0.3, 0)), 400)
    heavy, light = scene.layers

    def seen(points):
        return scene.image[np.rint(points.imag).astype(int), np.rint(points.real).astype(int)]

    assert len(heavy.vacancies) / (400 / 16) ** 2 == pytest.approx(0.3, abs=0.05)
    assert len(light.vacancies) == 0
    assert seen(heavy.vacancies).max() < 0.01
    assert seen(heavy.particles).min() > 0.85
    assert seen(light.particles) == pytest.approx(0.47, abs=0.04)


@pytest.mark.parametrize("angle", [0, 13, 47, 200])
def test_graphene_has_its_bond_length_on_any_basis(angle):
    sheet = sim.crystal(15, angle, "graphene")
    for each in (sheet, sheet.on(Lattice(sheet.b1, sheet.b2 - sheet.b1))):
        first, second = sim.render(each, 128).layers
        assert np.median(gaps(first.particles, second.particles)) == pytest.approx(15 / 3**0.5)


def test_jitter_has_the_stated_deviation_on_each_axis():
    (layer,) = sim.render(sim.crystal(8, jitter=0.4), 320).layers
    moves = layer.particles - layer.sites
    assert (moves.real.std(), moves.imag.std()) == pytest.approx((0.4, 0.4), rel=0.06)


def test_a_distortion_moves_each_site_and_leaves_no_empty_margin():
    (layer,) = sim.render(sim.crystal(10, displacement=sim.wave(25, 200)), 200).layers
    assert layer.particles - layer.sites == pytest.approx(
        25 * np.cos(np.pi * layer.sites.imag / 100)
    )
    assert len(layer.particles) == 400


def test_turning_and_straining_change_the_basis():
    square = sim.crystal(10)
    assert square.turned(90, 1.1).b1 == pytest.approx(11j)
    strained = square.strained(xx=0.02, yy=-0.01, xy=0.03)
    assert (strained.b1, strained.b2) == pytest.approx((10.2 + 0.3j, 0.3 + 9.9j))


def test_a_region_holds_the_particles_and_the_origin():
    specimens = [
        sim.crystal(8, region=sim.disc(40 + 90j, 30)),
        sim.crystal(8, region=sim.half_plane(100, towards=0)),
    ]
    particle, slab = sim.render(specimens, 128).layers
    assert 25 < abs(particle.particles - (40 + 90j)).max() <= 30
    assert abs(particle.origin - (40 + 90j)) < 8
    assert 100 <= slab.particles.real.min() < 108


def test_grains_share_the_frame_without_colliding():
    scene = sim.render(sim.grains(sim.crystal(8, 0, "hexagonal"), (0, 15, 30, 45), 256), 256)
    shares = np.array([len(each.particles) * each.lattice.area / 256**2 for each in scene.layers])
    assert [np.angle(each.b1, deg=True) for each in scene.lattices] == pytest.approx(
        [0, 15, 30, 45]
    )
    assert shares.min() > 0.15
    assert 0.9 < shares.sum() < 1
    assert gaps(np.concatenate([layer.particles for layer in scene.layers])).min() >= 0.6 * 8


def test_a_glass_is_dense_keeps_its_distance_and_has_no_layers():
    scene = sim.render(sim.Glass(6), 200)
    assert scene.layers == ()
    assert gaps(scene.strays).min() >= 6
    assert len(scene.strays) * np.pi * 3**2 / 200**2 > 0.4


def test_strays_are_drawn_and_listed():
    scene = sim.render([], 300, strays=40)
    assert len(scene.strays) == 40
    assert scene.image.sum() == pytest.approx(40 * 2 * np.pi * scene.sigma**2, rel=0.03)


def test_shot_noise_has_a_variance_equal_to_its_mean_and_read_out_noise_adds_to_it():
    counted = sim.render([], 300, background=0.5, counts=20).image
    assert (counted.mean(), counted.var()) == pytest.approx((10, 10), rel=0.02)
    read = sim.render([], 300, background=0.5, counts=20, noise=2).image
    assert read.var() == pytest.approx(14, rel=0.02)


def test_shading_stays_within_its_share():
    image = sim.render([], 64, background=1, shading=0.3).image
    assert 0.2 < abs(image - 1).max() <= 0.3 + 1e-6


def test_a_seed_fixes_the_image_and_the_detector_leaves_the_particles_alone():
    damaged = sim.crystal(9, vacancies=0.2, jitter=0.3)
    one, again, other = (sim.render(damaged, 64, counts=9, seed=seed) for seed in (4, 4, 5))
    assert np.array_equal(one.image, again.image)
    assert not np.array_equal(one.image, other.image)
    assert np.array_equal(
        one.layers[0].particles, sim.render(damaged, 64, seed=4).layers[0].particles
    )


def test_the_demo_has_a_bilayer_a_polycrystal_a_perovskite_and_a_glass():
    counts = {name: (len(s.lattices), len(s.layers)) for name, s in sim.demo_scenes().items()}
    assert counts == {
        "twisted_bilayer": (2, 4),
        "polycrystal": (3, 3),
        "perovskite": (1, 2),
        "glass": (0, 0),
    }


@pytest.mark.parametrize("suffix", [".tif", ".npy", ".png"])
def test_a_saved_scene_reads_back_with_its_truth_beside_it(tmp_path, suffix):
    scene = sim.render(sim.crystal(9, 20, vacancies=0.2), (40, 60))
    truth = json.loads(scene.save(tmp_path / f"new/a{suffix}").read_text())
    image = read_image(tmp_path / f"new/a{suffix}").values
    assert image / image.max() == pytest.approx(scene.image / scene.image.max(), abs=1e-4)
    (layer,) = truth["layers"]
    assert Lattice(layer["b1"], layer["b2"]) == scene.lattices[0]
    assert np.array(layer["vacancies"]) @ [1, 1j] == pytest.approx(
        scene.layers[0].vacancies, abs=1e-4
    )


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: sim.crystal(10, motif="granite"), "choose from"),
        (lambda: sim.crystal(-1), "spacing"),
        (lambda: sim.crystal(10, vacancies=30), "from 0 to 1"),
        (lambda: sim.crystal(10, vacancies=(0.1, 0.2)), "each of the 1 sites"),
        (lambda: sim.Crystal(5, 10), "collinear"),
        (lambda: sim.render(sim.crystal(0.25)), "lengths in pixels"),
        (lambda: sim.render([], (0, 5)), "shape"),
        (lambda: sim.render([], 10**6), "too large"),
        (lambda: sim.render([], sigma=float("nan")), "sigma"),
        (lambda: sim.render([], combine="mean"), "'sum' or 'max'"),
        (lambda: sim.render([[sim.crystal(9)]]), "flat list"),
        (lambda: sim.grains(sim.crystal(9), (0, 9), centres=(5, 5)), "same centre"),
        (lambda: sim.render([], 16).save("a.jpg"), "end the name"),
    ],
)
def test_an_impossible_scene_is_refused_with_its_cause(make, cause):
    with pytest.raises(LisaError, match=cause):
        make()


def lisa_simulate(path, options=""):
    with pytest.raises(SystemExit) as stop:
        main(["simulate", str(path), *options.split()])
    return stop.value.code


def test_the_command_makes_a_twisted_bilayer(tmp_path):
    options = "--size 96x64 --motif graphene --spacing 14 --twist 5 --counts 20 --bend 2"
    assert lisa_simulate(tmp_path / "a.npy", options) == 0
    layers = json.loads((tmp_path / "a.truth.json").read_text())["layers"]
    assert np.load(tmp_path / "a.npy").shape == (64, 96)
    assert [layer["crystal"] for layer in layers] == [0, 0, 1, 1]
    assert np.angle(complex(*layers[2]["b1"]), deg=True) == pytest.approx(5)


def test_the_command_lays_any_lattices_over_one_another(tmp_path):
    assert lisa_simulate(tmp_path / "a.tif", "--size 64 --lattice 9,1+11i --lattice 8,9,20,80") == 0
    layers = json.loads((tmp_path / "a.truth.json").read_text())["layers"]
    asked = [Lattice(9, 1 + 11j), Lattice.from_four_tuple(8, 9, 20, 80)]
    for layer, lattice in zip(layers, asked, strict=True):
        assert equivalent(Lattice(layer["b1"], layer["b2"]), lattice)


def test_the_command_replaces_a_file_only_when_told_to(tmp_path, capsys):
    path = tmp_path / "precious.tif"
    path.write_text("data")
    assert lisa_simulate(path, "--size 32") != 0
    assert "--overwrite" in capsys.readouterr().err
    assert path.read_text() == "data"
    assert lisa_simulate(path, "--size 32 --overwrite") == 0
    assert read_image(path).shape == (32, 32)
