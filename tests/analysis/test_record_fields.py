"""The record of planted crystals: cells, sites, arrangement and wording."""

import json

import numpy as np
import pytest

from lisa_stages import simulate
from lisa_stages.analysis.lattices.cells import describe_cell
from lisa_stages.analysis.record import failed_record
from lisa_stages.analysis.record.summary import summary
from lisa_stages.analysis.record.wording import with_error
from lisa_stages.common.calibration import Calibration
from lisa_stages.common.crystal import Crystal, Fields
from lisa_stages.geometry import Lattice

SHEET = simulate.crystal(14, 70, "graphene")


def test_a_cell_is_given_in_pixels_and_in_the_calibrated_unit(plant):
    oxide = simulate.crystal(20, 100, "perovskite", rho=1.4j)
    _, result = plant(oxide, 128, Calibration(0.02, 0.02, "nm"))
    (crystal,) = result.to_dict()["crystals"]
    expected = {
        "a_px": 20,
        "b_px": 28,
        "a_nm": 0.4,
        "b_nm": 0.56,
        "angle_deg": 90,
        "orientation_deg": -80,
        "frame_share": 1,
    }
    assert {name: crystal[name] for name in expected} == pytest.approx(expected, rel=1e-4)
    assert crystal["lattice_type"] == "rectangular"
    assert crystal["rho"] == pytest.approx([0, 1.4])
    assert crystal["sites"][1]["position"] == pytest.approx([0.5, 0.5])
    assert crystal["sites"][1]["relative_brightness"] == 0.5


def test_a_cells_errors_follow_from_the_covariance_of_its_basis():
    fields = Fields.rigid(np.arange(2.0), np.arange(2.0))
    crystal = Crystal(Lattice(20, 28j), (), fields, np.eye(4) * 0.01**2)
    cell = describe_cell(crystal, Calibration(0.02, 0.02, "nm"))
    expected = {
        "a_se_px": 0.01,
        "b_se_nm": 0.0002,
        "angle_se_deg": np.degrees(0.01 * np.hypot(1 / 20, 1 / 28)),
    }
    assert {name: cell[name] for name in expected} == pytest.approx(expected, rel=1e-4)


def test_a_diffraction_patterns_lengths_are_named_per_nm(plant):
    _, result = plant(simulate.crystal(20), 128, Calibration(0.1, 0.1, "1/nm"))
    assert result.to_dict()["crystals"][0]["a_per_nm"] == pytest.approx(2)


def test_the_type_is_that_of_the_specimen_where_pixels_are_oblong(plant):
    _, result = plant(simulate.crystal(10, rho=2j), 128, Calibration(0.04, 0.02, "nm"))
    assert result.to_dict()["crystals"][0]["lattice_type"] == "square"


def test_a_bilayer_is_told_in_one_sentence(plant):
    _, result = plant([SHEET, SHEET.turned(5)], 160, Calibration(0.02, 0.02, "nm"))
    assert result.to_dict()["summary"] == (
        "2 stacked hexagonal crystals (a = 0.2800 nm), twisted by 5.000°, "
        "with a moiré period of 3.21 nm."
    )
    assert "crystals 0 and 1: stacked, twist 5.000°" in repr(result)


def test_a_caution_is_in_the_record_and_is_printed(plant):
    _, result = plant([SHEET, SHEET.turned(10).strained(xx=0.07)], 160)
    (caution,) = (each for each in result.to_dict()["cautions"] if "scan distortion" in each)
    assert f"  caution: {caution}" in str(result).splitlines()


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ({"xx": 0.05}, {"yy": 0.05}, "ferroelastic domains"),
        ({}, {"yy": 0.07}, "scan distortion"),
    ],
)
def test_a_turned_long_axis_is_not_blamed_on_the_scan(plant, first, second, cause):
    left = simulate.crystal(12).strained(**first).but(region=lambda r: r.real < 100)
    right = simulate.crystal(12, 2).strained(**second).but(region=lambda r: r.real >= 100)
    record = plant([left, right], 200)[1].to_dict()
    (caution,) = (each for each in record["cautions"] if "heterostrain" in each)
    assert cause in caution


def test_vacancies_are_counted_among_the_sites_that_could_be_judged(plant):
    record = plant(simulate.crystal(10), 64)[1].to_dict()
    record["layers"][0].update(sites=100, vacancies=2, dim=0, overlapped=30, unclear=5)
    assert summary(record).endswith("; 2 vacant among 65 sites that could be judged.")


def test_only_crystals_that_overlap_or_touch_are_related(plant):
    row = simulate.grains(
        simulate.crystal(10), (0, 15, 30), centres=(50 + 50j, 150 + 50j, 250 + 50j)
    )
    island = simulate.crystal(13, 40, region=simulate.disc(30 + 50j, 28))
    record = plant([*row, island], (100, 300))[1].to_dict()
    assert {tuple(each["crystals"]): each["arrangement"] for each in record["relations"]} == {
        (0, 1): "side_by_side",
        (1, 2): "side_by_side",
        (0, 3): "stacked",
    }
    assert [crystal["sheet"] for crystal in record["crystals"]] == [0, 0, 0, 1]
    assert record["summary"].startswith("4 square crystals, mostly side by side, misoriented")


def test_a_record_is_strict_json_and_the_callers_own_copy(plant):
    _, result = plant([SHEET, SHEET.turned(5)], 128)
    record = result.to_dict()
    assert record["crystals"][0]["a_se_px"] is None
    assert json.loads(json.dumps(record, allow_nan=False)) == record
    record["layers"].clear()
    assert len(result.to_dict()["layers"]) == 4


def test_a_failure_has_the_fields_of_any_other_record(plant):
    failed = failed_record("a", MemoryError())
    assert list(failed) == list(plant(SHEET, 64)[1].to_dict())
    assert (failed["status"], failed["error"], failed["layers"]) == ("failed", "MemoryError", [])


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [
        (12.34567, 0.0021, "12.346 ± 0.002"),
        (625.2, 31.0, "625 ± 31"),
        (12.0, 1e-9, "12.0000 ± 0.0001"),
        (0.3905, None, "0.3905"),
        (9.99996, None, "10.00"),
    ],
)
def test_a_value_is_written_to_the_digit_of_its_error(value, error, text):
    assert with_error(value, error) == text


def test_a_distorted_hexagonal_cell_says_what_it_is_near(plant):
    (crystal,) = (record := plant(SHEET.strained(xx=0.05), 128)[1].to_dict())["crystals"]
    assert crystal["lattice_type"] != "hexagonal" == crystal["near_type"]
    assert crystal["orientation_deg"] == pytest.approx(10, abs=2)
    assert record["summary"].startswith("One near-hexagonal crystal")


def test_the_summary_leads_with_what_covers_the_frame(plant):
    sheet = simulate.crystal(8, 5, "hexagonal")
    sliver = simulate.crystal(11, 20, region=simulate.disc(60 + 60j, 20))
    text = plant([sliver, sheet], 320)[1].to_dict()["summary"]
    assert text.startswith("One hexagonal crystal (a = 8.000 px); 1 small crystal on 1% of the")
    alone = plant(sliver, 320)[1].to_dict()["summary"]
    assert alone.startswith("Most of the frame has no lattice; one square crystal")
