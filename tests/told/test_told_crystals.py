"""What the user tells is fitted, marked as told, and doubted where the image does not show it."""

import json

import numpy as np
import pytest

from lisa_stages import LisaError, separate
from lisa_stages import simulate as sim
from lisa_stages.geometry import equivalent

OFF = np.array([1.014 + 0.012j, 0.985 + 0.01j])


def image(specimens, size=192, **more):
    return sim.render(specimens, size, **{"sigma": 1.8, "noise": 0.05, "seed": 1} | more).image


def told(pixels, crystals, **settings):
    return separate(pixels, lattices=[OFF * [it.b1, it.b2] for it in crystals], **settings)


def assert_found(result, crystals, tolerance=0.003):
    assert len(result.crystals) == len(crystals)
    for found, true in zip(result.crystals, crystals, strict=True):
        assert equivalent(found.lattice, true.lattice, tolerance)
        assert found.borne_out


def arrangements(result):
    return {each.arrangement for each in result.relations}


def doubts(result):
    return " ".join(result.to_dict()["doubts"])


def test_only_the_told_crystal_is_fitted_and_the_record_says_that_it_was_told():
    strong, weak = sim.crystal(12, 5), sim.crystal(17, 31, sites=[(0, 0, 0.3)])
    result = told(image([strong, weak], 256), [weak])
    assert_found(result, [weak], 0.005)
    record = result.to_dict()
    assert (list(record["told"]), record["crystals"][0]["told"]) == (["lattices"], ["lattice"])
    assert record["summary"].startswith("As told: one square crystal")


def test_a_found_crystal_is_not_marked():
    record = separate(image(sim.crystal(12), 96)).to_dict()
    assert (record["told"], record["crystals"][0]["told"]) == ({}, [])


@pytest.mark.parametrize(
    "lattices",
    ["peaks 0.0736,0.0425,-0.0294,0.0509", "0.24 x 0.34 nm, 90 deg", "17 x 12 px at 120 deg"],
)
def test_peaks_or_lengths_serve_as_well_as_a_basis(lattices):
    crystal = sim.crystal(11.9, 30, rho=17.1j / 11.9)
    assert_found(separate(image(crystal), lattices=lattices, pixel_size="0.02 nm"), [crystal])


def test_lengths_need_a_calibration():
    with pytest.raises(LisaError, match="no calibration; give it in px, or set pixel_size"):
        separate(image(sim.crystal(12), 64), lattices="0.24 nm")


def test_three_cells_across():
    crystal = sim.crystal(42, 17, "hexagonal")
    assert_found(told(image(crystal, 126, sigma=6), [crystal]), [crystal], 0.01)


def test_one_particle_in_a_wide_field():
    particle = sim.crystal(8, 20, region=sim.disc(70 + 330j, 32))
    result = told(image([particle, sim.Glass(6, brightness=0.4)], 400, sigma=1.3), [particle])
    assert_found(result, [particle], 0.01)
    assert result.crystals[0].frame_share < 0.06
    assert abs(result.layers[0].origin - (70 + 330j)) < 16


def test_a_twist_that_the_spectrum_does_not_resolve():
    sheet = sim.crystal(13, 10, "hexagonal")
    sheets = [sheet, sheet.turned(1.2).but(shift=4 + 2j)]
    result = told(image(sheets, 256), sheets, sites=1)
    assert_found(result, sheets, 0.002)
    assert arrangements(result) == {"stacked"}


def test_grains_at_small_angles_keep_the_told_order():
    grains = sim.grains(sim.crystal(10, 8), angles=(4, 0, 8), shape=256)
    result = told(image(grains, 256, sigma=1.5), grains)
    assert_found(result, grains)
    assert arrangements(result) == {"side_by_side"}


def test_a_film_is_not_parted_from_its_substrate():
    mean = sim.crystal(13, 1, "perovskite")
    film = mean.but(displacement=lambda at: 0.04j * abs(at.imag - 128))
    (crystal,) = told(image(film, 256), [mean]).crystals
    assert crystal.frame_share > 0.95


def test_a_faint_lattice_of_few_spots_beside_a_beam():
    first, beam = sim.crystal(70, 10, "hexagonal"), 170 + 150j
    crystals, (y, x) = [first, first.turned(19)], np.indices((320, 320))
    pixels = 30 / (1 + abs((x + 1j * y - beam) / 12) ** 2)
    for crystal, height in zip(crystals, (1, 0.05), strict=True):
        for number, spot in enumerate(crystal.lattice.points(-130 - 130j, 130 + 130j)):
            pixels += height * (1 + number % 3) * (abs(x + 1j * y - beam - spot) < 4)
    counts = np.random.default_rng(0).poisson(2000 * pixels)
    result = told(counts, crystals, pixel_size="0.05 1/nm")
    assert_found(result, crystals, 0.01)
    assert len(result.layers) == 2


@pytest.mark.parametrize("pixel_size", ["1 nm", "1 1/nm"])
@pytest.mark.parametrize("kind", ["noise", "flat", "fringes", "another lattice"])
def test_a_lattice_that_is_not_there_is_obeyed_but_never_reads_as_sure(kind, pixel_size):
    noise = np.random.default_rng(3).normal(size=(128, 128))
    pixels = {
        "noise": noise,
        "flat": 0 * noise,
        "fringes": noise + 3 * np.cos(2 * np.pi * np.arange(128) / 16),
        "another lattice": image(sim.crystal(13.3, 17), 128),
    }[kind]
    record = separate(pixels, lattices="16,0,0,16", sites=2, pixel_size=pixel_size).to_dict()
    assert len(record["layers"]) == 2
    assert "does not bear out the told lattice of crystal 0" in record["doubts"][0]
    assert "not borne out" in record["summary"]


