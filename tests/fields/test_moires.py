"""Twist, heterostrain and stacking, from two sheets' atoms and from a moiré alone."""

import numpy as np
import pytest

from lisa_stages import LisaError, separate, simulate
from lisa_stages.settings import parse_settings

NOISY = {"counts": 100, "background": 0.3, "sigma": 1.6}
MIDDLE = 159.5 + 159.5j


def nodes(maps):
    return maps["node_x"].values + 1j * maps["node_y"].values[:, None]


def stacking_at(maps, point):
    return maps["stacking"].sel(node_x=point.real, node_y=point.imag, method="nearest").item()


def bilayer(motif, twist, **faults):
    """Both sheets have their brightest site in the middle of the frame."""
    sheet = simulate.crystal(12, 10, motif)
    pair = [sheet, sheet.turned(twist).but(**faults)]
    return sheet, separate(simulate.render(pair, 320, **NOISY).image)


def second_site_under_first(sheet, twist):
    """Where the turned sheet's brightest site lies over the other's second one."""
    return MIDDLE + (sheet.b1 + sheet.b2) / 3 / (1 - np.exp(-1j * np.radians(twist)))


def test_the_maps_show_one_sheets_bend_as_twist_and_heterostrain():
    shear = simulate.wave(1j, 320, towards=0, crest=MIDDLE)
    _, result = bilayer("dichalcogenide", 8, displacement=shear)
    maps = result.moire().sel(node_x=slice(30, 290), node_y=slice(30, 290))
    slope = -2 * np.pi / 320 * np.sin(2 * np.pi * (nodes(maps) - MIDDLE).real / 320)
    assert np.std(maps["twist"] - np.degrees(slope / 2)) < 0.1 < np.degrees(slope / 2).std() / 3
    assert float(maps["twist"].mean()) == pytest.approx(8, abs=0.05)
    assert np.median(abs(maps["heterostrain"] - 100 * abs(slope))) < 0.25


def test_three_degrees_and_fifty_seven_differ():
    sheet, parallel = bilayer("dichalcogenide", 3)
    (pair,), maps = parallel.relations, parallel.moire()
    assert (pair.alignment, round(pair.motif_twist_deg)) == ("parallel", 3)
    hollow = second_site_under_first(sheet, 3)
    assert stacking_at(maps, MIDDLE) == "AA"
    assert {stacking_at(maps, each) for each in (hollow, 2 * MIDDLE - hollow)} == {"AB", "BA"}
    assert pair.stacking_shares == pytest.approx(maps["stacking_share"].to_series().to_dict())
    shift = np.hypot(maps["shift_x"], maps["shift_y"]).values
    near = abs(nodes(maps) - MIDDLE) < 90
    assert shift[near] == pytest.approx(np.radians(3) * abs(nodes(maps) - MIDDLE)[near], abs=0.3)

    _, turned = bilayer("dichalcogenide", 63)
    (pair,), maps = turned.relations, turned.moire()
    assert (pair.alignment, round(pair.twist_deg), round(pair.motif_twist_deg)) == (
        "antiparallel",
        3,
        57,
    )
    places = (MIDDLE, hollow, 2 * MIDDLE - hollow)
    assert [stacking_at(maps, each) for each in places] == ["MM", "2H", "XX"]
    assert "antiparallel" in repr(turned)


def test_graphene_has_no_sense_and_rigid_sheets_have_the_rigid_shares():
    _, result = bilayer("graphene", 69)
    (pair,) = result.relations
    assert (pair.alignment, pair.motif_twist_deg) == (None, None)
    rigid = {"AA": 0.25, "AB": 0.125, "BA": 0.125, "SP": 0.5}
    assert pair.stacking_shares == pytest.approx(rigid, abs=0.04)
    # Its honeycombs coincide where the turned sheet's brightest site lies on either of the other's.
    sheet = simulate.crystal(12, 10, "graphene")
    assert stacking_at(result.moire(), second_site_under_first(sheet, 9)) == "AA"


