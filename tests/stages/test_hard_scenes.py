"""Scenes that defeat a plain reading of the spectrum. Each test is one cause of failure."""

import numpy as np
import pytest
from scipy import ndimage

from lisa_stages import simulate
from lisa_stages.simulate import crystal, render

DETECTOR = {"background": 0.4, "shading": 0.2, "counts": 30}


def test_eight_superposed_lattices_are_parted(recovers):
    rng = np.random.default_rng(1)
    layers = [
        crystal(11 + n, rng.uniform(0, 90), ("square", "hexagonal")[n % 2], shift=n * (1 + 0.7j))
        for n in range(8)
    ]
    recovers(render(layers, 320, combine="max"))


def test_commensurate_layers_keep_their_own_cells(recovers):
    recovers(render([crystal(a, 4, "hexagonal") for a in (10, 12, 15)], 220, combine="max"))


def test_a_lattice_close_to_a_sub_lattice_of_another_leaves_it_its_cell(recovers):
    layers = [crystal(12, 7, shift=2), crystal(17, 7 + 47, shift=5j)]
    recovers(render(layers, 256, sigma=1.8, **DETECTOR))


@pytest.mark.parametrize("seed", range(8, 14))
def test_a_sheet_keeps_its_cell_beside_one_of_twice_the_area(recovers, seed):
    first, second = np.random.default_rng(seed).uniform(0, 90, 2)
    recovers(render([crystal(12, first), crystal(17, second)], 512, noise=0.1, seed=seed))


@pytest.mark.parametrize(("ratio", "turn"), [(2**0.5, 45), (2, 0)])
def test_a_sheet_keeps_its_cell_where_its_supercell_shares_reflections_with_another(
    recovers, ratio, turn
):
    coincidence = np.degrees(2 * np.arctan(1 / 2))
    coarse = crystal(11 * ratio, 20 + turn + coincidence, shift=3 + 1j)
    recovers(render([crystal(11, 20), coarse], 320, noise=0.1))


def test_a_commensurate_twist_is_two_lattices_and_not_their_supercell(recovers):
    lower = crystal(13, 7, "hexagonal")
    recovers(render([lower, lower.turned(21.787)], 256, combine="max"))


def test_translated_copies_with_cancelled_peaks_are_two_layers(recovers):
    recovers(render([crystal(12, shift=0), crystal(12, shift=4 + 6j)], 160, combine="max"))


@pytest.mark.parametrize("half", [6j, 6 + 6j])
def test_a_sheet_with_a_site_at_half_its_cell_takes_the_cell_of_its_twin(solve, half):
    lower = [crystal(12, shift=each) for each in (0, 2 - 3j)]
    upper = [crystal(12, 10, shift=1 + 1j + each * np.exp(1j * np.pi / 18)) for each in (0, half)]
    crystals, _ = solve(render(lower + upper, 200, combine="max").image)
    assert [each.lattice.area for each in crystals] == pytest.approx([144, 144], rel=0.01)


def test_sites_that_almost_touch_are_parted(recovers):
    recovers(render([crystal(15, 8, shift=s) for s in (0, 3, 1 - 3j)], 180, combine="max"))


def test_crystals_with_one_reflection_in_common_are_not_mixed(recovers):
    layers = [crystal(11, 8), crystal(14, 31, "hexagonal")]
    recovers(render(layers, (176, 192), sigma=1.6, noise=0.05))


@pytest.mark.parametrize(("degrees", "scale"), [(0.6, 1), (2, 1), (0, 1.02)])
def test_lattices_closer_than_the_spectrum_resolves_are_parted(recovers, degrees, scale):
    lower = crystal(12, 17, "hexagonal")
    upper = lower.turned(degrees, scale).but(shift=4 + 2j)
    recovers(render([lower, upper], 256, combine="max"), tolerance=0.001)


def test_twisted_honeycombs_are_found_where_their_atoms_overlap(recovers):
    lower = crystal(16, 3, "graphene")
    recovers(render([lower, lower.turned(4).but(shift=5)], 320, sigma=2.4, **DETECTOR), pixels=1)


def test_a_moire_stronger_than_the_atoms_is_no_layer(recovers):
    lower = crystal(11, 3, "hexagonal")
    scenes = [render(each, 320, sigma=2) for each in (lower, lower.turned(12))]
    product = ndimage.gaussian_filter(scenes[0].image * scenes[1].image, 6)
    both = render([lower, lower.turned(12)], 320, sigma=2, noise=0.1)
    recovers(both, both.image + 12 * product)


