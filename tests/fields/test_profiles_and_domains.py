"""Spacings along a line, and polar domains with their walls."""

import numpy as np
import pytest

from lisa_stages import LisaError, separate, simulate

NOISY = {"counts": 100, "background": 0.3, "sigma": 1.6}
MIDDLE, NORMAL = 159.5 + 159.5j, np.exp(1j * np.radians(97))


def depth(points):
    return ((points - MIDDLE) / NORMAL).real


@pytest.fixture(scope="module")
def film():
    """Beyond the middle it is 4% longer, and its second site is 1 px off centre."""
    cage = simulate.crystal(16, 7, displacement=lambda r: 0.04 * NORMAL * depth(r).clip(0))
    centre = cage.but(
        sites=[(0.5, 0.5, 0.5)],
        displacement=lambda r: cage.displacement(r) + NORMAL * (depth(r) > 0),
    )
    return separate(simulate.render([cage, centre], 320, **NOISY).image, pixel_size="0.025 nm")


def test_each_gap_has_its_spacing_error_strain_and_offset(film):
    table = film.profile(MIDDLE - 140 * NORMAL, MIDDLE + 140 * NORMAL, 200)
    beyond = table["distance_px"] > 140
    assert len(table) == 16
    misses = (table["spacing_nm"] - 0.4 * (1 + 0.04 * beyond)) / table["spacing_se_nm"]
    assert 0.5 < misses.std() < 1.6
    assert table["spacing_se_nm"].max() < 0.001
    assert table["strain_percent"].to_numpy() == pytest.approx(4.0 * beyond, abs=0.5)
    assert abs(table["row_strain_percent"]).max() < 0.2
    assert table["offset_along_pm"].to_numpy() == pytest.approx(25.0 * beyond, abs=3)
    assert table["intensity"].to_numpy() == pytest.approx(100 * 2 * np.pi * 1.6**2, rel=0.06)


def test_a_normal_lays_the_line_across_its_planes(film):
    crystal = film.crystals[0]
    for normal in ((1, 0), (0, -2), (1, 1)):
        table, (h, k) = film.profile(normal=normal), np.sign(normal)
        row = k * crystal.b1 - h * crystal.b2
        line = complex(*table.attrs["end"]) - complex(*table.attrs["start"])
        assert np.angle(line / row, deg=True) == pytest.approx(90)
        assert table["spacing_px"].mean() == pytest.approx(
            crystal.lattice.area / abs(row), rel=0.01
        )


def test_planes_that_the_scan_shakes_have_wider_errors():
    shifts = np.random.default_rng(0).normal(0, 0.2, 40)
    crystal = simulate.crystal(
        12, shift=0.5j, displacement=lambda r: 1j * shifts[(r.imag // 12).astype(int) % 40]
    )
    table = separate(simulate.render(crystal, 320, **NOISY).image).profile((160, 0), (160, 319))
    assert 0.5 < ((table["spacing_px"] - 12) / table["spacing_se_px"]).std() < 1.6


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"start": (0, 0)}, "its `start` and `end`"),
        ({"start": (5, 5), "end": (5, 5)}, "starts where it ends"),
        ({"start": 5, "end": (9, 9)}, "give two numbers"),
        ({"start": (900, 0), "end": (900, 300), "width": 50}, "no two neighbouring planes"),
        ({"normal": (0.5, 1)}, "whole indices"),
        ({"normal": (0, 1), "width": -1}, "pixels above 0"),
        ({"normal": (0, 1), "layer": 7}, "no layer 7"),
    ],
)
def test_a_wrong_profile_gets_its_cause(film, arguments, cause):
    with pytest.raises(LisaError, match=cause):
        film.profile(**arguments)


def polar(offset):
    cage = simulate.crystal(14, 7)
    pair = [cage, cage.but(sites=[(0.5, 0.5, 0.5)], displacement=offset)]
    return separate(simulate.render(pair, 320, **NOISY).image, pixel_size="0.025 nm")


@pytest.fixture(scope="module")
def charged():
    """Head to head, across a wall 28 px wide."""
    return polar(lambda r: -NORMAL * np.tanh(depth(r) / 14))


def test_two_domains_have_their_offsets_areas_and_wall(charged):
    found = charged.polar_domains()
    assert sorted(found.domains["direction_deg"]) == pytest.approx([97, 277], abs=2)
    assert found.domains["offset_pm"].to_numpy() == pytest.approx(25, abs=1)
    assert found.domains["area_nm2"].to_numpy() == pytest.approx(0.5 * 8**2, rel=0.05)
    (wall,) = found.walls.itertuples()
    assert (wall.angle_deg, wall.direction_deg) == pytest.approx((180, 7), abs=3)
    assert wall.width_nm == pytest.approx(0.7, abs=3 * wall.width_se_nm)
    assert wall.width_se_nm < 0.05
    assert wall.length_nm == pytest.approx(7.5, rel=0.1)
    assert wall.head_to_head_pm == pytest.approx(50, abs=3)
    assert charged.to_dict()["polar_walls"][0]["width_nm"] == wall.width_nm
    assert "180° wall" in repr(charged) or "179° wall" in repr(charged)


def test_the_other_cage_reverses_the_offsets(charged):
    usual, other = (charged.polar_domains(cage=cage).sites for cage in (None, 1))
    assert set(other["layer"]) == set(usual["layer"] - 1)
    top = [each.query("y_px < 100")["offset_y_pm"].mean() for each in (usual, other)]
    assert top == pytest.approx([25, -25], abs=1.5)
    with pytest.raises(LisaError, match="cage only of"):
        charged.polar_domains(layer=1, cage=1)


def test_a_gradual_change_is_no_wall_and_one_domain_may_be_a_tilt():
    record = polar(lambda r: 1 + 0.003j * depth(r)).to_dict()
    assert (len(record["polar_domains"]), record["polar_walls"]) == (1, [])
    assert any("tilt" in each for each in record["cautions"])


def test_a_centred_site_has_no_domains():
    result = polar(None)
    assert result.to_dict()["polar_domains"] == []
    with pytest.raises(LisaError, match="stands out from noise"):
        result.polar_domains()
