"""Specimens that a plain reading takes for a stack, and stacks that it takes for less."""

import json
import re
from itertools import pairwise

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial import KDTree

from lisa_stages import Lattice, separate, simulate
from lisa_stages.cleaning import as_image
from lisa_stages.common.crystal import as_pairs
from lisa_stages.loop import ROUND, stage_function
from lisa_stages.settings import Settings
from lisa_stages.simulate import crystal, render
from lisa_stages.stages.model.comparison import strain_between
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import Grid

DETECTOR = {"background": 0.4, "shading": 0.2, "counts": 40}
BLOCKS = [(0, 0, 1), (0, 0.35, 0.6), (0, 0.65, 0.85), *((0.5, n / 6, 0.4) for n in (1, 3, 5))]
EVEN_BLOCKS = [(0, 0, 1), (0, 1 / 3, 0.6), (0, 2 / 3, 0.85), *BLOCKS[3:]]
ORDERED = crystal(26, 20, rho=0.5j, sites=[(0, 0, 1), (0.5, 0, 0.75)])


def test_the_energy_falls_with_each_kept_move_and_with_no_refused_one():
    scene = render([crystal(12, 5), crystal(15, 40, "hexagonal")], 256, sigma=1.8, **DETECTOR)
    first = stage_function("robust", "preprocess")(as_image(scene.image), Settings())
    outputs = {"preprocess": first, "previous": first}
    for stage, reads in ROUND.items():
        outputs[stage] = stage_function("robust", stage)(*map(outputs.get, reads), Settings())
    moves = [
        ("is kept" in line, *map(float, re.search(r"energy (\S+) → (\S+)\.$", line).groups()))
        for line in json.loads(outputs["correction"].attrs["changes"])
    ]
    assert sum(kept for kept, _, _ in moves) >= 2
    assert all(after <= before if kept else after >= before for kept, before, after in moves)
    for (kept, before, after), (_, then, _) in pairwise(moves):
        assert then == (after if kept else before)


@pytest.mark.parametrize("angle", [0, 23])
def test_a_long_cell_is_one_crystal(recovers, angle):
    scene = render(crystal(13, angle, rho=3.05j, sites=BLOCKS), 384, sigma=1.7, **DETECTOR)
    assert len(recovers(scene)) == 1


@pytest.mark.parametrize(
    ("angle", "sites", "through"), [(8, BLOCKS, 224 + 224j), (40, EVEN_BLOCKS, 200 + 240j)]
)
def test_a_planar_fault_parts_two_domains_of_the_long_cell(recovers, angle, sites, through):
    sheet = crystal(12, angle, rho=3.05j, sites=sites)
    sides = [
        sheet.but(region=simulate.half_plane(through, angle + towards), shift=shift)
        for towards, shift in [(90, 0), (270, sheet.b1 / 2)]
    ]
    assert len(recovers(render(sides, 448, sigma=1.6, **DETECTOR), tolerance=0.01, pixels=1)) == 2


def test_domains_of_one_lattice_with_different_motifs_lie_side_by_side(solve):
    even = crystal(20, 11, "graphene", region=simulate.half_plane(210 + 210j, 30))
    other = even.but(
        sites=[(0, 0, 1.4), (1 / 3, 1 / 3, 0.5), (2 / 3, 2 / 3, 0.5)],
        region=simulate.half_plane(210 + 210j, 210),
    )
    (first, second), _ = solve(render([even, other], 384, sigma=2.2, **DETECTOR).image)
    assert sorted([len(first.layers), len(second.layers)]) == [2, 3]
    assert not (first.fields.region & second.fields.region).any()


def test_a_domain_beyond_a_wide_wall_is_not_lost():
    across = np.exp(1j * np.pi / 4)

    def sheared_band(points):
        depth = ((points - 200 - 200j) / across).real
        walls = np.logaddexp(0, (depth + 70) / 10) - np.logaddexp(0, (depth - 110) / 10)
        return 0.085j * across * (20 * walls - depth - 90)

    oxide = crystal(11, sites=[(0, 0, 1), (0.55, 0.52, 0.3)], displacement=sheared_band)
    record = separate(render(oxide, 400, sigma=1.8, **DETECTOR | {"counts": 30}).image).to_dict()
    assert sum(each["frame_share"] for each in record["crystals"]) == pytest.approx(1, abs=0.05)


