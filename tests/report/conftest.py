"""One small pipeline run, which the tests of the report, the tables and the commands share."""

import csv
import os
import shutil

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.common.by import By
from selenium.webdriver.support.wait import WebDriverWait

from lisa_stages import simulate
from lisa_stages.io.stores import read_records
from lisa_stages.report.paths import sample_files

NOISY = {"counts": 60, "background": 0.3}
AWKWARD_NAME = '=1+1 <img src="x"> [bold]../é'


@pytest.fixture(scope="session")
def awkward_name():
    return AWKWARD_NAME


@pytest.fixture(scope="session")
def run(tmp_path_factory, lisa):
    """The output folder of a bilayer, a bicrystal, two frames of a stack, noise and a failure."""
    inputs = tmp_path_factory.mktemp("inputs")
    sheet, metal = simulate.crystal(11, 5, "hexagonal"), simulate.crystal(10, 3)
    movie = [simulate.render(metal.turned(turn), 96, **NOISY).image for turn in (0, 2)]
    grains = simulate.grains(metal, (0, 25), centres=(50 + 70j, 150 + 70j))
    images = {
        "bilayer": simulate.render([sheet, sheet.turned(12)], 160, **NOISY).image,
        "grains": simulate.render(grains, (140, 200), **NOISY).image,
        "movie": np.array(movie),
        "noise": np.random.default_rng(0).normal(size=(64, 64)),
    }
    for name, image in images.items():
        np.save(inputs / f"{name}.npy", image)
    (inputs / "broken.npy").write_text("no image")
    with (inputs / "samples.csv").open("w", newline="", encoding="utf-8") as sheet_file:
        csv.writer(sheet_file).writerows(
            [
                ["sample", "path", "frame", "pixel_size"],
                ["bilayer", "bilayer.npy", "", "0.02 nm"],
                ["grains", "grains.npy", "", ""],
                ["frame_2", "movie.npy", 0, ""],
                ["frame_10", "movie.npy", 1, ""],
                [AWKWARD_NAME, "noise.npy", "", ""],
                ["broken", "broken.npy", "", ""],
            ]
        )
    out = tmp_path_factory.mktemp("run")
    lisa(
        "run", "--samples", inputs / "samples.csv", "--out", out, "--set", "max_rounds=3", status=1
    )
    return out


@pytest.fixture(scope="session")
def featured_run(tmp_path_factory, lisa):
    """The output folder of a doped polar oxide, a wider one, a dislocation and a bilayer."""
    inputs = tmp_path_factory.mktemp("inputs")
    oxide = simulate.crystal(20, sites=[(0, 0, 1), (0.5, 0.55, 0.5)])
    dopant = simulate.crystal(20, region=simulate.disc(127.5 + 127.5j, 5))
    metal = simulate.crystal(12, displacement=lambda r: 6 / np.pi * np.angle(r - 131 - 131j) + 0j)
    sheet = simulate.crystal(18, 5, "graphene")
    scenes = {
        "polar": [oxide, dopant],
        "wider": simulate.crystal(20.6),
        "dislocated": metal,
        "honeycombs": [sheet, sheet.turned(14)],
    }
    rows = ["path,pixel_size"]
    for name, specimens in scenes.items():
        image = simulate.render(specimens, sigma=1.8, **NOISY | {"counts": 100}).image
        np.save(inputs / f"{name}.npy", image)
        rows.append(f"{name}.npy,{'' if name == 'honeycombs' else '0.02 nm'}")
    (inputs / "samples.csv").write_text("\n".join(rows))
    out = tmp_path_factory.mktemp("run")
    settings = ("--set", "max_rounds=3", "--set", "strain_reference=3.9 Å")
    lisa("run", "--samples", inputs / "samples.csv", "--out", out, *settings)
    return out


@pytest.fixture
def records(run):
    return {record["sample"]: record for record in read_records(run)}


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


class Reader(webdriver.Chrome):
    """A browser, with what a person does in it."""

    def find(self, selector):
        return self.find_elements(By.CSS_SELECTOR, selector)

    def press(self, text):
        self.find_element(By.XPATH, f"//*[self::button or self::a][text()='{text}']").click()
        self.settle()

    def open_page(self, run, sample):
        self.get(sample_files(run / "report", sample)[0].as_uri())
        self.settle()

    def settle(self):
        self.execute_async_script(
            "requestAnimationFrame(() => requestAnimationFrame(arguments[0]))"
        )

    def on_screen(self, figure, share):
        """The place at a share x + iy of a figure's whole picture, however it is zoomed."""
        box = self.execute_script(
            "const figure = document.querySelector(arguments[0]);"
            "figure.querySelector('.plot').scrollIntoView({block: 'nearest'});"
            "return figure.querySelector('image').getBoundingClientRect()",
            figure,
        )
        x, y = box["x"] + share.real * box["width"], box["y"] + share.imag * box["height"]
        return round(x), round(y)

    def point(self, figure, share, click=False, drag_to=None):
        actions = ActionBuilder(self, duration=0)
        pointer = actions.pointer_action.move_to_location(*self.on_screen(figure, share))
        if drag_to is not None:
            pointer.pointer_down().move_to_location(*self.on_screen(figure, drag_to)).pointer_up()
        elif click:
            pointer.click()
        actions.perform()
        self.settle()

    def download(self, selector):
        """The file that a button saves."""
        for old in self.downloads.iterdir():
            old.unlink()
        self.find(selector)[0].click()
        kinds = (".csv", ".png", ".svg")
        return WebDriverWait(self, 60, 0.05).until(
            lambda _: next(
                (it for it in self.downloads.iterdir() if it.suffix in kinds and it.stat().st_size),
                None,
            )
        )


@pytest.fixture(scope="session")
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
    with Reader(options, webdriver.ChromeService(driver)) as session:
        session.downloads = tmp_path_factory.mktemp("downloads")
        behaviour = {"behavior": "allow", "downloadPath": str(session.downloads)}
        session.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
        yield session
