"""Lattices that the frame's spectrum hardly shows, and particles that are no round dots."""

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage

from lisa_stages import separate, simulate
from lisa_stages.common.dots import draw_dots
from lisa_stages.simulate import crystal, render
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.polar import polar_spectrum

DETECTOR = {"background": 0.4, "shading": 0.2, "counts": 40}
AT = np.arange(300) + 1j * np.arange(300)[:, None] - 149.5 * (1 + 1j)
KERNEL = AT[135:166, 135:166] - (0.5 + 0.5j)


def noisy(image, sigma):
    return image + np.random.default_rng(0).normal(0, sigma, image.shape)


def diffracted(scene):
    """Unequal spots that fade outwards, around a beam."""
    places = np.concatenate([each.particles for each in scene.layers])
    rng = np.random.default_rng(0)
    heights = np.exp(-abs(places - 149.5 * (1 + 1j)) / 60 + rng.normal(0, 0.5, len(places)))
    spots = draw_dots(places, AT.shape, scene.sigma, heights, np.add)
    return rng.poisson(3000 * (spots + 30 * np.exp(-(abs(AT) ** 2) / 12)) + 5).astype(float)


@pytest.mark.parametrize("sign", [1, -1], ids=["camera", "film"])
def test_two_sheets_give_two_lattices_of_spots(recovers, sign):
    sheet = crystal(52, 8, "hexagonal")
    scene = render([sheet, sheet.turned(11)], 300, sigma=1.6)
    recovers(scene, sign * diffracted(scene), tolerance=0.005)


