import numpy as np
import pytest

from lisa_stages import separate, simulate
from lisa_stages.cleaning import as_image
from lisa_stages.settings import Settings
from lisa_stages.stages.preprocess import preprocess

SHEET = simulate.crystal(16, 9, "graphene")


def exposed(crystals, sigma=2.0):
    return simulate.render(crystals, 224, sigma=sigma, background=0.4, counts=40, seed=1).image


def settings_offered(record):
    return [each["setting"] for each in record["alternatives"]]


@pytest.mark.parametrize(
    "crystals",
    [
        *(simulate.crystal(18, 9, motif) for motif in ("square", "hexagonal", "perovskite")),
        SHEET,
        [SHEET, SHEET.turned(11)],
    ],
)
def test_an_inverted_image_gives_the_same_sites_with_no_setting(crystals):
    image = exposed(crystals)
    bright, dark = separate(image), separate(100 - image)
    assert (bright.to_dict()["polarity"], dark.to_dict()["polarity"]) == ("bright", "dark")
    assert not bright.to_dict()["notes"]
    assert "polarity=bright" in dark.to_dict()["notes"][-1]
    assert [each.origin for each in dark.layers] == pytest.approx(
        [each.origin for each in bright.layers], abs=0.05
    )


def test_dark_particles_get_the_intensities_that_the_setting_gives():
    image = 100 - exposed(simulate.crystal(18, 9))
    chosen, forced = separate(image), separate(image, polarity="dark")
    np.testing.assert_allclose(chosen.particles["intensity"], forced.particles["intensity"], 1e-3)
    assert not forced.to_dict()["notes"]


def test_a_blurred_honeycomb_stays_bright_and_offers_dark():
    record = separate(exposed(SHEET, sigma=4)).to_dict()
    assert record["polarity"] == "bright"
    assert "polarity=dark" in settings_offered(record)


def test_a_blurred_dark_honeycomb_is_taken_for_bright_discs_with_a_doubt():
    record = separate(100 - exposed(SHEET, sigma=2.6)).to_dict()
    assert record["polarity"] == "bright"
    assert "polarity=dark" in settings_offered(record)
    assert any("polarity=dark" in each for each in record["doubts"])


def test_a_forced_polarity_stands_and_offers_nothing():
    record = separate(100 - exposed(simulate.crystal(18, 9)), polarity="bright").to_dict()
    assert record["polarity"] == "bright"
    assert "polarity=dark" not in settings_offered(record)


def test_dark_holes_in_a_bright_crystal_do_not_turn_it():
    image = exposed(simulate.crystal(12, 9))
    rows, columns = np.indices(image.shape)
    for x, y in [(50, 60), (160, 90), (100, 170)]:
        image = image - 4 * image.max() * np.exp(-((columns - x) ** 2 + (rows - y) ** 2) / 50)
    assert separate(image).to_dict()["polarity"] == "bright"


@pytest.mark.parametrize("seed", range(4))
def test_dark_grains_that_merge_into_a_ring_are_dark(seed):
    rng = np.random.default_rng(seed)
    grain = simulate.crystal(rng.uniform(8, 13), 0, ["square", "hexagonal"][seed % 2])
    turns, centres = rng.uniform(0, 90, 80), 512 * (rng.random(80) + 1j * rng.random(80))
    imaging = {"sigma": 0.17 * abs(grain.b1), "counts": 30, "background": 0.4}
    scene = simulate.render(simulate.grains(grain, turns, centres=centres), 512, **imaging)
    assert preprocess(as_image(-scene.image), Settings()).attrs["polarity"] == "dark"
