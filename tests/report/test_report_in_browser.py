"""The index as its reader meets it: moved elsewhere, offline, in Chromium."""

import re
import shutil

import pandas as pd
import pytest
from selenium.webdriver.support.select import Select

from lisa_stages.report.index import write_index


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    return shutil.copytree(run / "report", tmp_path_factory.mktemp("moved") / "a report #1")


@pytest.fixture
def index(browser, report):
    browser.get((report / "index.html").as_uri())
    yield browser
    assert browser.get_log("browser") == []


def listed(browser):
    return browser.execute_script(
        "return [...document.querySelectorAll('#samples tbody tr')]"
        ".filter(row => row.offsetHeight).map(row => row.cells[1].firstChild.textContent)"
    )


def test_the_table_sorts_numbers_and_names_and_keeps_blanks_last(index):
    index.press("Twist")
    assert listed(index)[0] == "bilayer"
    index.press("Misorientation")
    assert listed(index)[0] == "grains"
    index.press("Crystals")
    assert listed(index)[:4] == ["frame_2", "frame_10", "bilayer", "grains"]
    index.press("Crystals")
    assert listed(index)[:4] == ["bilayer", "grains", "frame_2", "frame_10"]
    index.press("Sample")
    assert listed(index)[1:] == ["bilayer", "broken", "frame_2", "frame_10", "grains"]


def test_the_table_is_searched_and_filtered(index):
    (search,) = index.find("#search")
    search.send_keys("SQUARE side")
    assert listed(index) == ["grains"]
    search.clear()
    Select(index.find("#status")[0]).select_by_value("failed")
    assert listed(index) == ["broken"]


def test_the_index_shows_thumbnails_failures_and_the_dataset(index, records, awkward_name):
    text = index.find("main")[0].text
    assert awkward_name in listed(index)
    assert records["broken"]["error"] in index.find(".failures")[0].text
    assert all(part in text for part in ("Lattice families", "a (px)", "Turn since first seen"))
    widths = index.execute_async_script(
        "Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))"
        ".then(arguments[0])"
    )
    assert len(widths) == 5
    assert all(widths)


def test_a_thousand_samples_are_laid_out_a_page_at_a_time(browser, records, tmp_path):
    write_index((records["bilayer"] | {"sample": f"s{n}"} for n in range(1000)), tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert len(listed(browser)) == 100
    browser.press("Show more")
    assert len(listed(browser)) == 600
    browser.find("#search")[0].send_keys("s987")
    assert listed(browser) == ["s987"]


def test_a_row_gives_its_cautions_and_no_text_becomes_markup(browser, records, tmp_path):
    name, cautions = "</script><!--<script>\u2028&amp;", ["Layer 0 is <marginal>.", "So is 1."]
    write_index([records["grains"] | {"sample": name, "cautions": cautions}], tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert listed(browser) == [name]
    (note,) = browser.find("#samples .caution")
    assert (note.text, note.get_attribute("title")) == ("2 cautions", " ".join(cautions))


def test_a_searched_sample_opens_at_the_first_click_and_is_still_chosen_on_return(index):
    index.find("#search")[0].send_keys("grains")
    index.press("grains")
    assert index.find("h1")[0].text == "grains"
    index.back()
    assert listed(index) == ["grains"]


def test_the_list_of_failures_is_cut_short_but_the_table_has_them_all(browser, records, tmp_path):
    write_index((records["broken"] | {"sample": f"s{n}"} for n in range(130)), tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert len(browser.find(".failures dt")) == 100
    assert all(part in browser.find("main")[0].text for part in ("130 failed", "And 30 more"))
    browser.press("Show more")
    assert len(listed(browser)) == 130


def test_the_samples_are_listed_without_scripts(browser, report, awkward_name):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get((report / "index.html").as_uri())
        assert awkward_name in [link.text for link in browser.find("noscript a")]
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_no_page_refers_to_anything_outside_the_report_but_the_runs_tables(run, report):
    pages = list(report.rglob("*.html"))
    assert len(pages) == 6
    for page in pages:
        for address in re.findall(r'(?:src|href)="(?!data:|#)([^"]*)"', page.read_text("utf-8")):
            if page.name == "index.html" and address.endswith(".csv"):
                assert (run / "report" / address).is_file()
            else:
                assert (page.parent / address).resolve(strict=True).is_relative_to(report.resolve())


def test_the_index_filters_on_doubts(browser, records, tmp_path):
    doubt = "<b>Peaks</b> are left."
    records["grains"] |= {"doubts": [doubt], "cautions": [doubt]}
    write_index(records.values(), tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert "1 answer is doubtful" in browser.find(".answer")[0].text
    menu = Select(browser.find("#trust")[0])
    menu.select_by_value("doubtful")
    assert listed(browser) == ["grains"]
    assert doubt in browser.find("#samples")[0].text
    menu.select_by_value("firm")
    assert not {"grains", "broken"} & set(listed(browser))
    assert "bilayer" in listed(browser)


def test_the_view_survives_a_visit_to_a_sample(index):
    index.find("#search")[0].send_keys("square")
    Select(index.find("#filter")[0]).select_by_visible_text("a (px)")
    index.find(".range input")[0].send_keys("9.5")
    index.press("Crystals")
    index.press("Crystals")
    assert listed(index) == ["grains", "frame_2", "frame_10"]
    index.press("frame_10")
    index.press("← All samples")
    assert listed(index) == ["grains", "frame_2", "frame_10"]
    assert [each.get_attribute("value") for each in index.find(".range input")] == ["9.5", ""]


def test_any_measure_filters_the_rows_their_histogram_and_their_table(browser, records, tmp_path):
    def sample(n):
        crystals = [each | {"b_px": 10 + n / 10} for each in records["frame_2"]["crystals"]]
        return records["frame_2"] | {"sample": f"={n}", "crystals": crystals}

    write_index(map(sample, range(40)), tmp_path)
    browser.get((tmp_path / "index.html").as_uri() + "?range=b_px~10.95~11.25&plot=b_px&order=-no")
    assert listed(browser) == ["=10", "=11", "=12"]
    assert browser.find("#histogram path")[0].get_attribute("d").count("M") == 3
    table = pd.read_csv(browser.download("#save-rows"))
    assert table[["Sample", "b (px)"]].values.tolist()[0] == ["'=10", 11]


def test_a_familys_sample_is_a_link_and_the_runs_tables_are_named(index):
    assert "lisa export" in index.find("main")[0].text
    assert index.find("a[href='../lattices.csv']")
    (link, *_) = index.find("#families ~ .table a")
    name = link.text
    link.click()
    assert index.find("h1")[0].text == name


def test_a_movie_is_plotted_against_time_where_its_frames_have_one(records, tmp_path):
    frames = [records[name] | {"time_s": 4.0 * n} for n, name in enumerate(["frame_2", "frame_10"])]
    write_index(frames, tmp_path)
    assert "time (s)" in (tmp_path / "index.html").read_text("utf-8")


def test_the_index_fits_a_phone_and_keeps_its_theme(index):
    size = {"width": 390, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    index.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)
    try:
        assert max(each.rect["x"] + each.rect["width"] for each in index.find("#samples td")) <= 390
    finally:
        index.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    index.find("#theme")[0].click()
    index.press("grains")
    assert index.find("html")[0].value_of_css_property("background-color") == "rgba(20, 24, 30, 1)"
    index.find("#theme")[0].click()
