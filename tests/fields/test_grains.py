"""Particles' sizes, places and planes, and the turns between them."""

import numpy as np
import pytest

from lisa_stages import LisaError, separate, simulate

NOISY = {"counts": 60, "background": 0.3, "sigma": 1.6}


def test_particles_that_do_not_touch_have_sizes_planes_and_a_misorientation():
    discs = {10: (95 + 100j, 75), 32: (290 + 40j, 62)}
    particles = [
        simulate.crystal(10, angle, rho=1.3j, region=simulate.disc(*disc))
        for angle, disc in discs.items()
    ]
    result = separate(simulate.render(particles, (200, 384), **NOISY).image, pixel_size="0.03 nm")
    whole, cut = sorted(result.crystals, key=lambda each: each.centroid[0])
    assert (whole.cut_by_frame, cut.cut_by_frame) == (False, True)
    assert whole.centroid == pytest.approx([95, 100], abs=2)
    assert whole.diameter_nm == pytest.approx(4.5, abs=3 * whole.diameter_se_nm)
    assert whole.diameter_se_nm < 0.06
    assert whole.area_nm2 == pytest.approx(np.pi * whole.diameter_nm**2 / 4)
    diagonal = 0.3 * 0.39 / np.hypot(0.3, 0.39)
    assert whole.spacings_nm == pytest.approx([0.39, 0.3, diagonal, diagonal], rel=0.002)
    assert result.grains()["spacing_1_nm"].to_numpy() == pytest.approx(0.39, rel=0.002)
    (pair,) = result.misorientations().itertuples()
    assert result.relations == []
    assert (pair.arrangement, pair.misorientation_deg) == ("apart", pytest.approx(22, abs=0.1))


def test_a_diffraction_pattern_has_planes_and_no_size():
    spots = simulate.render(simulate.crystal(20, 8, rho=1.25j), 192, **NOISY).image
    result = separate(spots, pixel_size="0.1 1/nm")
    (crystal,) = result.crystals
    assert crystal.spacings_nm[:2] == pytest.approx([0.5, 0.4], rel=0.002)
    assert (crystal.diameter_px, crystal.centroid) == (None, None)
    with pytest.raises(LisaError, match="diffraction pattern has no"):
        result.undistort()
    with pytest.raises(LisaError, match="needs two crystals"):
        result.misorientations()
