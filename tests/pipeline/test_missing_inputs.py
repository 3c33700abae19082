import shutil
import subprocess
import sys

import numpy as np
import pytest

from lisa_stages import LisaError
from lisa_stages.pipeline import WORKFLOW
from lisa_stages.pipeline.plan import make_plan
from lisa_stages.settings import parse_run_settings


@pytest.fixture(scope="module")
def two_disks(tmp_path_factory, lisa, finished):
    """A finished run on `images/near.npy`, and on a stack and an image in `images/disk/`."""
    root = tmp_path_factory.mktemp("disks")
    (root / "images" / "disk").mkdir(parents=True)
    image = finished.scenes["b"].image
    for name, pixels in {"near": image, "disk/far": image.T, "disk/movie": [image] * 2}.items():
        np.save(root / "images" / f"{name}.npy", pixels)
    lisa("run", "images", "--out=out", "--set=max_rounds=1", "--set=report=false", cwd=root)
    return root


@pytest.fixture
def here(two_disks, tmp_path, monkeypatch):
    shutil.copytree(two_disks, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def planned(**listed):
    return list(make_plan(parse_run_settings({"out": "out", **listed})).samples)


def unmount(here):
    (here / "images" / "disk").rename(here / "away")
    (here / "images" / "disk").mkdir()


@pytest.mark.parametrize(
    ("inputs", "said"),
    [
        (["images"], "disk has no image in it.*3 samples.*for good, remove the folder"),
        (["images/near.npy", "images/disk"], "disk has no image in it.*for good, stop listing it"),
        (["images/disk"], "disk has no image in it.*3 samples"),
        (["images/near.npy", "images/disk/movie.npy"], "movie.npy is missing.*2 samples"),
    ],
)
def test_an_input_that_gives_nothing_keeps_its_answers(here, inputs, said):
    unmount(here)
    with pytest.raises(LisaError, match=said):
        planned(inputs=inputs)


@pytest.mark.parametrize("row", ["images/disk/far.npy", "images/disk/movie.npy", "typo/far.npy"])
def test_so_does_a_row_of_a_sheet(here, row):
    unmount(here)
    (here / "sheet.csv").write_text(f"path\nimages/near.npy\n{row}\n")
    with pytest.raises(LisaError, match=r"npy is missing or cannot be read.*stop listing it"):
        planned(samples="sheet.csv")


def test_so_does_a_link_to_a_disk_that_is_gone(here):
    (here / "links").mkdir()
    for name in ("near.npy", "disk"):
        (here / "links" / name).symlink_to(here / "images" / name)
    shutil.rmtree(here / "images" / "disk")
    with pytest.raises(LisaError, match=r"disk leads nowhere.*remove the link"):
        planned(inputs="links")


def test_what_is_no_longer_listed_leaves_and_what_has_moved_stays(here):
    unmount(here)
    assert planned(inputs="images/near.npy") == ["near"]
    assert len(planned(inputs=["images", "away"])) == 4
    (here / "images" / "disk").rmdir()
    assert planned(inputs="images") == ["near"]


@pytest.mark.parametrize("locked", ["disk", "disk/far.npy"])
def test_what_may_not_be_read_keeps_its_answers(here, lisa_command, as_a_user, locked):
    results = (here / "out" / "results.jsonl").read_bytes()
    (here / "images" / locked).chmod(0)
    command = [*as_a_user, *lisa_command, "run", "images", "--out=out"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2 and "cannot be read" in done.stderr
    assert (here / "out" / "results.jsonl").read_bytes() == results


def test_an_unreadable_folder_without_answers_is_left_out_by_name(single, lisa_command, as_a_user):
    (single.images / "lost+found").mkdir(mode=0)
    command = [*as_a_user, *lisa_command, *single.arguments()]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "lost+found: Permission denied" in done.stderr
    assert list(single.records()) == ["a"]


def test_an_image_that_goes_missing_during_a_run_stops_it_and_is_not_failed(project):
    plan = make_plan(parse_run_settings({"inputs": project.images, "out": project.out}))
    plan.save()
    (project.images / "c.npy").unlink()
    job = [project.out, plan.batch("0002").keys["preprocess"], "preprocess", "0002"]
    script = WORKFLOW / "workflow" / "scripts" / "run_job.py"
    done = subprocess.run([sys.executable, script, *job], capture_output=True, text=True)
    assert done.returncode == 1 and "c.npy went missing during the run" in done.stdout
