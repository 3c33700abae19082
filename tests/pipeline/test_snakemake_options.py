"""Snakemake's own options do what its manual says, or are refused before anything changes."""

import json
import os
import shutil
import subprocess
import zipfile

import pytest
import yaml

from lisa_stages.pipeline import WORKFLOW


def cell(project):
    return project.records()["a"]["provenance"]["settings"]["cell"]


@pytest.mark.parametrize(
    "option", ["--summary", "--lint", "--dag", "--list-changes=params", "--delete-all-output -n"]
)
def test_an_option_that_only_looks_changes_nothing(project, option):
    (project.images / "c.npy").unlink()
    before = project.state()
    assert any((done := project.run("--", *option.split(), cell="12 px")).stdout + done.stderr)
    assert project.state() == before


def test_a_graph_is_all_that_goes_to_standard_output_and_leaves_no_folder(single):
    assert single.run("--", "--rulegraph").stdout.startswith("digraph")
    assert not single.out.exists()


def test_snakemakes_report_changes_nothing_and_says_when_its_tables_are_old(project):
    before = project.state()
    project.run("--", "--report", project.root / "report.zip", cell="12 px")
    assert project.state() == before
    assert b"Tables of an earlier run" in zipfile.ZipFile(project.root / "report.zip").read(
        "report/report.html"
    )


@pytest.mark.parametrize(
    ("option", "reason"),
    [
        ("--touch", "would pass off stages/0001/correction-1.h5"),
        ("--all-temp", "keep=small"),
        ("--shared-fs-usage sources", "storage providers are not supported"),
        ("--default-storage-provider fs --default-storage-prefix x", "providers are not supported"),
        ("stages/0009/peaks-1.h5", "no batch 0009"),
    ],
)
def test_what_cannot_be_done_is_refused_in_one_line(project, option, reason):
    before = project.state()
    said = project.run("--", *option.split(), status=2, cell="12 px").stderr
    assert reason in said and said.count("\n") == 1
    assert project.state() == before


def test_touch_puts_the_dates_of_current_files_in_order(project):
    (project.out / "stages" / "0001" / "peaks-1.h5").touch()
    project.run("--", "--touch")
    assert project.redone() == {}


@pytest.mark.parametrize("option", ["results.jsonl", "--rerun-triggers mtime --no-hooks"])
def test_a_change_is_redone_with_no_metadata_and_dates_that_all_agree(project, option):
    shutil.rmtree(project.out / ".snakemake")
    for path in project.out.rglob("*"):
        os.utime(path, (2e9, 2e9))
    project.snakemake(*option.split(), *project.config(cell="12 px"))
    assert cell(project) == "12 px"


def test_a_run_that_stops_early_does_not_show_the_old_results_as_its_own(project):
    shown = project.run("--", "--omit-from", "subtraction", "--quiet", "all", cell="12 px").stdout
    assert "still an earlier run's" in shown and "Status" not in shown
    assert cell(project) is None


def test_a_forced_rule_is_redone_with_all_that_follows(project):
    redone = project.redone("--", "--forcerun", "stages/0002/correction-2.h5")
    assert redone == {"0002": {"correction-2", "subtraction-2", "analysis"}}


def test_notemp_keeps_the_full_stores_until_they_are_deleted(single):
    single.run("--", "--notemp", keep="small")
    assert {"preprocess.h5", "small.h5"} < {path.name for path in single.out.glob("stages/*/*.h5")}
    single.run("--", "--delete-temp-output", keep="small")
    assert [path.name for path in single.out.glob("stages/*/*.h5")] == ["small.h5"]
    assert single.redone(keep="small") == {}


def test_deleting_all_output_takes_the_pages_too_and_a_run_brings_them_back(single):
    single.run("--", "--forceall", report=True)
    made = set(single.state())
    single.run("--", "--delete-all-output", report=True)
    left = {path.name for path in single.state() if "logs" not in path.parts}
    assert left == {".lisa.lock", "plan.json", "batch.json"}
    single.run(report=True)
    assert set(single.state()) == made


def test_directory_is_where_out_starts_unless_it_is_an_output_folder_itself(single):
    (single.root / "images").symlink_to(single.images)
    config = ["--config", "max_rounds=1", "report=false"]
    single.snakemake("--directory", "work", *config, "inputs=../images", "out=mine")
    single.out = single.root / "work" / "mine"
    assert list(single.records()) == ["a"]
    again = single.snakemake("--directory", single.out, *config, "inputs=../../images")
    assert "Nothing to be done" in again


def test_a_profile_meant_for_other_workflows_is_not_used(single):
    (single.root / "config.yaml").write_text("executor: site-scheduler\njobs: 50\n")
    single.run(env={"SNAKEMAKE_PROFILE": str(single.root)})
    assert list(single.records()) == ["a"]


def test_the_slurm_profile_leaves_status_checks_to_the_plugin():
    profile = yaml.safe_load((WORKFLOW / "profiles" / "slurm" / "config.yaml").read_text())
    assert not [option for option in profile if "status" in option]


def test_a_run_needs_no_home_folder(single, lisa_command):
    (single.root / "file").touch()
    env = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    env["HOME"] = str(single.root / "file" / "home")
    subprocess.run([*lisa_command, *single.arguments(report=True)], env=env, check=True)
    assert json.loads((single.out / "report/batches/0001.json").read_text())["failed"] == {}


@pytest.mark.parametrize("store", ["hdf5", "zarr"])
def test_a_run_goes_on_from_one_whose_clock_was_ahead(single, store):
    single.run(store=store)
    for path in single.root.rglob("*"):
        os.utime(path, (0, path.stat().st_mtime + 3600))
    single.run(store=store, cell="12 px")
    assert cell(single) == "12 px"
    assert "Nothing has changed" in single.run(store=store, cell="12 px").stdout
