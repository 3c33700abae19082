"""`lisa inspect` and `lisa export` on a finished run."""

import shutil

import numpy as np
import pandas as pd
import pytest
import tifffile
from PIL import Image

from lisa_stages import open_stage, read_image
from lisa_stages.cli import main
from lisa_stages.io.stores import layout
from lisa_stages.loop import STAGES


@pytest.fixture
def command(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")

    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as end:
            main([str(each) for each in arguments])
        output = capsys.readouterr()
        assert end.value.code == status, output.err
        return output.out + output.err

    return run


def test_the_story_tells_every_stage_and_ends_with_the_answer(command, run, records):
    story, record = command("inspect", run, "bilayer"), records["bilayer"]
    assert story.count("Round ") == record["rounds"]
    assert all(f"  {stage} " in story for stage in STAGES)
    candidates = open_stage(run, "bilayer", "candidates")
    best = next(line for line in story.split("Over-fit")[1].splitlines() if "×" in line)
    terms = [float(candidates[name][0]) for name in ("under_fit", "over_fit", "energy")]
    assert [float(each) for each in best.split()[-3:]] == pytest.approx(terms, rel=0.01)
    assert record["stop_reason"][1:40] in story
    assert record["summary"] in story
    assert "Near ties go to the finer cell" in story


def test_the_story_of_a_failure_is_its_cause(command, run, records):
    cause = records["broken"]["error"][:40]
    assert f"sample 'broken' failed: {cause}" in command("inspect", run, "broken")


def test_the_story_of_an_unfinished_run_goes_as_far_as_its_stores(command, run, tmp_path):
    shutil.copytree(run / layout.BATCHES, tmp_path / layout.BATCHES)
    for pattern in ("candidates*", "correction*", "subtraction*", "records*", "*-[2-9].*"):
        for path in (tmp_path / layout.BATCHES).glob(f"*/{pattern}"):
            path.unlink()
    story = command("inspect", tmp_path, "bilayer")
    assert "Period (px)" in story
    assert "has not been made" in story


@pytest.mark.parametrize("stage", [*STAGES, "analysis"])
def test_each_stage_is_drawn(command, run, tmp_path, stage):
    figure = tmp_path / "stage.png"
    assert str(figure) in command("inspect", run, "grains", "--stage", stage, "--figure", figure)
    with Image.open(figure) as picture:
        assert np.mean(np.asarray(picture.convert("L")) < 200) > 0.2


def test_a_sample_without_a_lattice_is_drawn_into_the_runs_folder(command, run, awkward_name):
    told = command("inspect", run, awkward_name, "--stage", "candidates")
    (figure,) = (run / "inspect").glob("*-candidates-1.png")
    assert str(figure) in told


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["inspect", "bilayr"], "did you mean 'bilayer'"),
        (["inspect", "bilayer", "--stage", "peeks"], "choose from"),
        (["inspect", "bilayer", "--round", "8"], "ended with round"),
        (["inspect", "bilayer", "--figure", "a.png"], "--stage"),
        (["inspect", "bilayer", "--stage", "peaks", "--figure", "a.doc"], ".png"),
        (["export", "broken"], "sample 'broken' failed: "),
        (["export", "bilayer", "--reference", "left"], "left, top, width and height"),
        (["export", "bilayer", "--reference", "900,900,9,9"], "holds no cell"),
    ],
)
def test_a_wrong_request_gets_its_cause(command, run, arguments, cause):
    assert cause in command(arguments[0], run, *arguments[1:], status=2)


def test_arrays_that_were_not_kept_are_named_with_the_remedy(command, run, monkeypatch):
    def open_small(*arguments):
        return open_stage(*arguments).assign_attrs(dropped='["image"]')

    monkeypatch.setattr("lisa_stages.report.inspection.open_stage", open_small)
    assert "keep=all" in command("export", run, "bilayer", status=2)
    assert "keep=all" in command("inspect", run, "bilayer", "--stage", "peaks", status=2)


def test_export_writes_calibrated_maps_and_the_particles(command, run, records, tmp_path):
    command("export", run, "--out", tmp_path)
    assert len(list(tmp_path.iterdir())) == 5
    folder, analysis = tmp_path / "bilayer", open_stage(run, "bilayer", "analysis")
    with tifffile.TiffFile(folder / "layers.tif") as tiff:
        assert tiff.imagej_metadata["Labels"] == ["layer 0", "layer 1"]
        assert np.array_equal(tiff.asarray(), analysis["separated"])
    strain = read_image(folder / "strain_xx_percent.tif", frame=1)
    assert strain.x.attrs["units"] == "nm"
    assert float(strain.x[1] - strain.x[0]) * strain.sizes["x"] == pytest.approx(160 * 0.02)
    assert float(abs(strain).max()) < 0.5
    table = pd.read_csv(folder / "particles.csv")
    assert list(table.columns[:3]) == ["status", "layer", "crystal"]
    assert table.x_nm.to_numpy() == pytest.approx(0.02 * table.x_px, rel=1e-4)
    assert (table.layer == 1).sum() == records["bilayer"]["layers"][1]["sites"]


def test_an_exported_map_ends_with_its_grain_and_can_have_a_reference(command, run, tmp_path):
    command("export", run, "grains", "--out", tmp_path, "--reference", "10,20,50,100")
    grains = tifffile.imread(tmp_path / "grains/grains.tif")
    rotation = tifffile.imread(tmp_path / "grains/rotation_deg.tif")
    left, right = int(grains[30, 10]), int(grains[30, -10])
    assert np.isnan(rotation[left][grains == right]).all()
    assert np.nanmean(rotation[[left, right]], axis=(1, 2)) == pytest.approx([0, 25], abs=0.2)