@pytest.mark.parametrize("motif", simulate.MOTIFS)
def test_every_site_of_a_motif_is_a_layer_on_the_primitive_cell(recovers, motif):
    (found,) = recovers(render(crystal(22, 14, motif), 240, sigma=2.2, **DETECTOR), pixels=1)
    planted = sorted((site[2] for site in simulate.MOTIFS[motif][1]), reverse=True)
    heights = [layer.brightness / found.layers[0].brightness for layer in found.layers]
    assert heights == pytest.approx(planted, abs=0.08)


def test_slightly_dimmer_sites_double_the_cell(recovers):
    sheet = crystal(18, 25, sites=[(0, 0, 1), (0.5, 0.5, 0.8)])
    recovers(render(sheet, 300, sigma=1.9, **DETECTOR))


def test_a_dim_layer_under_a_bright_one_is_found(recovers):
    layers = [crystal(13, 5), crystal(16, 33, "hexagonal", sites=[(0, 0, 0.25)])]
    recovers(render(layers, 320, sigma=1.8, **DETECTOR))


@pytest.mark.parametrize(
    ("faults", "strays"), [({"vacancies": 0.7}, 0), ({}, 900), ({"jitter": 0.6}, 0)]
)
def test_damage_adds_no_layer(recovers, faults, strays):
    layers = [crystal(12, 10, **faults), crystal(15, 41, "hexagonal", **faults)]
    recovers(render(layers, 256, combine="max", strays=strays))


def test_one_count_a_pixel_is_enough(recovers):
    recovers(render(crystal(18, 9), 256, sigma=2.4, background=0.7, counts=1), pixels=1)


@pytest.mark.parametrize(("spacing", "width"), [(4.2, 128), (150, 600)])
def test_cells_from_4_to_150_pixels_and_frames_of_four_cells(recovers, spacing, width):
    scene = render(crystal(spacing, 11, "hexagonal"), width, sigma=0.18 * spacing, **DETECTOR)
    recovers(scene, tolerance=0.01, pixels=0.05 * spacing)


def test_the_edges_of_a_small_frame_do_not_bias_the_cell(recovers):
    recovers(render(crystal(12), 96), tolerance=0.002)


def test_grains_that_fill_a_ring_of_the_spectrum_are_each_found(recovers):
    grains = simulate.grains(crystal(9, 2, "hexagonal"), [0, 26, 9, 43, 17, 51, 34], 400)
    recovers(render(grains, 400, sigma=1.4, **DETECTOR), tolerance=0.005)


def test_a_small_particle_in_a_corner_is_found(recovers):
    large = crystal(10, 5, "hexagonal", region=simulate.disc(200 + 200j, 90))
    small = crystal(10, 31, "hexagonal", region=simulate.disc(36 + 36j, 40))
    support = simulate.Glass(7, brightness=0.3)
    recovers(render([large, small, support], 320, sigma=1.7, **DETECTOR), tolerance=0.01)


def test_twins_that_share_a_row_of_reflections_are_two_grains(recovers):
    rho = np.exp(1j * np.arccos(1 / 3))
    twins = [
        crystal(13, 20, rho=shape, region=simulate.half_plane(149.5 + 149.5j, 20 + side))
        for shape, side in [(rho, 90), (-rho.conjugate(), -90)]
    ]
    recovers(render(twins, 300, sigma=2, **DETECTOR))


SHEET = crystal(18, 14, "hexagonal").but(sites=[(0, 0, 1), (1 / 3, 1 / 3, 0.7)])
CORNER, REST = (simulate.half_plane(250 + 250j, towards) for towards in (50, 230))


@pytest.mark.parametrize(
    "sites", [[(0, 0, 1), (2 / 3, 2 / 3, 0.7)], [(2 / 3, 2 / 3, 1), (1 / 3, 1 / 3, 0.7)]]
)
def test_mirror_twins_that_share_a_sublattice_lie_side_by_side(solve, sites):
    twins = [SHEET.but(region=REST), SHEET.but(sites=sites, region=CORNER)]
    scene = render(twins, 400, sigma=2.3, **DETECTOR)
    (larger, smaller), _ = solve(scene.image)
    for found, true in zip(larger.layers + smaller.layers, scene.layers, strict=True):
        cells = np.array(true.lattice.indices(found.origin - true.origin))
        assert cells == pytest.approx(np.rint(cells), abs=0.03)
    assert np.mean(larger.fields.region & smaller.fields.region) < 0.03
    assert np.mean(larger.fields.region | smaller.fields.region) > 0.9


