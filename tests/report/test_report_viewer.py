"""A sample's page in Chromium: looking at the image and the spectrum, and taking things out."""

import base64
import io
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image
from pypdf import PdfReader

from lisa_stages import open_stage
from lisa_stages.analysis.particles.census import Status
from lisa_stages.report import colours
from lisa_stages.report.pages import write_sample_page
from lisa_stages.report.panels import Gallery
from lisa_stages.report.spectra import described_peaks
from lisa_stages.stages.account.table import Source

STRAIN = "figure:has(svg[aria-label='Strain εxx'])"
BOX = ("x", "y", "width", "height")


@pytest.fixture
def page(browser):
    yield browser
    assert browser.get_log("browser") == []


def drawn(page):
    """How many marks of each kind the image has in view."""
    return [each.get_attribute("d").count("M") for each in page.find("#viewer path[data-marks]")]


def stores(run, sample):
    return (open_stage(run, sample, stage) for stage in ("analysis", "preprocess"))


def test_a_page_opens_with_the_answer_and_its_layers_can_be_switched(page, run, records):
    page.open_page(run, "bilayer")
    assert page.find(".answer")[0].text == records["bilayer"]["summary"]
    assert re.search(r"twisted by 1[12]\.\d+ ± 0\.\d+°", page.find(".answer")[0].text)
    page.find(".switches input")[0].click()
    page.settle()
    assert [count > 100 for count in drawn(page)[:2]] == [False, True]
    page.press("Hide all")
    assert not any(drawn(page))
    page.press("Show all")
    assert all(drawn(page))


def test_a_sheet_is_switched_as_a_whole(page, featured_run):
    page.open_page(featured_run, "honeycombs")
    page.find("[data-whole]")[0].click()
    page.settle()
    assert [count > 0 for count in drawn(page)[:4]] == [False, False, True, True]


def test_the_scale_bar_is_true_at_every_zoom(page, run):
    page.open_page(run, "bilayer")
    for length in (0.5, 0.2, 0.1):
        (bar,), (image,) = (page.find(f"#viewer {part}") for part in (".scale-bar", "image"))
        assert bar.text == f"{length} nm"
        share = bar.rect["width"] / image.rect["width"]
        assert share == pytest.approx(length / (160 * 0.02), rel=0.01)
        page.press("+")


def test_pointing_at_a_site_gives_its_measures_also_after_panning(page, run):
    analysis, _ = stores(run, "frame_2")
    places = analysis["particle_x_px"].values + 1j * analysis["particle_y_px"].values
    row = abs(places - 40 - 55j).argmin()
    page.open_page(run, "frame_2")
    page.press("+")
    before = page.on_screen("#viewer", 0j)
    page.point("#viewer", 0.5 + 0.5j, drag_to=0.55 + 0.45j)
    assert page.on_screen("#viewer", 0j)[0] > before[0] + 20
    page.point("#viewer", (places[row] + 0.5 + 0.5j) / 96)
    tip = page.find("#viewer .tip")[0].text
    assert f"x {places[row].real:.2f} ± " in tip
    told = [float(each) for each in re.search(r"Intensity (\S+) ± (\S+)", tip).groups()]
    assert told[0] == pytest.approx(analysis["particle_intensity"].values[row], rel=0.006)
    assert told[1] == pytest.approx(analysis["particle_intensity_se"].values[row], rel=0.06)


def test_every_vacancy_of_a_huge_image_is_drawn_and_can_be_jumped_to(page, run, records, tmp_path):
    analysis, preprocessed = stores(run, "frame_2")
    steps = np.arange(8.0, 4090, 16)
    x, y = (each.ravel() for each in np.meshgrid(steps, steps))
    status = np.full(len(x), Status.PRESENT, np.int8)
    vacant = np.sort(np.random.default_rng(0).choice(len(x), 30, replace=False))
    status[vacant] = Status.VACANT
    planted = {"x_px": x, "y_px": y, "status": status, "layer": np.zeros(len(x), int)}
    analysis = analysis.isel(particle=np.zeros(len(x), int))
    analysis = analysis.assign({f"particle_{k}": ("particle", v) for k, v in planted.items()})
    blank = xr.DataArray(np.zeros((4096, 4096), np.uint8), dims=("input_y", "input_x"))
    preprocessed = preprocessed.drop_dims("input_x").assign(recorded=blank, pixel_use=blank)
    assert len(Gallery(records["frame_2"], analysis).overlay().marks[1].points) == 30

    write_sample_page(tmp_path / "report", records["frame_2"], analysis, [], preprocessed)
    page.open_page(tmp_path, "frame_2")
    assert page.find("#viewer image")[0].get_attribute("data-pixels") == "4096"
    assert drawn(page)[:2] == [0, 30]
    assert page.find(".when-crowded")[0].is_displayed()
    assert int(re.search(r"a(\d+)", page.find("#viewer path")[1].get_attribute("d"))[1]) > 60
    page.press("‹")
    assert f"x {x[vacant[-1]]:.2f}" in page.find("#viewer .tip")[0].text
    assert 20 < drawn(page)[0] < 100


