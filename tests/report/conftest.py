"""One small pipeline run, which the tests of the report, the tables and the commands share."""

import csv

import numpy as np
import pytest

from lisa_stages import simulate
from lisa_stages.io.stores import read_records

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


@pytest.fixture
def records(run):
    return {record["sample"]: record for record in read_records(run)}
