"""What a scanning probe adds to one crystal makes no second one."""

import numpy as np
import pytest
from scipy import ndimage

from lisa_stages import separate
from lisa_stages.simulate import crystal, render

DETECTOR = {"background": 0.4, "shading": 0.2, "counts": 30}


@pytest.mark.parametrize("seed", range(4))
def test_bands_of_lines_that_slip_sideways_are_no_second_sheet(seed):
    scene = render(crystal(14, 20 + 15 * seed), 400, sigma=2, **DETECTOR)
    slip = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=400), 7)
    rows, columns = np.indices((400, 400))
    places = [rows, columns + 2.5 * slip[:, None] / slip.std()]
    slipped = ndimage.map_coordinates(scene.image, places, order=1, mode="reflect")
    record = separate(slipped).to_dict()
    assert np.hypot(*record["layers"][0]["b1"]) == pytest.approx(14, rel=0.02)
    assert "stacked" not in [each["arrangement"] for each in record["relations"]]


@pytest.mark.parametrize("start", [30, 25j, 30 + 25j, -22 - 15j])
def test_creep_at_the_start_of_a_scan_leaves_one_crystal(solve, start):
    def creep(points):
        return start * np.exp(-np.maximum(points.imag, -30) / 60)

    scene = render(crystal(16, 74, "perovskite", displacement=creep), 400, sigma=2, **DETECTOR)
    (found,), _ = solve(scene.image)
    assert len(found.layers) == 2
    assert found.lattice.area == pytest.approx(256, rel=0.1)


def test_two_sheets_that_mirror_each_other_about_the_scan_stay_two(recovers):
    sheets = [crystal(14, angle, "hexagonal") for angle in (-5, 5)]
    recovers(render(sheets, 320, sigma=2, **DETECTOR))


@pytest.mark.parametrize("towards", [0.4, 1.5, 1.7])
def test_atoms_are_found_on_terraces_far_higher_than_they_are(recovers, towards):
    scene = render(crystal(11, 9, "hexagonal"), 400, sigma=2.6, noise=0.1)
    y, x = np.mgrid[-200:200, -200:200]
    across = x * np.cos(towards) + y * np.sin(towards) + 15 * np.sin(x / 40 + y / 55)
    recovers(scene, scene.image + ndimage.gaussian_filter(10.0 * np.digitize(across, [-70, 60]), 1))