def test_a_multiple_of_the_true_cell_is_kept_and_doubted():
    result = separate(image(sim.crystal(12)), lattices="12,0,0,24")
    assert (len(result.layers), round(result.crystals[0].b_px)) == (2, 24)
    assert "whole told cell of crystal 0: one 2 times smaller" in doubts(result)


MOTIF = sim.crystal(22, 10, sites=[(0, 0, 1), (0.5, 0.5, 0.6), (0.5, 0, 0.3)])


@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_so_many_sites_are_the_most_prominent_and_one_too_many_is_doubted(count):
    result = separate(image(MOTIF), sites=count)
    heights = [each.relative_brightness for each in result.layers]
    assert heights[:3] == pytest.approx([1, 0.6, 0.3][:count], abs=0.05)
    assert len(heights) == count
    assert result.crystals[0].told == ["sites"]
    assert ("particle of its own for layer 3" in doubts(result)) == (count == 4)


def test_sites_at_told_places_keep_their_order_and_are_refined():
    result = told(image(MOTIF), [MOTIF], sites="(0, 0) (0.52, 0) (1/2, 1/2)")
    heights = [each.relative_brightness for each in result.layers]
    assert heights == pytest.approx([1, 0.3, 0.6], abs=0.05)
    assert result.layers[1].site == pytest.approx((0.5, 0), abs=0.005)


POLAR = sim.crystal(16, 12, "dichalcogenide")


@pytest.fixture(scope="module")
def template():
    return separate(image(POLAR))


@pytest.mark.parametrize(("turn", "zoom"), [(2, 1.02), (-25, 1), (60, 1), (8, 0.62), (0, 1.7)])
def test_a_follower_keeps_b1_and_its_sites_through_turns_and_magnifications(template, turn, zoom):
    moved = POLAR.turned(turn, zoom).but(shift=5 - 3j)
    result = separate(image(moved, sigma=1.8 * zoom), like=template)
    assert result.to_dict()["told"] == {"like": "image"}
    for layer, first in zip(result.layers, template.layers, strict=True):
        # Its three-fold symmetry leaves a turn open by a third.
        assert (layer.b1 / first.b1) ** 3 == pytest.approx((moved.b1 / POLAR.b1) ** 3, rel=0.01)
        assert abs(np.angle(layer.b1 / first.b1, deg=True)) <= abs(turn) + 1
        assert layer.site == pytest.approx(first.site, abs=0.01)
        assert layer.relative_brightness == pytest.approx(first.relative_brightness, abs=0.06)


def test_a_follower_keeps_cell_and_b1_when_sites_become_alike_and_b1_the_longer():
    def frame(second, rho):
        return image(sim.crystal(16, 12, rho=rho, sites=[(0, 0, 1), (0.5, 0.5, second)]))

    first = separate(frame(0.6, 1.01j))
    last = separate(frame(1, 0.99j), like=first.to_dict())
    assert len(last.layers) == 2
    assert last.layers[0].b1 == pytest.approx(first.layers[0].b1, rel=0.002)


def test_a_follower_numbers_its_crystals_as_the_template_does():
    def frame(border):
        return image(sim.grains(sim.crystal(11), (5, 33), 192, centres=(96j, 2 * border + 96j)))

    first = separate(frame(130))
    later = separate(frame(60), like=first)
    assert [it.b1 for it in later.crystals] == pytest.approx([it.b1 for it in first.crystals], 0.01)
    assert later.crystals[0].frame_share < later.crystals[1].frame_share


def test_a_template_may_be_a_saved_record_but_must_have_a_lattice(template, tmp_path):
    (tmp_path / "first.json").write_text(json.dumps(template.to_dict()))
    assert len(separate(image(POLAR), like=tmp_path / "first.json").layers) == 2
    with pytest.raises(LisaError, match="only a run has samples"):
        separate(image(POLAR), like="first")
    with pytest.raises(LisaError, match="template 'image' has no lattice"):
        separate(image(POLAR), like=separate(np.zeros((32, 32))))


def test_what_a_mask_leaves_out_has_no_part_in_the_answer():
    island, (y, x) = sim.disc(110 + 80j, 60), np.indices((192, 192))
    inner = sim.crystal(11, 20, region=island)
    pixels, mask = (
        image([inner, sim.crystal(15, region=lambda at: ~island(at))]),
        island(x + 1j * y),
    )
    result = separate(pixels, mask=mask)
    assert equivalent(result.crystals[0].lattice, inner.lattice, 0.003)
    assert (len(result.crystals), result.to_dict()["told"]) == (1, {"mask": True})
    assert abs(result.particles.x_px + 1j * result.particles.y_px - (110 + 80j)).max() < 62
    glaring = np.where(mask, pixels, np.random.default_rng(0).normal(0, 1e3, mask.shape))
    (layer,) = separate(glaring, mask=mask).layers
    assert layer.b1 == pytest.approx(result.layers[0].b1, abs=1e-5)


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((64, 32)), "the mask is 32 × 64 pixels and the image 64 × 64"),
        (np.zeros((64, 64)), "leaves 0 pixels"),
        (np.ones(64), "is no image"),
        ("nowhere.png", "the mask cannot be used: .*nowhere.png"),
    ],
)
def test_a_bad_mask_is_refused(mask, message):
    with pytest.raises(LisaError, match=message):
        separate(image(sim.crystal(12), 64), mask=mask)
