"""Twist, mismatch, heterostrain and moiré of planted pairs."""

import numpy as np
import pytest

from lisa_stages import simulate
from lisa_stages.analysis.lattices.linear_map import nearest_map
from lisa_stages.analysis.lattices.relations import describe_relations
from lisa_stages.common.calibration import Calibration
from lisa_stages.common.crystal import Crystal, Fields
from lisa_stages.geometry import Lattice, lattice_distance

HEXAGONAL = simulate.crystal(12, 7, "hexagonal")
SQUARE = simulate.crystal(12, 7)


def relate(first, second, contact="stacked", calibration=None, variance=np.nan):
    fields = Fields.rigid(np.arange(2.0), np.arange(2.0))
    pair = [Crystal(each.lattice, (), fields, np.eye(4) * variance) for each in (first, second)]
    (relation,) = describe_relations(pair, {(0, 1): contact}, calibration, False, lambda *_: 0)
    return relation


@pytest.mark.parametrize(
    ("crystal", "turn", "twist"),
    [
        (HEXAGONAL, 1.1, 1.1),
        (HEXAGONAL, 38, -22),
        (HEXAGONAL, 121, 1),
        (SQUARE, 38, 38),
        (SQUARE, 80, -10),
        (simulate.crystal(12, 7, rho=1.4j), 80, 80),
        (simulate.crystal(12, 7, rho=0.3 + 1.3j), 170, -10),
    ],
)
def test_twist_is_the_smallest_turn_under_the_symmetry(crystal, turn, twist):
    relation = relate(crystal, crystal.turned(turn))
    assert relation["signed_twist_deg"] == pytest.approx(twist)
    assert relation["twist_deg"] == pytest.approx(abs(twist))
    assert relation["mismatch_percent"] == pytest.approx(0, abs=1e-9)
    assert relation["heterostrain_percent"] == pytest.approx(0, abs=1e-9)


def test_a_distortion_shared_by_both_does_not_read_as_twist():
    lower, upper = (
        each.strained(0.02, -0.02, 0.02) for each in (HEXAGONAL, HEXAGONAL.turned(28.9))
    )
    single_vector = np.angle(upper.b1 / lower.b1, deg=True)
    assert abs(single_vector - 28.9) > 1
    assert relate(lower, upper)["twist_deg"] == pytest.approx(28.9, abs=0.05)


def test_nearly_square_grains_have_the_symmetry_of_a_square():
    sheared = SQUARE.strained(xy=0.03)
    assert relate(sheared, sheared.turned(60))["twist_deg"] == pytest.approx(30, abs=0.3)


def test_heterostrain_has_its_size_and_direction_and_is_no_twist():
    relation = relate(HEXAGONAL, HEXAGONAL.turned(2).strained(yy=0.015))
    assert relation["twist_deg"] == pytest.approx(2)
    assert relation["heterostrain_percent"] == pytest.approx(1.5)
    assert relation["heterostrain_direction_deg"] == pytest.approx(90)
    assert relation["mismatch_percent"] == pytest.approx(100 * (1.015**0.5 - 1))


@pytest.mark.parametrize(("turn", "scale"), [(1.1, 1), (30, 1), (0, 1.018), (1, 1.04)])
def test_moire_period_is_that_of_the_textbook(turn, scale):
    relation = relate(HEXAGONAL, HEXAGONAL.turned(turn, scale))
    period = 12 * scale / abs(scale * np.exp(1j * np.radians(turn)) - 1)
    assert relation["moire_pattern"] == "lattice"
    assert relation["moire_period_px"] == pytest.approx(period)


def test_a_twist_moire_runs_across_the_mean_of_the_two_lattices():
    direction = relate(HEXAGONAL, HEXAGONAL.turned(4))["moire_direction_deg"]
    assert direction % 60 == pytest.approx((7 + 2 + 90) % 60)


def test_strain_along_one_axis_gives_stripes():
    lower = simulate.crystal(12)
    relation = relate(lower, lower.strained(xx=0.05))
    assert relation["moire_pattern"] == "stripes"
    assert relation["moire_period_px"] == pytest.approx(12 * 1.05 / 0.05)
    assert np.sin(np.radians(relation["moire_direction_deg"])) == pytest.approx(0, abs=1e-9)


