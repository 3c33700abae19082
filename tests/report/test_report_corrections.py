"""Correcting by pointing, from the page to the run that its sheet gives."""

import csv
import shlex

import numpy as np
import pytest

from lisa_stages import Lattice, lattice_distance, open_stage, simulate
from lisa_stages.io.sheets import read_sheet
from lisa_stages.io.stores import read_records
from lisa_stages.report.pages import write_sample_page
from lisa_stages.settings import Settings


@pytest.fixture
def page(browser):
    yield browser
    browser.execute_script("localStorage.clear()")
    assert browser.get_log("browser") == []


def saved_rows(page):
    return {row.name: row for row in read_sheet(page.download("#sheet-save"), Settings())}


def test_three_atoms_turn_a_wrong_answer_into_the_right_one(page, lisa, tmp_path):
    # Its two sublattices are so alike that the search takes them for one smaller cell.
    crystal = simulate.crystal(16, 12, sites=[(0, 0, 1), (0.5, 0.5, 0.985)])
    image = tmp_path / "it's $a, b.npy"
    np.save(image, simulate.render(crystal, 160, sigma=2, counts=200).image)
    lisa("run", image, "--out", tmp_path / "a run #1", "--set", "max_rounds=1", "--cores", 1)
    (wrong,) = read_records(tmp_path / "a run #1")
    assert wrong["crystals"][0]["a_px"] == pytest.approx(16 / np.sqrt(2), rel=0.01)

    page.open_page(tmp_path / "a run #1", wrong["sample"])
    page.press("Lattice from 3 atoms")
    origin, side = complex(*wrong["layers"][0]["origin"]), 16 * np.exp(1j * np.radians(12))
    for atom in (origin + 1, origin + side - 1j, origin + 1j * side - 1):
        page.point("#viewer", (atom + 0.5 + 0.5j) / 160, click=True)
    assert page.find("#viewer .sketch")[0].get_attribute("d").count("M") > 100
    page.find("#sites")[0].send_keys("2\n")
    assert image.samefile(shlex.split(page.find("#command")[0].text)[2])

    sheet = page.download("#sheet-save")
    lisa(*shlex.split(page.find("#sheet-command")[0].text)[1:], "--cores", 1, cwd=sheet.parent)
    (right,) = read_records(tmp_path / "a run #1-corrected")
    assert (right["sample"], len(right["layers"])) == (wrong["sample"], 2)
    assert right["crystals"][0]["a_px"] == pytest.approx(16, rel=0.002)


def test_corrections_to_several_samples_make_one_sheet(page, run, awkward_name):
    page.open_page(run, "frame_10")
    page.press("Lattice from 2 peaks")
    left = page.execute_script("return scene.spectrum.extent[0]")
    wave = 0.1 * np.exp(1j * np.radians(5)) / (-2 * left)
    for peak in (wave, -wave):
        page.point("#spectrum", 0.5 + 0.5j + peak, click=True)
    assert "one line" in page.find("#prompt")[0].text
    for peak in (wave + 0.005, wave * (1 + 1j)):
        page.point("#spectrum", 0.5 + 0.5j + peak, click=True)
    page.open_page(run, awkward_name)
    page.press("Crop")
    page.point("#viewer", (40 + 50j) / 64, drag_to=(8 + 10j) / 64)
    page.open_page(run, "grains")
    page.press("Strain reference")
    page.point("#viewer", 0.1 + 0.1j, drag_to=0.3 + 0.5j)
    page.press("← All samples")

    rows = saved_rows(page)
    assert list(rows) == ["frame_10", awkward_name, "grains"]
    assert all(row.path.is_file() and row.settings.max_rounds == 3 for row in rows.values())
    told = np.array(rows["frame_10"].settings.lattices.split(","), float).view(complex)
    side = 10 * np.exp(1j * np.radians(5))
    assert lattice_distance(Lattice(*told), Lattice(side, 1j * side)) < 0.05
    assert rows["frame_10"].settings.frame == 1
    assert rows[awkward_name].settings.crop == (8, 10, 32, 40)
    assert rows["grains"].settings.strain_reference == "20,14,40,56"
    with page.download("#sheet-save").open(encoding="utf-8-sig") as file:
        assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)


def test_an_alternative_is_picked_and_taken_back(page, run, records, tmp_path):
    other = {"reading": "A larger cell.", "setting": "lattices=-20.00,1.00,-1.00,-20.00"}
    record = records["bilayer"] | {"alternatives": [other]}
    record["provenance"]["settings"] |= {"like": "grains", "mask": "../m.tif"}
    analysis, preprocessed = (open_stage(run, "bilayer", it) for it in ("analysis", "preprocess"))
    write_sample_page(tmp_path / "report", record, analysis, [], preprocessed)
    page.open_page(tmp_path, "bilayer")
    page.press("Use this")
    assert other["setting"] in shlex.split(page.find("#command")[0].text)
    assert "like names another sample" in page.find("#correction")[0].text
    settings = saved_rows(page)["bilayer"].settings
    assert settings.lattices.startswith("-20")
    assert (settings.like, settings.mask) == (None, f"{tmp_path}/../m.tif")
    assert settings.pixel_size == "0.02 nm"
    page.press("Start again")
    assert not page.find("#sheet")[0].is_displayed()