def test_grains_six_degrees_apart_are_not_joined(solve):
    sheet = crystal(11, 31, "hexagonal", jitter=0.2)
    grains = simulate.grains(sheet, [0, 7, 13, 20, 27, 33, 40, 47, 53], 512)
    assert len(solve(render(grains, 512, sigma=1.6, **DETECTOR).image)[0]) == 9


def test_contrast_that_reverses_with_thickness_is_no_stack():
    sheet, thickness = crystal(14, 17), np.linspace(0, 1, 384)
    thin, thick = (render(sheet.but(shift=s), 384, sigma=2.6).image for s in (0, sheet.b1 / 2))
    image = (1 - thickness) * thin + thickness * thick
    record = separate(image + np.random.default_rng(0).normal(0, 0.05, image.shape)).to_dict()
    assert record["crystals"]
    assert all(each["arrangement"] != "stacked" for each in record["relations"])


def test_a_dim_and_closely_matched_sheet_is_kept(recovers):
    lower = crystal(14, 9, "dichalcogenide")
    upper = lower.turned(2, 0.96).but(sites=[(0, 0, 0.33), (1 / 3, 1 / 3, 0.15)], shift=4j)
    recovers(render([lower, upper], 400, sigma=1.7, **DETECTOR), pixels=1)


def test_atoms_under_a_stronger_wave_are_still_reported(recovers):
    atoms, wave = crystal(9, 5, "hexagonal"), crystal(32, 17, "hexagonal")
    image = render(atoms, 320, sigma=2.2, noise=0.1).image + 3 * render(wave, 320, sigma=8).image
    recovers(render([atoms, wave], 320), image, pixels=1)


def test_atoms_under_a_nearly_commensurate_wave_are_not_its_supercell(recovers):
    atoms, wave = crystal(9.143, 58.37, "hexagonal"), crystal(34.44, 74.74, "hexagonal")
    fine, coarse = (render(e, 384, sigma=0.24 * abs(e.b1)).image for e in (atoms, wave))
    noise = np.random.default_rng(0).normal(0, 0.1, fine.shape)
    recovers(render([atoms, wave], 384), fine + 1.2 * coarse + noise, pixels=1)


@pytest.mark.parametrize("height", [0.8, 3.5])
@pytest.mark.parametrize(("along", "aslant", "count"), [(2, 1, 7), (3, 1, 13), (4, 0, 16)])
def test_a_commensurate_wave_keeps_every_atom_of_its_cell(solve, along, aslant, count, height):
    atoms, multiple = crystal(10, 8, "hexagonal"), along + aslant * np.exp(1j * np.pi / 3)
    wave = atoms.turned(np.angle(multiple, deg=True), abs(multiple))
    fine, coarse = (render(e, 320, sigma=0.25 * abs(e.b1)).image for e in (atoms, wave))
    (found,), _ = solve(
        fine + height * coarse + np.random.default_rng(0).normal(0, 0.05, (320, 320))
    )
    places = np.array(render(atoms, 320).lattices[0].indices([e.origin for e in found.layers]))
    offsets = places - places[:, :1]
    assert len(found.layers) == count
    assert offsets == pytest.approx(np.rint(offsets), abs=0.1)


@pytest.mark.parametrize("angle", [8, 40, 75])
def test_a_faint_site_is_found_beside_oval_atoms(recovers, angle):
    scene = render(crystal(20, angle, sites=[(0, 0, 1), (0.5, 0.5, 0.23)]), 256, sigma=2.8)
    smeared = ndimage.gaussian_filter1d(scene.image, 2.6)
    recovers(scene, smeared + np.random.default_rng(0).normal(0, 0.03, smeared.shape))


def test_the_corners_of_a_plateau_are_no_sites(solve):
    dots = render(crystal(28, 0), 280, sigma=2.2).image
    plateaus = ndimage.uniform_filter(
        render(crystal(28, 0, shift=14 + 14j), 280, sigma=1).image, 17
    )
    noise = np.random.default_rng(0).normal(0, 0.03, dots.shape)
    (found,), _ = solve(dots + 0.6 * plateaus / plateaus.max() + noise)
    assert len(found.layers) == 2


