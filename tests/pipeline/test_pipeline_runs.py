import csv
import hashlib
import json
import re
import zipfile

import h5py
import numpy as np
import pytest
import xarray as xr

from lisa_stages import Lattice, LisaError, lattice_distance, open_stage, read_image, separate
from lisa_stages.io.stores import count_rounds
from lisa_stages.loop import STAGES
from lisa_stages.pipeline import WORKFLOW


def assert_same_as_separate(project, **settings):
    for name, record in project.records().items():
        del record["provenance"]
        assert record == separate(read_image(project.images / f"{name}.npy"), **settings).to_dict()


def test_a_run_recovers_the_planted_lattices(finished):
    records = finished.records()
    assert list(records) == ["a", "b", "c"]
    for name, scene in finished.scenes.items():
        found = [Lattice(complex(*it["b1"]), complex(*it["b2"])) for it in records[name]["layers"]]
        assert len(found) == len(scene.lattices)
        for planted in scene.lattices:
            assert min(lattice_distance(planted, each) for each in found) < 0.02
    with (finished.out / "lattices.csv").open(encoding="utf-8-sig") as table:
        assert [row["sample"] for row in csv.DictReader(table)] == ["a", "a", "b", "c"]


def test_hdf5_stores_give_the_very_records_of_separate(finished):
    assert_same_as_separate(finished, max_rounds=2)


def test_plain_snakemake_with_zarr_stores_gives_them_too(empty_project):
    project = empty_project
    project.add("a", 10, 47)
    project.snakemake(*project.config(inputs=project.IMAGES, out=project.OUT, store="zarr"))
    assert open_stage(project.out, "a", "peaks").encoding["source"].endswith("peaks-1.zarr")
    assert_same_as_separate(project, max_rounds=2)


@pytest.mark.parametrize("stage", [*STAGES, "analysis"])
def test_every_store_opens_in_plain_xarray_with_units_and_provenance(finished, stage):
    ours = open_stage(finished.out, "b", stage)
    with xr.open_dataset(ours.encoding["source"], group=ours.encoding["group"]) as plain:
        xr.testing.assert_equal(plain, ours)
        assert all("units" in each.attrs for each in plain.variables.values())
        assert plain.attrs["format_version"] == 1
        origin = json.loads(plain.attrs["provenance"])
    assert origin == finished.records()["b"]["provenance"]
    assert (
        origin["sha256"]
        == hashlib.sha256((finished.out / origin["input"]).read_bytes()).hexdigest()
    )
    assert origin["settings"]["max_rounds"] == 2
    assert origin["versions"]["numpy"] == np.__version__


def test_the_image_and_an_unchanged_residual_are_stored_once(finished):
    for stage, name in (
        ("analysis", "image"),
        ("analysis", "residual"),
        ("subtraction", "residual"),
    ):
        where = open_stage(finished.out, "b", stage, round="last").encoding
        with h5py.File(where["source"]) as store:
            assert store[where["group"]][name].is_virtual


