import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.io import savemat

from lisa_stages import LisaError, simulate
from lisa_stages.analysis.record import failed_record
from lisa_stages.cleaning import as_image
from lisa_stages.io import provenance
from lisa_stages.io.stores.layout import Step
from lisa_stages.loop import ROUND, STAGES, stage_function
from lisa_stages.pipeline import WORKFLOW, fingerprints, folder, resources
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.batching import split
from lisa_stages.pipeline.host import Host
from lisa_stages.pipeline.plan import make_plan
from lisa_stages.settings import Settings, first_readers, parse_run_settings


def members(*sides, **settings):
    values = Settings(**settings).model_dump(mode="json")
    return [Member(f"s{n}", f"s{n}.npy", values, side**2, "", "") for n, side in enumerate(sides)]


def batch(*sides, **settings):
    return Batch("0001", "hdf5", members(*sides, **settings))


@pytest.mark.parametrize(
    ("sides", "size", "cores", "expected"),
    [
        ([512] * 5, 2, 8, [2, 2, 1]),
        ([512] * 200, None, 1, [100, 100]),
        ([64] * 300, None, 2, [75] * 4),
        ([512] * 3, None, 64, [3]),
        ([512] * 100, None, 64, [10] * 10),
        ([8192, 8192, 512], None, 1, [1, 1, 1]),
        ([64] * 30_000, None, 2, [300] * 100),
        ([5120] * 2000, None, 2, [10] * 200),
        ([], None, 2, []),
    ],
)
def test_batches_share_out_the_work(sides, size, cores, expected):
    batches = split(members(*sides), size, cores)
    assert [len(each) for each in batches] == expected
    assert [member for each in batches for member in each] == members(*sides)


OTHER_VALUES = {
    "max_rounds": 1,
    "polarity": "dark",
    "cell": "14 px",
    "lattices": "12,0,0,12",
    "align_frames": "false",
    "dataset": "x",
    "crop": "0,0,64,64",
    "pixel_size": "1 nm",
    "phases": "cifs",
    "match_by": "lengths",
    "standard": "Si [110]",
    "moire_of": "0.246 nm",
}


METHODS = ("robust", "published")


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", Settings.model_fields)
def test_each_setting_changes_the_keys_from_its_own_stage_on(name, method):
    if name in ("lattices", "sites", "like") and method == "published":
        with pytest.raises(ValueError, match="cannot be told"):
            batch(64, method=method, **{name: 1})
        return
    others = OTHER_VALUES | {"method": METHODS[method == "robust"]}
    value = others.get(name) or (Settings.model_fields[name].default or 0) + 1
    before, after = (
        fingerprints.step_keys(batch(64, **{"method": method} | given))
        for given in ({}, {name: value})
    )
    changed = [step for step in after if before[step] != after[step]]
    stage, steps = first_readers(method).get(name), list(after)
    if stage in (*STAGES, "analysis"):
        assert changed == steps[[Step.parse(step).stage for step in steps].index(stage) :]
    else:  # the step that names phases has its key only where it is asked for
        assert changed == ([stage] if stage in steps else [])


@pytest.mark.parametrize("method", METHODS)
def test_no_stage_reads_a_setting_that_its_key_leaves_out(method):
    class Watched:
        def __getattr__(self, name):
            assert STAGES.index(first_readers(method)[name]) <= STAGES.index(stage)
            assert name != "max_rounds" or stage == STAGES[-1]
            return getattr(Settings(method=method, cell="12 px", corrections=1), name)

    made = {"image": as_image(simulate.render(simulate.crystal(12), (96, 96)).image)}
    for stage, reads in {"preprocess": ["image"], **ROUND}.items():
        inputs = [made["preprocess" if name == "previous" else name] for name in reads]
        made[stage] = stage_function(method, stage)(*inputs, Watched())