def test_atoms_that_slip_at_each_wall_of_a_network_are_no_twisted_pair(solve):
    network, points = crystal(70, 12, "hexagonal"), np.arange(512) + 1j * np.arange(512)[:, None]
    centres = render(network, 700).layers[0].particles - (90 + 90j)
    distance, nearest = KDTree(as_pairs(centres)).query(as_pairs(points), 2)
    walls = np.exp(-((np.diff(distance)[..., 0] / 8) ** 2))
    # Each domain is a third of a cell out of step with the next, which splits every peak in three.
    slip = centres[nearest[..., 0]] * np.exp(-1j * np.radians(12)) * 2 / (3 * 70)
    turns = np.exp(2j * np.pi * np.arange(3) / 3)
    atoms = sum(np.cos(2 * np.pi * ((points * np.exp(0.8j) / 9 + slip) * e).real) for e in turns)
    noise = np.random.default_rng(0).normal(0, 0.3, points.shape)
    crystals, _ = solve(3 * walls + 0.4 * atoms * (1 - walls) + noise)
    assert sum(abs(each.lattice.b1) < 20 for each in crystals) == 1


def test_touching_discs_are_one_site_and_their_harmonics_no_crystal(recovers):
    scene = render(crystal(30, 12, "hexagonal", region=simulate.disc(180 + 180j, 150)), 360)
    disc = np.hypot(*np.mgrid[-15:16, -15:16]) < 14
    recovers(
        scene,
        ndimage.convolve(scene.image, 1.0 * disc),
        tolerance=0.01,
        pixels=1,
        polarity="bright",
    )


def test_a_quasicrystal_has_no_lattice_and_is_named(solve):
    points = np.arange(384) + 1j * np.arange(384)[:, None]
    waves = np.exp(2j * np.pi * np.arange(5) / 5 + 0.2j) / 9
    density = sum(np.cos(2 * np.pi * (points * wave.conjugate()).real) for wave in waves)
    crystals, reason = solve(
        np.exp(density / 2) + np.random.default_rng(0).normal(0, 0.3, (384, 384))
    )
    assert crystals == []
    assert "quasicrystal" in reason


def test_a_detectors_rows_and_columns_are_no_lattice(solve):
    rows, columns = np.indices((300, 300))
    gains = np.cos(2 * np.pi * rows / 6.4) + np.cos(2 * np.pi * columns / 4.7)
    crystals, reason = solve(gains + np.random.default_rng(0).normal(size=gains.shape))
    assert crystals == []
    assert "detector" in reason


@pytest.fixture(scope="module")
def ordered():
    return render(ORDERED, 320, sigma=1.9, **DETECTOR).image


def test_the_alternative_to_a_weak_ordering_is_selected_by_its_setting(ordered):
    record = separate(ordered).to_dict()
    assert len(record["layers"]) == 2
    (setting,) = [
        each["setting"] for each in record["alternatives"] if "smaller" in each["reading"]
    ]
    (layer,) = separate(ordered, lattices=setting.removeprefix("lattices=")).layers
    assert (abs(layer.b1), abs(layer.b2)) == pytest.approx((13, 13), rel=0.003)


def test_a_given_cell_brings_out_an_ordering_that_is_too_weak_to_pay():
    sheet = ORDERED.but(sites=[(0, 0, 1), (0.5, 0, 0.95)])
    image = render(sheet, 320, sigma=1.9, noise=0.03).image
    assert len(separate(image).layers) == 1
    assert len(separate(image, cell="13.4 x 26.8 px").layers) == 2


@pytest.mark.parametrize("cell", ["26 x 52 px", "19 px"])
def test_a_cell_that_the_image_does_not_bear_out_changes_nothing(ordered, cell):
    plain, hinted = (separate(ordered, **each).to_dict() for each in ({}, {"cell": cell}))
    assert hinted["layers"] == plain["layers"]
    assert any("does not bear out" in note for note in hinted["notes"])


def test_the_strain_between_two_crystals_is_the_same_in_any_basis():
    grid = Grid(np.arange(200.0), np.arange(200.0))
    first, second = (Pattern.blank(Lattice(b1, 1j * b1), grid) for b1 in (12, 12 * np.exp(0.03j)))
    skew = second.in_basis(np.array([[2, 1], [1, 1]]) @ second.basis)
    assert strain_between(first, skew) == pytest.approx(0.03, rel=0.01)
    assert strain_between(skew, first) == pytest.approx(0.03, rel=0.01)