def test_pointing_at_a_peak_gives_its_spacing_and_source(page, run):
    page.open_page(run, "frame_2")
    left = page.execute_script("return scene.spectrum.extent[0]")
    page.point("#spectrum", 0.5 + 0.5j + 0.1 * np.exp(1j * np.radians(3)) / (-2 * left))
    source, spacing = re.match(
        r"(.*)\nSpacing (\S+) px", page.find("#spectrum .tip")[0].text
    ).groups()
    assert (source, float(spacing)) == ("Crystal 0", pytest.approx(10, abs=0.02))


def test_every_peak_of_a_named_phase_has_its_indices(run, records):
    record, (analysis, _) = records["frame_2"], stores(run, "frame_2")
    waves = np.linalg.inv([record["crystals"][0][name] for name in ("b1", "b2")]).T
    record["crystals"][0]["reflections"] = [
        {"position": waves[0], "hkl": [1, 1, 0]},
        {"position": waves[1], "hkl": [0, 0, 2]},
    ]
    peaks = described_peaks(analysis, record)
    diagonal = min(peaks, key=lambda each: np.hypot(*(each["wave"] - waves.sum(axis=0))))
    assert diagonal["source"] == "Crystal 0 · (112)"


def test_captions_own_up_to_inverting_and_to_faint_unexplained_peaks(page, run, records, tmp_path):
    analysis, preprocessed = stores(run, "frame_2")
    analysis["peak_source"].values[0] = Source.UNEXPLAINED
    record = records["frame_2"] | {"polarity": "dark", "unexplained_share": 1e-4}
    preprocessed.attrs["polarity"] = "dark"
    write_sample_page(tmp_path / "report", record, analysis, [], preprocessed)
    page.open_page(tmp_path, "frame_2")
    assert "as recorded" in page.find("#viewer")[0].text
    assert "pictures on this page are inverted" in page.find("#viewer")[0].text
    assert "It was inverted" in page.find("details")[0].get_attribute("textContent")
    assert "faint, with under 0.1%" in page.find("#spectrum")[0].text


def test_a_saved_map_has_its_colour_bar_and_scale_bar(page, run):
    page.open_page(run, "grains")
    kind, content = page.find(f"{STRAIN} image")[0].get_attribute("href").split(",")
    assert kind == "data:image/png;base64"
    shown = np.asarray(Image.open(io.BytesIO(base64.b64decode(content))).convert("RGB"))
    drawing = ElementTree.parse(page.download(f"{STRAIN} .saves button:last-child")).getroot()
    texts = [each.text for each in drawing.findall(".//{*}text")]
    assert texts[:2] == ["Strain εxx", "20 px"]
    assert [text[0] for text in texts[2:5]] == ["≤", "0", "≥"]
    bar = {k: float(v) for k, v in drawing.find("*[@class='colour-bar']").items() if k[0] in "xyw"}

    picture = Image.open(page.download(f"{STRAIN} .saves button")).convert("RGB")
    scale = picture.width / float(drawing.get("width"))
    for share, colour in ((0.002, 0), (0.5, 3), (0.998, 6)):
        place = (scale * (bar["x"] + share * bar["width"]), scale * (bar["y"] + 5))
        assert picture.getpixel(place) == pytest.approx(
            colours.rgb(colours.DIVERGING[colour]), abs=6
        )
    x, y, width, height = (scale * float(drawing.find("{*}svg").get(each)) for each in BOX)
    saved = picture.resize(shown.shape[1::-1], box=(x, y, x + width, y + height))
    assert np.median(abs(np.asarray(saved, float) - shown)) < 2 < 255 - np.median(shown)


def test_a_table_saves_as_numbers_with_their_errors_apart(page, run, records):
    page.open_page(run, "grains")
    table = pd.read_csv(page.download(".table .saves button"))
    for column, name in (("a (px)", "a_px"), ("a (px) ±", "a_se_px")):
        expected = [each[name] for each in records["grains"]["crystals"]]
        assert table[column].tolist() == pytest.approx(expected, abs=0.005)


def test_the_rest_of_an_audits_table_opens(page, run):
    page.open_page(run, "bilayer")
    page.find("details summary")[1].click()
    (more, *_) = page.find(".table:has(tbody[hidden]) button")
    count = int(re.fullmatch(r"And (\d+) more", more.text)[1])
    rows = page.find("tbody[hidden]")[0].find_elements("tag name", "tr")
    more.click()
    assert len(rows) == count
    assert rows[-1].is_displayed()


def test_a_pdf_keeps_its_columns_and_colour_bars(page, run):
    page.open_page(run, "bilayer")
    pdf = PdfReader(io.BytesIO(base64.b64decode(page.print_page())))
    text = "".join("".join(each.extract_text().split()) for each in pdf.pages)
    for last in page.find("main > .table :is(th, td):last-child"):
        assert "".join(last.text.split()) in text
    assert any("/Pattern" in each["/Resources"] for each in pdf.pages)  # a gradient