def test_a_stages_code_includes_what_it_imports_and_no_later_stage():
    def names(stage):
        files = fingerprints.source_of(stage, "robust")
        return {file.relative_to(WORKFLOW / "lisa_stages").as_posix() for file in files}

    assert {"stages/preprocess.py", "io/images/tiff.py", "cleaning/clean.py"} <= names("preprocess")
    assert {"stages/correction.py", "geometry/lattice.py"} <= names("correction")
    assert not {"stages/correction.py", "stages/subtraction.py"} & names("peaks")
    assert not any(name.startswith("report/") for name in names("analysis"))
    assert any(name.endswith(".html") for name in names("pages"))


def test_resources_grow_with_the_images_and_double_on_a_retry():
    small, large, step = batch(256, 256), batch(256, 8192), Step("spectrum", 1)
    assert resources.threads(small) == 1 < resources.threads(large)
    assert resources.memory_mb(small, 1) < 2000 < 8000 < resources.memory_mb(large, 1)
    assert resources.minutes(small, step, 1) < resources.minutes(large, step, 1)
    assert resources.memory_mb(large, 2) == 2 * resources.memory_mb(large, 1)
    crashed = replace(large, members=[replace(each, crashes=1) for each in large.members])
    assert resources.memory_mb(crashed, 1) == resources.memory_mb(large, 2)
    assert resources.minutes(large, step, 3) == 4 * resources.minutes(large, step, 1)


def test_the_jobs_that_hold_maps_ask_for_what_many_grains_take():
    # 21 grains in 2048² were found in four rounds, and their page took 810 MB.
    grains = batch(2048, max_rounds=4)
    # With cells of 4 px, each of 48 crystals has six single-precision maps on 512² nodes besides.
    most = 810 + 48 * 6 * 4 * 512**2 / 1e6
    assert most < resources.memory_mb(grains, 1, holds_maps=True) < 2.5 * most


def test_a_movie_asks_for_time_by_its_frames_and_is_not_batched_as_one_image():
    stills = members(*[1024] * 25)
    movies = [replace(each, frames=1000) for each in stills]
    assert (len(split(stills, None, 1)), len(split(movies, None, 1))) == (1, 25)
    # 200 such frames take 68 s.
    assert resources.minutes(Batch("0001", "hdf5", movies[:1]), Step("preprocess"), 1) > 5 * 68 / 60


def test_a_stack_that_can_only_be_loaded_whole_asks_for_its_size(empty_project):
    empty_project.images.mkdir()
    asked, stack = {}, np.zeros((128, 128, 100))
    for name, write in (("a.npy", np.save), ("a.mat", lambda to, it: savemat(to, {"a": it}))):
        write(path := empty_project.images / name, stack)
        run = parse_run_settings({"inputs": path, "out": empty_project.out, "frame": 0})
        asked[name] = resources.memory_mb(make_plan(run).batches[0], 1)
    assert asked["a.mat"] - asked["a.npy"] > 2 * stack.nbytes / 1e6


def test_a_snakemake_that_lacks_what_is_read_of_it_is_named():
    with pytest.raises(LisaError, match=r"Snakemake [\d.]+ lacks `workflow.\w+"):
        Host.of(object())


