"""The cautions of a page, the story's tables, and the scales of panels."""

import numpy as np
import pytest
import xarray as xr

from lisa_stages import open_stage, simulate
from lisa_stages.analysis.record.cautions import cautions
from lisa_stages.common.crystal import as_pairs
from lisa_stages.geometry import Lattice
from lisa_stages.report.drawing import Axis, ScaleBar
from lisa_stages.report.findings import page_cautions
from lisa_stages.report.panels import without_beats
from lisa_stages.report.spectra import owners
from lisa_stages.report.story import distinct_candidates, tell


def test_a_firm_answer_needs_no_caution(records):
    assert page_cautions(records["grains"], unassigned=2) == []


def test_a_page_shows_the_records_cautions_and_adds_that_of_stray_particles(records):
    record = records["grains"] | {"notes": ["Cropped."], "cautions": ["Marginal."]}
    *recorded, strays = page_cautions(record, unassigned=500)
    assert recorded == ["Cropped.", "Marginal."]
    assert strays.startswith("500 particles belong to no layer")


@pytest.mark.parametrize(
    ("part", "change", "warning"),
    [
        (None, {"capped": True}, "max_rounds"),
        (None, {"calibration": {"x": 1, "y": 1, "unit": "1/nm"}}, "diffraction"),
        ("layers", {"significance": 6}, "Layer 0 is marginal"),
        ("layers", {"occupancy": 0.05}, "Only 5% of layer 0"),
        ("layers", {"overlapped": 80}, "overlap"),
        ("layers", {"unclear": 80}, "too noisy"),
        ("relations", {"heterostrain_percent": 7}, "scan distortion"),
        ("relations", {"moire_period_px": 900}, "longer than the frame"),
    ],
)
def test_each_doubt_has_its_caution(records, part, change, warning):
    record = records["grains"]
    (record[part][0] if part else record).update(change)
    (caution,) = cautions(record)
    assert warning in caution


def test_a_sheet_is_drawn_without_the_moire_that_outshines_it():
    sheet = simulate.render(simulate.crystal(11, 5, "graphene"), 128, sigma=2).image
    pixels = 2.0 * np.arange(128)
    moire = 2 * sheet.std() * np.cos(2 * np.pi * pixels / 75)
    image = xr.DataArray(sheet + moire, {"y": pixels, "x": pixels})
    assert np.corrcoef(image.values.ravel(), sheet.ravel())[0, 1] < 0.6
    assert np.corrcoef(without_beats(image, 22).ravel(), sheet.ravel())[0, 1] > 0.95


def test_a_peak_goes_to_the_crystal_that_it_indexes_on():
    lattices = [Lattice(10, 10j), Lattice(10 * np.exp(0.3j), 10j * np.exp(0.3j))]
    waves = np.array([0.1, 0.1 + 0.2j, 0.1j * np.exp(0.3j), 0.1 - 0.1 * np.exp(0.3j)])
    assert owners(waves, lattices, 1 / 512).tolist() == [0, 0, 1, -1]


def test_one_lattice_in_other_bases_is_listed_once_but_a_sub_lattice_is_not_it():
    b1, b2 = np.array([[10, 12j], [12j, -10.02], [10, 10 + 12j], [20, 12j], [10, 13j]]).T
    dimensions = ("candidate", "xy")
    candidates = xr.Dataset({"b1": (dimensions, as_pairs(b1)), "b2": (dimensions, as_pairs(b2))})
    assert distinct_candidates(candidates) == [0, 3, 4]


def test_a_candidate_that_was_tried_is_listed_however_low_it_ranks(run):
    candidates = open_stage(run, "bilayer", "candidates")
    last = candidates.sizes["candidate"] - 1
    correction = xr.Dataset(attrs={"changes": f'["Candidate {last}, a cell, is kept."]'})
    passage = tell("candidates", {"candidates": candidates, "correction": correction}, 1)
    assert [row[0] for row in passage.table.rows] == ["0", str(last)]
    assert "finer cell" in passage.sentences[-1]


@pytest.mark.parametrize(
    "values", [[], [0], [1e-15, -1e-15], [28.9] * 3, [0.3901, 0.3912], [1, 9e4]]
)
def test_an_axis_has_a_few_short_ticks_whatever_its_values(values):
    labels = [label for _, label in Axis.around(np.array(values), "").ticks()]
    assert 2 <= len(set(labels)) == len(labels) <= 7
    assert max(map(len, labels)) <= 7


def test_a_scale_bar_is_a_round_length_in_a_fitting_unit():
    assert ScaleBar.across(40_000, "nm") == ScaleBar(0.125, "5 µm")


def test_the_story_starts_with_what_was_done_to_the_image(run):
    whole = open_stage(run, "grains", "preprocess")
    part = whole.isel(x=slice(whole.sizes["x"] // 2))
    told = [" ".join(tell("preprocess", {"preprocess": it}, 1).sentences) for it in (whole, part)]
    assert "levelled" in told[0] and "cropped" not in told[0]
    assert "cropped to 100 × 140" in told[1]