def bare_moire(twist, strain=0.0, under=0.246, pixel=0.5 + 0.5j, poisson=0.16):
    """The first sheet is stretched along 30° and turned, by a number or a function of x."""
    columns, rows = np.meshgrid(np.arange(256.0), np.arange(256.0))
    points = (columns - 128) * pixel.real + 1j * (rows - 128) * pixel.imag
    along = points * np.exp(-1j * np.pi / 6)
    back = along.real / (1 + strain) + 1j * along.imag / (1 - poisson * strain)
    turn = np.radians(twist(columns) if callable(twist) else twist)
    slip = points - back * np.exp(1j * (np.pi / 6 - turn)) * under / 0.246
    waves = 2 / (3**0.5 * under) * np.exp(1j * (0.2 + 2 * np.pi * np.arange(3) / 3))
    image = sum(np.cos(2 * np.pi * (np.conj(each) * slip).real) for each in waves)
    return np.random.default_rng(0).normal(image, 0.3)


@pytest.mark.parametrize(
    ("cells", "planted", "size"),
    [
        ("0.246 nm", {}, "0.5 nm"),
        ("2.46 Å on 2.504 Å", {"under": 0.2504}, "0.5 nm"),
        ("0.246 nm, poisson 0.3", {"poisson": 0.3, "pixel": 0.5 + 0.6j}, "0.5 x 0.6 nm"),
    ],
)
def test_a_moire_alone_gives_its_sheets_twist_and_strain(cells, planted, size):
    result = separate(bare_moire(1.1, 0.003, **planted), pixel_size=size, moire_of=cells)
    moire = result.crystals[0].moire
    assert moire["twist_deg"] == pytest.approx(1.1, abs=0.003)
    assert moire["uniaxial_strain_percent"] == pytest.approx(0.3, abs=0.005)
    across = 1 + planted.get("poisson", 0.16)
    assert moire["heterostrain_percent"] == pytest.approx(0.3 * across, abs=0.005)
    assert moire["heterostrain_direction_deg"] == pytest.approx(30, abs=2)
    assert "twisted by 1.10°" in result.to_dict()["summary"]


def test_its_bends_give_the_map_of_the_twist():
    result = separate(
        bare_moire(lambda x: 1.2 + 0.04 * (x - 128) / 128), pixel_size="0.5 nm", moire_of="0.246 nm"
    )
    twist = result.moire()["twist"].sel(node_x=slice(30, 226), node_y=slice(30, 226))
    # The turn's own gradient adds half as much again.
    truth = 1.2 + 0.06 * (twist["node_x"] - 128) / 128
    assert float(abs(twist - truth).max()) < 0.015


def test_a_moire_longer_than_unlike_cells_allow_is_cautioned():
    image = bare_moire(0, under=0.2495)
    record = separate(image, pixel_size="0.5 nm", moire_of="0.246 nm on 0.2504 nm").to_dict()
    assert record["crystals"][0]["moire"]["twist_deg"] == 0
    assert any("longer than the cells" in each for each in record["cautions"])


def test_a_call_that_does_not_apply_says_why():
    image = simulate.render(simulate.crystal(12), 96, **NOISY).image
    with pytest.raises(LisaError, match=r"one crystal.*moire_of"):
        separate(image).moire()
    with pytest.raises(LisaError, match="under twice as long"):
        separate(image, moire_of="12 px").moire()
    with pytest.raises(LisaError, match="no calibration; set pixel_size"):
        separate(image, moire_of="0.246 nm").to_dict()


@pytest.mark.parametrize(
    "text", ["0.246", "graphene", "0.246 nm on 3 px", "0.3 nm, poisson 2", "3 x 4 Å on 3 Å"]
)
def test_a_wrong_cell_is_refused(text):
    with pytest.raises(LisaError, match="setting 'moire_of' cannot be"):
        parse_settings({"moire_of": text})