def test_a_sheet_goes_on_under_an_island_of_its_own_lattice(solve):
    island = SHEET.but(sites=[(1 / 3, 1 / 3, 1), (2 / 3, 2 / 3, 0.7)], region=CORNER)
    (sheet, _), _ = solve(render([SHEET, island], 400, sigma=2.3, **DETECTOR).image)
    assert sheet.fields.region.mean() > 0.95


@pytest.mark.parametrize("angle", [10, 37, 52])
@pytest.mark.parametrize(("spacing", "width"), [(13, 512), (17, 288)])
def test_a_dislocation_does_not_make_a_second_crystal(recovers, angle, spacing, width):
    sheet, core = crystal(spacing, angle, "hexagonal"), width * (0.5 + 0.5j) + 2 - 1j

    def edge(points):
        return sheet.b1 * np.angle((points - core) / sheet.b1) / (2 * np.pi)

    scene = render(sheet.but(displacement=edge), width, sigma=2, **DETECTOR)
    # One extra row changes the mean lattice by about one part in the count of rows.
    recovers(scene, tolerance=1.5 * spacing / width, pixels=np.inf)


@pytest.mark.parametrize(("motif", "along_b2"), [("square", 1), ("hexagonal", 0)])
def test_an_antiphase_boundary_parts_two_crystals_of_one_lattice(recovers, motif, along_b2):
    sheet = crystal(12, 10, motif, region=simulate.half_plane(160 + 160j, 20))
    shift = (sheet.b1 + along_b2 * sheet.b2) / 2
    other = sheet.but(region=simulate.half_plane(160 + 160j, 200), shift=shift)
    recovers(render([sheet, other], 320, sigma=1.9, **DETECTOR), tolerance=0.005, pixels=1)


def test_a_distortion_of_a_whole_cell_is_still_one_layer_a_lattice(recovers):
    bend = simulate.wave(6 + 3j, 480, crest=239.5 + 239.5j)
    layers = [crystal(12, 10, displacement=bend), crystal(14, 50, "hexagonal", displacement=bend)]
    recovers(render(layers, 480, sigma=1.6, **DETECTOR), tolerance=0.01, pixels=np.inf)


@pytest.fixture(scope="module")
def plain():
    return render(crystal(13, 24), 256, sigma=2.2, noise=0.1)


def test_a_slope_and_line_offsets_change_nothing(recovers, plain):
    offsets = np.random.default_rng(0).normal(size=(256, 1))
    recovers(plain, plain.image + 0.05 * np.arange(256) + 0.7 * offsets)


def test_the_ghosts_of_periodic_scan_noise_are_no_layers(recovers, plain):
    rows, columns = np.indices(plain.image.shape)
    wobble = 1.1 * np.sin(2 * np.pi * 0.19 * rows)
    recovers(plain, ndimage.map_coordinates(plain.image, [rows, columns + wobble], mode="nearest"))


def test_saturated_dirt_changes_nothing(recovers, plain):
    dirt = np.exp(-(np.hypot(*(np.indices((256, 256)) - 200)) ** 2) / 2000)
    recovers(plain, np.minimum(plain.image + 30 * dirt, 6))


def test_dark_particles_need_only_the_polarity(recovers, plain):
    recovers(plain, 5 - plain.image, polarity="dark")


def test_a_central_beam_does_not_drown_the_spots(recovers):
    scene = render(crystal(26, 17, rho=1.15j), 256, sigma=1.8)
    radius = np.hypot(*(np.indices((256, 256)) - 127.5))
    pattern = scene.image * np.exp(-radius / 45) + 300 * np.exp(-(radius**2) / 18)
    recovers(scene, np.random.default_rng(0).poisson(2000 * pattern + 5), tolerance=0.01)


def test_ring_shaped_particles_are_one_site(solve):
    outer, inner = (render(crystal(14, 9, "hexagonal"), 200, sigma=s).image for s in (2.6, 1.5))
    (found,), _ = solve(outer - 0.9 * inner)
    assert len(found.layers) == 1