def test_the_examples_of_the_stores_page_read_a_sample_of_a_later_batch(finished, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    page = (WORKFLOW / "docs" / "stores.md").read_text("utf-8")
    code = "".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    names = {"out": finished.out}
    exec(code.replace('"demo", "perovskite"', 'out, "c"'), names)
    xr.testing.assert_equal(names["peaks"], open_stage(finished.out, "c", "peaks"))
    for dataset in (names["peaks"], *names["whole_batch"].values()):
        dataset.close()


@pytest.mark.parametrize(
    ("request_", "message"),
    [
        (("bb", "peaks"), "no sample 'bb'; did you mean 'b'"),
        (("b", "peak"), "no stage 'peak'"),
        (("b", "peaks", 0), "rounds count from 1"),
        (("b", "peaks", "final"), "or give 'last'"),
        (("b", "peaks", 7), "ended with round"),
    ],
)
def test_open_stage_says_why_something_is_not_there(finished, request_, message):
    with pytest.raises(LisaError, match=message):
        open_stage(finished.out, *request_)


@pytest.mark.parametrize("last", ["last", -1])
def test_open_stage_finds_the_last_round(finished, last):
    final = open_stage(finished.out, "b", "subtraction", last)
    assert final.attrs["finished"]
    assert final.attrs["round"] == count_rounds(finished.out, "b") > 1


def test_a_job_has_a_log_and_a_benchmark_of_the_process_that_did_its_work(finished):
    logs = finished.out / "logs" / "0001"
    assert "2 of 2 samples" in (logs / "peaks-1.log").read_text()
    with (logs / "peaks-1.benchmark.tsv").open() as table:
        (row,) = csv.DictReader(table, delimiter="\t")
    # An interpreter that only waited would hold a fraction of this.
    assert float(row["max_rss"]) > 40


def test_a_failed_sample_is_recorded_and_its_batch_and_report_finish(empty_project, lisa):
    project = empty_project
    project.add("good", 10)
    project.add("noise")
    (project.images / "broken.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    sheet = project.images / "samples.tsv"
    sheet.write_text("sample\tpath\n../{a} $b\tgood.npy\n\tbroken.png\n\tgone.tif\n\tnoise.npy\n")
    arguments = ["run", "--samples", sheet, "--out", project.out, "--set=max_rounds=2"]
    shown = lisa(*arguments, "--set=batch_size=4", status=1).stdout

    records = project.records()
    assert [each["status"] for each in records.values()] == ["ok", "failed", "failed", "no_lattice"]
    assert "broken.png" in records["broken"]["error"]
    assert "no such file" in records["gone"]["error"]
    with pytest.raises(LisaError, match=r"^sample 'broken' failed: .*broken\.png"):
        open_stage(project.out, "broken", "preprocess")
    assert count_rounds(project.out, "broken") == 0
    assert "broken" in shown and str(project.out / "report" / "index.html") in shown
    assert sorted(path.name for path in project.root.iterdir()) == [project.IMAGES, project.OUT]

    assert "Nothing has changed" in lisa(*arguments, "--", "--printshellcmds", status=1).stdout
    lisa(*arguments, "--", "--report", project.root / "snakemake.zip")
    names = zipfile.ZipFile(project.root / "snakemake.zip").namelist()
    assert any(name.endswith("lattices.csv") for name in names)
    assert sum("/samples/" in name and name.endswith(".html") for name in names) == 2


def test_a_named_target_stops_after_its_stage_and_keeps_all_it_made(unrun):
    steps = {"preprocess", "spectrum-1", "peaks-1"}
    assert unrun.redone("--until", "peaks", keep="small") == {"0001": steps, "0002": steps}
    assert open_stage(unrun.out, "c", "peaks").sizes["peak"] >= 2
    with pytest.raises(LisaError, match=r"candidates-1\.h5 has not been made"):
        open_stage(unrun.out, "c", "candidates")


def test_a_sites_own_profile_is_obeyed_and_a_retry_asks_for_more(unrun):
    profile = unrun.root / "site"
    profile.mkdir()
    (profile / "config.yaml").write_text("attempt: 2\ndefault-resources:\n  queue: short\n")
    listed = unrun.run("--profile", profile, "--", "--dry-run").stdout
    assert "queue=short" in listed
    assert {int(mb) // 1000 for mb in re.findall(r"mem_mb=(\d+)", listed)} == {2}


def test_keeping_small_drops_the_large_arrays_and_no_answer(project, finished):
    project.add("d", 33)
    project.run(keep="small")
    assert [path.name for path in project.out.glob("stages/*/*.h5")] == ["small.h5"] * 3
    assert project.records().items() > finished.records().items()
    for stage in ("peaks", "candidates"):
        small, full = (open_stage(each.out, "a", stage) for each in (project, finished))
        xr.testing.assert_identical(small, full)
    last = open_stage(project.out, "d", "subtraction", count_rounds(project.out, "d"))
    assert last.attrs["finished"] and last.sizes["crystal"] == 1
    assert "residual" not in last and "residual" in json.loads(last.attrs["dropped"])