@pytest.mark.parametrize("turn", [9, 20])
def test_a_second_sheet_with_a_weak_first_ring_keeps_its_cell(turn):
    sheet, middle = crystal(60, 8, "hexagonal").lattice, 149.5 * (1 + 1j)
    sites = np.add.outer(np.arange(-3, 4) * sheet.b1, np.arange(-3, 4) * sheet.b2).ravel()
    first, second = (sites[(abs(sites) > 1) & (abs(sites) < most)] for most in (130, 110))
    heights = np.append(np.exp(-abs(first) / 90), np.where(abs(second) < 70, 0.04, 0.15))
    places = middle + np.append(first, second * np.exp(1j * np.radians(turn)))
    spots = draw_dots(places, AT.shape, 2, heights, np.add) + 30 * np.exp(-(abs(AT) ** 2) / 12)
    result = separate(np.random.default_rng(0).poisson(3000 * spots + 5))
    assert [each.a_px for each in result.crystals] == pytest.approx([60, 60], rel=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_captioned_diffraction_pattern_keeps_its_lattice(seed):
    scene = render(crystal(48 + 5 * seed, 8 + 17 * seed, "hexagonal"), 300, sigma=1.8)
    picture = Image.fromarray((diffracted(scene) / 5).clip(0, 255).astype(np.uint8))
    for place, text in [((8, 4), "(b)"), ((14, 262), "5 1/nm")]:
        ImageDraw.Draw(picture).text(place, text, fill=255, font_size=30)
    (found,) = separate(np.array(picture)).crystals
    assert found.a_px == pytest.approx(48 + 5 * seed, rel=0.005)


@pytest.mark.parametrize(("under", "arrangement"), [(1, "stacked"), (0.55, "side_by_side")])
def test_a_guest_in_which_its_host_fades_is_not_stacked_on_it(under, arrangement):
    inside = simulate.disc(150 + 150j, 65)
    host = render(crystal(10, 3), 300, sigma=1.8).image
    guest = render(crystal(11, 27, "hexagonal", region=inside), 300, sigma=1.8).image
    image = host * np.where(inside(AT + 149.5 * (1 + 1j)), under, 1) + 0.7 * guest
    (relation,) = separate(noisy(image, 0.05)).relations
    assert relation.arrangement == arrangement


def test_a_dozen_spots_on_a_screen_give_their_lattice(recovers):
    scene = render(crystal(40, 31, rho=2.15j), 300, sigma=2)
    screen = (abs(AT) < 125) & (abs(AT) > 16)
    rim = np.exp(-((abs(AT) - 135) ** 2) / 8)
    image = ndimage.gaussian_filter((scene.image + 0.3) * screen + 0.3 * rim, 1)
    recovers(scene, noisy(image, 0.01), tolerance=0.01, pixels=1)


def test_faint_spots_between_the_rows_are_offered_and_selected():
    strong = render(crystal(56, 12), 300, sigma=1.6)
    between = render(crystal(56, 12, sites=[(0.5, 0.5, 1)]), 300, sigma=1.6).image
    image = noisy(strong.image + 0.025 * between + 200 * np.exp(-(abs(AT) ** 2) / 8), 0.003)
    record = separate(image).to_dict()
    assert record["crystals"][0]["a_px"] == pytest.approx(56, rel=0.005)
    (other,) = record["alternatives"]
    for setting in (other["setting"], "cell=40 px"):
        (layer,) = separate(image, **dict([setting.split("=")])).layers
        assert abs(layer.b1) == pytest.approx(56 / np.sqrt(2), rel=0.005)


@pytest.mark.parametrize("count", [8, 12, 14, 20])
def test_a_ring_of_adatoms_is_no_crystal(solve, count):
    ring = 149.5 * (1 + 1j) + 100 * np.exp(2j * np.pi * (np.arange(count) + 0.3) / count)
    assert solve(noisy(draw_dots(ring, AT.shape, 8), 0.03))[0] == []


def test_a_frame_of_under_nine_cells_is_a_crystal_if_it_shows_nothing_else(recovers):
    recovers(
        render(crystal(60, 20, "hexagonal"), 164, sigma=12, noise=0.03), tolerance=0.03, pixels=2
    )


@pytest.mark.parametrize("spacing", [6, 15])
def test_one_particle_of_six_cells_is_found_in_a_wide_field(recovers, spacing):
    particle = crystal(spacing, 25, region=simulate.disc(610 + 220j, 3 * spacing))
    recovers(render(particle, 900, sigma=0.17 * spacing, **DETECTOR), tolerance=0.02, pixels=1)


def test_an_array_of_particles_is_told_by_its_members():
    places = (np.indices((3, 3)).reshape(2, -1).T @ [1, 1j] + 0.5 + 0.5j) * 110
    particles = [
        crystal(8, 6.5 * (4 * number % 9), "hexagonal", region=simulate.disc(place, 32))
        for number, place in enumerate(places)
    ]
    record = separate(render(particles, 330, sigma=1.6, **DETECTOR).image).to_dict()
    assert [each["a_px"] for each in record["crystals"]] == pytest.approx([8] * 9, rel=0.02)
    assert record["summary"].startswith("9 separate")


def test_a_precipitate_has_its_own_cell(recovers):
    inside = simulate.disc(150 + 230j, 50)
    host, guest = crystal(10, 3, region=lambda at: ~inside(at)), crystal(13, 30, region=inside)
    recovers(render([host, guest], 400, sigma=1.5, **DETECTOR), tolerance=0.015, pixels=1)


def test_a_long_strip_is_one_crystal_from_end_to_end(recovers):
    (found,) = recovers(render(crystal(10, 4), (60, 5000), sigma=1.6, **DETECTOR))
    assert found.fields.region.any(axis=0).all()


def test_the_spectrum_of_a_strip_does_not_grow_with_its_length():
    sizes = [
        polar_spectrum(np.ones((32, n), np.float32), Grid(np.arange(n), np.arange(32))).power.size
        for n in (2048, 16384)
    ]
    assert sizes[0] == sizes[1]


def test_a_long_molecule_is_one_site_with_a_doubt_that_parts_it(recovers):
    scene = render(crystal(20, 10, rho=1.4j), 240, sigma=1)
    along = KERNEL * np.exp(-1.6j)
    rod = np.exp(-(np.maximum(abs(along.real) - 6.5, 0) ** 2 + along.imag**2) / 14)
    image = noisy(ndimage.convolve(scene.image, rod / 6), 0.05)
    recovers(scene, image, tolerance=0.01, pixels=1)
    record = separate(image).to_dict()
    (setting,) = (each["setting"] for each in record["alternatives"])
    assert any(setting in each for each in record["doubts"])
    count = int(setting.removeprefix("sites="))
    assert len(separate(image, sites=count).layers) == count > 1


@pytest.mark.parametrize("half_length", [4.4, 4.8, 5.2])
def test_a_short_rod_that_two_oval_atoms_would_fit_is_one_site(recovers, half_length):
    scene = render(crystal(20, 10, rho=1.4j), 240, sigma=1)
    along = KERNEL * np.exp(-1.6j)
    rod = np.exp(-(np.maximum(abs(along.real) - half_length, 0) ** 2 + along.imag**2) / 14)
    recovers(scene, noisy(ndimage.convolve(scene.image, rod / 6), 0.03), tolerance=0.01, pixels=1)


@pytest.mark.parametrize("turn", [0.8, 1.3, 1.8])
def test_particles_far_apart_that_are_turned_nearly_alike_are_two_crystals(recovers, turn):
    particles = [
        crystal(12, angle, "hexagonal", region=simulate.disc(at, 80))
        for angle, at in [(9, 128 + 128j), (9 + turn, 384 + 384j)]
    ]
    scene = render([*particles, simulate.Glass(8.4, brightness=0.3)], 512, sigma=2, **DETECTOR)
    recovers(scene, tolerance=0.005, pixels=1)


def test_two_round_atoms_with_no_dip_between_them_stay_two(recovers):
    pair = crystal(22, 17, sites=[(0, 0, 1), (0.2, 0, 0.6)])
    recovers(render(pair, 240, sigma=2, noise=0.02))


@pytest.mark.parametrize("motif", ["hexagonal", "square"])
def test_spheres_that_touch_are_bright_and_their_gaps_no_sites(recovers, motif):
    scene = render(crystal(26, 12, motif), 260, sigma=1)
    dome = np.maximum(1 - abs(KERNEL / 12.8) ** 2, 0) ** 0.3
    recovers(scene, noisy(ndimage.convolve(scene.image, dome / 6), 0.05), tolerance=0.01, pixels=1)


def test_an_even_pair_with_no_dip_is_doubted_as_one_rod():
    pair = crystal(22, 17, sites=[(0, 0, 1), (0.19, 0, 1)])
    record = separate(render(pair, 240, sigma=2, noise=0.02).image).to_dict()
    assert len(record["layers"]) == 2
    assert any("one long particle" in each and "sites=1" in each for each in record["doubts"])


@pytest.mark.parametrize("seed", range(6))
def test_bright_particles_far_from_the_middle_survive_the_first_step(recovers, seed):
    rng = np.random.default_rng(seed)
    places = 256 * (1 + 1j) + 180 * np.exp(2j * np.pi * rng.random()) * np.array([1, -1])
    particles = [
        crystal(9.5, 60 * rng.random() / 3 + 30 * number, "hexagonal", region=simulate.disc(at, 48))
        for number, at in enumerate(places)
    ]
    scene = render([*particles, simulate.Glass(7, brightness=0.3)], 512, sigma=1.7, **DETECTOR)
    recovers(scene, tolerance=0.01, pixels=1)


def test_a_second_lattice_on_few_spots_is_doubted():
    sheet = crystal(52, 8, "hexagonal")
    whole = render([sheet, sheet.turned(25)], 300, sigma=1.6)
    assert not separate(diffracted(whole)).to_dict()["doubts"]
    middle = 149.5 * (1 + 1j)
    unequal = [
        sheet.but(region=simulate.disc(middle, 110)),
        sheet.turned(25).but(region=simulate.disc(middle, 60)),
    ]
    record = separate(diffracted(render(unequal, 300, sigma=1.6))).to_dict()
    assert len(record["crystals"]) == 2
    assert "Crystal 1: under 9 spots" in record["doubts"][0]


def test_a_curved_screen_keeps_its_outer_spots():
    arms = render(crystal(34, 12), 300).layers[0].particles - 149.5 * (1 + 1j)
    arms = arms[abs(arms) < 125]
    places = 149.5 * (1 + 1j) + arms * (1 + 0.07 * (abs(arms) / 125) ** 4)
    image = draw_dots(places, AT.shape, 1.6) + 200 * np.exp(-(abs(AT) ** 2) / 8)
    held, _, _, _, count, _ = separate(noisy(image, 0.01)).to_dict()["stop_reason"].split()[3:]
    assert held == count
