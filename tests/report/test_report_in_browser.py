"""The report as its reader meets it: moved elsewhere, offline, in Chromium."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select

from lisa_stages.report.index import write_index

# Without these Chromium calls home at every start.
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--window-size=1280,1000",
]


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    driver = shutil.which("chromedriver")
    if not (chromium and driver):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("needs chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    profile = f"--user-data-dir={tmp_path_factory.mktemp('profile')}"
    for flag in [*FLAGS, profile, *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


@pytest.fixture(scope="module")
def report(run, tmp_path_factory):
    return shutil.copytree(run / "report", tmp_path_factory.mktemp("moved") / "a report #1")


@pytest.fixture
def index(browser, report):
    browser.get((report / "index.html").as_uri())
    yield browser
    assert browser.get_log("browser") == []


def find(browser, selector):
    return browser.find_elements(By.CSS_SELECTOR, selector)


def press(browser, text):
    browser.find_element(By.XPATH, f"//*[self::button or self::a][text()='{text}']").click()


def listed(browser):
    return browser.execute_script(
        "return [...document.querySelectorAll('#samples tbody tr')]"
        ".filter(row => row.offsetHeight).map(row => row.cells[1].firstChild.textContent)"
    )


def test_the_table_sorts_numbers_and_names_and_keeps_blanks_last(index):
    press(index, "Twist")
    assert listed(index)[:2] == ["bilayer", "grains"]
    press(index, "Twist")
    assert listed(index)[:2] == ["grains", "bilayer"]
    press(index, "Sample")
    assert listed(index)[1:] == ["bilayer", "broken", "frame_2", "frame_10", "grains"]


def test_the_table_is_searched_and_filtered(index):
    (search,) = find(index, "#search")
    search.send_keys("SQUARE side")
    assert listed(index) == ["grains"]
    search.clear()
    Select(find(index, "#status")[0]).select_by_value("failed")
    assert listed(index) == ["broken"]


def test_the_index_shows_thumbnails_failures_and_the_dataset(index, records, awkward_name):
    text = find(index, "main")[0].text
    assert awkward_name in listed(index)
    assert records["broken"]["error"] in find(index, ".failures")[0].text
    assert all(part in text for part in ("Lattice families", "a (px)", "Turn since first seen"))
    widths = index.execute_async_script(
        "Promise.all([...document.images].map(i => i.decode().then(() => i.naturalWidth)))"
        ".then(arguments[0])"
    )
    assert len(widths) == 5
    assert all(widths)


def test_a_page_opens_with_the_answer_and_its_layers_can_be_switched(index, records):
    press(index, "bilayer")
    assert find(index, ".answer")[0].text == records["bilayer"]["summary"]
    assert find(index, "#viewer .scale-bar")[0].text == "0.5 nm"
    (window,) = find(index, "#viewer .window")
    both = window.screenshot_as_png
    first = find(index, ".switches input")[0]
    first.click()
    assert [path.is_displayed() for path in find(index, "#viewer path")][:2] == [False, True]
    assert window.screenshot_as_png != both
    press(index, "Hide all")
    assert not any(path.is_displayed() for path in find(index, "#viewer path"))
    press(index, "Show all")
    assert all(path.is_displayed() for path in find(index, "#viewer path")[:2])
    press(index, "← All samples")
    assert len(listed(index)) == 6


def test_the_scale_bar_is_true_at_every_zoom(index):
    press(index, "bilayer")
    for zoom in ("1×", "4×"):
        press(index, zoom)
        bar, image = (find(index, f"#viewer {part}")[0].rect for part in (".scale-bar", "svg"))
        assert bar["width"] / image["width"] == pytest.approx(0.5 / (160 * 0.02), rel=0.01)


def test_the_rings_in_the_spectrum_are_centred_on_its_origin(index):
    press(index, "frame_2")
    width, box = index.execute_script(
        "const svg = document.querySelector('svg[aria-label=Spectrum]');"
        "const box = svg.querySelector('path[stroke=\"#e69f00\"]').getBBox();"
        "return [svg.viewBox.baseVal.width, [box.x + box.width / 2, box.y + box.height / 2]]"
    )
    assert box == pytest.approx([width / 2] * 2, rel=0.003)  # peaks come in opposite pairs


def test_a_thousand_samples_are_laid_out_a_page_at_a_time(browser, records, tmp_path):
    write_index((records["bilayer"] | {"sample": f"s{n}"} for n in range(1000)), tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert len(listed(browser)) == 100
    press(browser, "Show more")
    assert len(listed(browser)) == 600
    find(browser, "#search")[0].send_keys("s987")
    assert listed(browser) == ["s987"]


def test_a_row_gives_its_cautions_and_no_text_becomes_markup(browser, records, tmp_path):
    name, cautions = "</script><!--<script>\u2028&amp;", ["Layer 0 is <marginal>.", "So is 1."]
    write_index([records["grains"] | {"sample": name, "cautions": cautions}], tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert listed(browser) == [name]
    (note,) = find(browser, "#samples .caution")
    assert (note.text, note.get_attribute("title")) == ("2 cautions", " ".join(cautions))


def test_a_searched_sample_opens_at_the_first_click_and_is_still_chosen_on_return(index):
    find(index, "#search")[0].send_keys("grains")
    press(index, "grains")
    assert find(index, "h1")[0].text == "grains"
    index.back()
    assert listed(index) == ["grains"]


def test_the_list_of_failures_is_cut_short_but_the_table_has_them_all(browser, records, tmp_path):
    write_index((records["broken"] | {"sample": f"s{n}"} for n in range(130)), tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert len(find(browser, ".failures dt")) == 100
    assert all(part in find(browser, "main")[0].text for part in ("130 failed", "And 30 more"))
    press(browser, "Show more")
    assert len(listed(browser)) == 130


def test_the_samples_are_listed_without_scripts(browser, report, awkward_name):
    browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": True})
    try:
        browser.get((report / "index.html").as_uri())
        assert awkward_name in [link.text for link in find(browser, "noscript a")]
    finally:
        browser.execute_cdp_cmd("Emulation.setScriptExecutionDisabled", {"value": False})


def test_no_page_refers_to_anything_outside_the_report(report):
    pages = list(report.rglob("*.html"))
    assert len(pages) == 6
    for page in pages:
        for address in re.findall(r'(?:src|href)="(?!data:|#)([^"]*)"', page.read_text("utf-8")):
            assert (page.parent / address).resolve(strict=True).is_relative_to(report.resolve())


def test_the_index_filters_on_doubts(browser, records, tmp_path):
    doubt = "<b>Peaks</b> are left."
    records["grains"] |= {"doubts": [doubt], "cautions": [doubt]}
    write_index(records.values(), tmp_path)
    browser.get((tmp_path / "index.html").as_uri())
    assert "1 answer is doubtful" in find(browser, ".answer")[0].text
    menu = Select(find(browser, "#trust")[0])
    menu.select_by_value("doubtful")
    assert listed(browser) == ["grains"]
    assert doubt in find(browser, "#samples")[0].text
    menu.select_by_value("firm")
    assert not {"grains", "broken"} & set(listed(browser))
    assert "bilayer" in listed(browser)