@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS, errno.EINVAL, errno.EPERM, 524])
def test_a_folder_without_locks_is_claimed_all_the_same(tmp_path, monkeypatch, code):
    def refuse(*_):
        raise OSError(code, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    with folder.claim(tmp_path) as lock:
        assert not lock.closed


@pytest.mark.parametrize("how", ["another path", "the link moved", "the folders swapped"])
def test_another_file_with_the_same_size_and_dates_gets_other_keys(tmp_path, monkeypatch, how):
    def undated(path, **options):
        found = os.stat(path, **options)  # noqa: PTH116
        fields = {name: getattr(found, name) for name in dir(found) if name.startswith("st_")}
        return SimpleNamespace(**fields | {"st_mtime_ns": 0, "st_ctime_ns": 0})

    def keys(path):
        plan = make_plan(parse_run_settings({"inputs": tmp_path / path, "out": tmp_path / "out"}))
        plan.save()
        return plan.batches[0].keys

    monkeypatch.setattr(Path, "stat", undated)
    for value, name in enumerate("ab"):
        (tmp_path / name).mkdir()
        np.save(tmp_path / name / "scan.npy", np.full((64, 64), value))
    (tmp_path / "scan.npy").symlink_to("a/scan.npy")
    before = keys("scan.npy")
    assert keys("scan.npy") == before
    if how == "the link moved":
        (tmp_path / "scan.npy").unlink()
        (tmp_path / "scan.npy").symlink_to("b/scan.npy")
    if how == "the folders swapped":
        (tmp_path / "a").rename(tmp_path / "old")
        (tmp_path / "b").rename(tmp_path / "a")
    assert keys("b/scan.npy" if how == "another path" else "scan.npy") != before


def test_a_zarr_chunk_in_another_place_changes_the_checksum(tmp_path):
    (tmp_path / ".zarray").write_text("{}")
    (tmp_path / "0.0").write_text("pixels")
    before = provenance.checksum(tmp_path)
    (tmp_path / "0.0").rename(tmp_path / "0.1")
    assert provenance.checksum(tmp_path) != before


def plan_for(project):
    return make_plan(parse_run_settings({"inputs": project.images, "out": project.out}))


def test_planning_writes_nothing(empty_project):
    empty_project.add("a", 10)
    assert plan_for(empty_project).samples == {"a": "0001"}
    assert not empty_project.out.exists()


def test_no_unfinished_file_outlives_the_start_of_a_run(empty_project):
    empty_project.add("a", 10)
    places = ["", "stages/0007", "stages/0007/peaks-1.zarr", "report/samples", "logs"]
    for place in (empty_project.out / each for each in places):
        place.mkdir(parents=True, exist_ok=True)
        (place / ".a.json.0badcafe.lisa-partial").touch()
    folder.adopt(plan_for(empty_project), parse_run_settings({"out": empty_project.out}))
    assert not list(empty_project.out.rglob("*partial"))


def test_a_folder_without_an_answer_in_it_takes_other_images(empty_project):
    empty_project.add("a", 10)
    plan_for(empty_project).save()
    failure = json.dumps(failed_record("a", "unreadable"))
    (empty_project.out / "stages" / "0001" / "records.jsonl").write_text(failure)
    (empty_project.images / "a.npy").rename(empty_project.images / "b.npy")
    assert list(plan_for(empty_project).samples) == ["b"]


def test_a_folder_of_a_newer_format_is_refused_untouched(empty_project):
    empty_project.add("a", 10)
    plan_for(empty_project).save()
    saved = empty_project.out / "stages" / "0001" / "batch.json"
    saved.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(LisaError, match=r"format version 2.*upgrade"):
        plan_for(empty_project)


@pytest.mark.parametrize("name", ["results.jsonl", "lattices.csv", "report/index.html"])
def test_a_first_run_refuses_to_replace_a_file_that_it_did_not_write(tmp_path, name):
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(LisaError, match="was not written by lisa"):
        folder.claim(tmp_path)


def test_a_round_with_no_sample_left_imports_nothing_heavy(project):
    # No sample of this batch goes on after round 2, so give it a third.
    saved = Batch.load(project.out, "0002")
    replace(saved, keys=saved.keys | {"spectrum-3": "key"}).save(project.out)
    script = WORKFLOW / "workflow" / "scripts" / "run_job.py"
    command = [sys.executable, "-X", "importtime", script, ".", "key", "spectrum-3", "0002"]
    done = subprocess.run(command, cwd=project.out, capture_output=True, text=True, check=True)
    assert "0 of 1 samples" in done.stdout
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "h5py" in imported and not {"xarray", "scipy", "pydantic", "numba"} & imported


def test_a_job_does_nothing_but_what_the_dag_asked_of_it(project):
    before = project.state()
    script = WORKFLOW / "workflow" / "scripts" / "run_job.py"
    for job in (["peaks-1", "0002"], ["results"]):
        command = [sys.executable, script, project.out, "another-key", *job]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 1 and "other images, settings or code" in done.stdout
    assert project.state() == before