def test_unlike_lattices_are_compared_by_their_rows_and_have_no_heterostrain():
    relation = relate(SQUARE, HEXAGONAL.turned(4))
    assert relation["twist_deg"] == pytest.approx(4)
    assert relation["heterostrain_percent"] is None


@pytest.mark.parametrize(
    "relation",
    [
        relate(SQUARE, SQUARE),
        relate(SQUARE, SQUARE.turned(5), "side_by_side"),
        relate(SQUARE, SQUARE.turned(0.05), variance=0.01**2),
        relate(SQUARE, SQUARE.turned(0, 3)),
    ],
    ids=["identical", "side by side", "twist within the noise", "cells far apart in size"],
)
def test_there_is_no_moire(relation):
    assert relation["moire_period_px"] is relation["moire_direction_deg"] is None


def test_oblong_pixels_are_undone_before_angles_are_measured():
    lower, upper = (each.strained(yy=-0.5) for each in (HEXAGONAL, HEXAGONAL.turned(10)))
    relation = relate(lower, upper, calibration=Calibration(0.02, 0.04, "nm"))
    assert relation["twist_deg"] == pytest.approx(10)
    assert relation["moire_period_nm"] == pytest.approx(0.24 / (2 * np.sin(np.radians(5))))


def test_the_twist_error_is_the_scatter_that_the_covariance_causes():
    rng = np.random.default_rng(0)

    def shaken(crystal):
        errors = rng.normal(0, 0.01, 4).view(complex)
        return crystal.but(b1=crystal.b1 + errors[0], b2=crystal.b2 + errors[1])

    twists = [
        nearest_map(shaken(SQUARE).lattice, shaken(SQUARE.turned(9, 1.1)).lattice).turn_deg
        for _ in range(500)
    ]
    stated = relate(SQUARE, SQUARE.turned(9, 1.1), variance=0.01**2)["twist_se_deg"]
    assert stated == pytest.approx(np.std(twists), rel=0.1)


def test_the_distance_is_the_papers():
    upper = SQUARE.turned(5, 1.1)
    expected = lattice_distance(Lattice(SQUARE.b1, SQUARE.b2), upper.lattice)
    assert relate(SQUARE, upper)["lattice_distance"] == pytest.approx(expected)


def test_the_errors_of_twist_mismatch_and_heterostrain_hold(plant):
    sheet = simulate.crystal(13, 4, "hexagonal")
    pair, scores = [sheet, sheet.turned(9, 1.02).strained(xx=0.01)], []
    truth = relate(*pair)
    for seed in range(8):
        (found,) = plant(pair, 160, counts=20, background=0.3, seed=seed, covariance=0)[1].relations
        for name, unit in ("twist", "deg"), ("mismatch", "percent"), ("heterostrain", "percent"):
            value = f"{name}_{unit}"
            scores.append((found[value] - truth[value]) / found[f"{name}_se_{unit}"])
    assert np.sqrt(np.mean(np.square(scores))) == pytest.approx(1, abs=0.4)


@pytest.mark.parametrize("bend", [0, 1.5])
def test_a_twist_says_how_much_it_varies(plant, bend):
    sheet = simulate.crystal(10, 4, "hexagonal")
    wavy = sheet.turned(12).but(displacement=lambda r: 1j * bend * np.sin(2 * np.pi * r.real / 160))
    (relation,) = plant([sheet, wavy], 360, counts=300)[1].relations
    # A shear turns by half its angle.
    expected = np.degrees(bend * 2 * np.pi / 160) / 2 / np.sqrt(2)
    assert relation.twist_sd_deg == pytest.approx(expected, rel=0.1, abs=0.02)


@pytest.mark.parametrize(("twist", "few"), [(4, True), (9, False)])
def test_under_two_moire_periods_get_a_caution(plant, twist, few):
    cautions = plant([HEXAGONAL, HEXAGONAL.turned(twist)])[1].to_dict()["cautions"]
    assert any("two moiré periods" in each for each in cautions) == few
