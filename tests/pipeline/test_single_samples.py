"""What happens to one sample costs the others of its batch nothing."""

import numpy as np
import pytest
import xarray as xr

from lisa_stages import LisaError, open_stage
from lisa_stages.io.stores import read_record


def worked_on(project, *extra, **options):
    """Run, and return the samples that each rule took up, by the logs of its jobs."""
    before = project.snapshot(project.out / "logs")
    project.run(*extra, **options)
    samples = {}
    for path, state in project.snapshot(project.out / "logs").items():
        if path.match("[0-9]*/*.log") and before.get(path) != state:
            names = set(state[1].decode().splitlines()) & set(project.records())
            samples.setdefault(path.stem.partition("-")[0], set()).update(names)
    return samples


def everyone_in(work):
    return set().union(*work.values())


def spacing(record):
    return record["crystals"][0]["a_px"]


@pytest.mark.parametrize("keep", ["all", "small"])
def test_a_changed_image_is_the_only_one_redone_and_is_stored_once(project, finished, keep):
    project.run(keep=keep, report=True)
    before = project.stored()
    project.add("b", 25, spacing=16)
    assert everyone_in(worked_on(project, keep=keep, report=True)) == {"b"}
    records = project.records()
    assert list(records) == ["a", "b", "c"] and records["a"] == finished.records()["a"]
    assert spacing(records["b"]) == pytest.approx(16, abs=0.05)
    assert records["b"]["provenance"] == read_record(project.out, "b")["provenance"]
    assert project.stored() == before
    assert len(list(project.out.glob("report/samples/*.html"))) == 3
    assert "Nothing has changed" in project.run(keep=keep, report=True).stdout


@pytest.mark.filterwarnings("ignore:Object at .snakemake_timestamp")
@pytest.mark.parametrize("store", ["hdf5", "zarr"])
def test_a_removed_image_leaves_its_batchs_stores_and_no_sample_is_redone(project, store):
    project.run(store=store)
    before = open_stage(project.out, "a", "analysis")
    (project.images / "b.npy").unlink()
    assert worked_on(project, store=store) == {}
    assert list(project.records()) == ["a", "c"]
    xr.testing.assert_identical(open_stage(project.out, "a", "analysis"), before)
    with pytest.raises(LisaError, match="has no sample 'b'"):
        open_stage(project.out, "b", "analysis")
    options = {"consolidated": False} if store == "zarr" else {}
    groups = xr.open_groups(before.encoding["source"], **options)
    assert set(groups) == {"/", "/a"}
    for group in groups.values():
        group.close()
    assert '"b"' not in (project.out / "stages" / "0001" / "records.jsonl").read_text()
    assert "Nothing has changed" in project.run(store=store).stdout


def test_a_batch_that_is_redone_passes_by_the_sample_that_has_left_it(project, finished):
    (project.images / "b.npy").rename(project.root / "b.npy")
    assert everyone_in(worked_on(project, cell="12 px", keep="small", report=True)) == {"a", "c"}
    (project.root / "b.npy").rename(project.images / "b.npy")
    project.run()
    assert project.records() == finished.records()
    assert project.stored() == finished.stored()


def test_a_rows_setting_redoes_that_sample(project, finished):
    sheet = project.root / "sheet.csv"
    sheet.write_text(f"path,max_rounds,gamma\n{project.IMAGES}/a.npy,1,\n{project.IMAGES}/b.npy,,5")
    assert everyone_in(worked_on(project, "--samples", sheet)) == {"a"}
    assert project.records()["a"]["rounds"] == 1 < finished.records()["a"]["rounds"]


def test_a_setting_of_the_other_method_redoes_only_the_tables(project, finished):
    project.run(report=True)
    assert worked_on(project, report=True, gamma=5, particle_sigma=2) == {}
    expected = finished.records()["a"]
    expected["provenance"]["settings"] |= {"gamma": 5, "particle_sigma": 2}
    assert project.records()["a"] == expected
    assert read_record(project.out, "a")["provenance"] == expected["provenance"]
    assert "gamma" not in (project.out / "report" / "samples" / "a.html").read_text("utf-8")


def test_a_strain_reference_redoes_only_the_pages(single):
    single.run(report=True)
    assert worked_on(single, report=True, strain_reference="crystal 0") == {"pages": {"a"}}
    page = (single.out / "report" / "samples" / "a.html").read_text("utf-8")
    assert "strain_reference=crystal 0" in page


def test_another_cap_redoes_no_round_below_it(project):
    redone = project.redone(max_rounds=3)["0001"]
    assert {step for step in redone if not step.endswith("-3")} == {"subtraction-2", "analysis"}


# Ends the process at the image that is 96 px wide, as often as the file `ends` has lines left.
ENDING = """
import os, pathlib, signal
_whole = correction

def correction(preprocessed, *inputs):
    ends = pathlib.Path(__file__).parents[2] / "ends"
    if preprocessed.attrs["input_width"] == 96 and (lines := ends.read_text().splitlines()):
        ends.write_text("\\n".join(lines[1:]))
        exec(lines[0])
    return _whole(preprocessed, *inputs)
"""
SEGFAULT, KILL = (f"os.kill(os.getpid(), signal.{name})" for name in ("SIGSEGV", "SIGKILL"))
# As a cluster's limits do, this takes the job's own process too.
KILL_JOB = f"os.kill(os.getppid(), signal.SIGKILL); {KILL}"


@pytest.fixture
def fragile(empty_project):
    """A batch of three, and code that is to end its process at the middle one."""
    project = empty_project
    for name in "abc":
        scene = project.add(name, 10)
    np.save(project.images / "b.npy", scene.image[:, :96])
    project.settings |= {"batch_size": 3, "max_rounds": 1}
    project.code = project.copy_code("fragile", "correction", ENDING)
    return project


def run_with_ends(project, ends, *extra, **options):
    (project.code / "ends").write_text("\n".join(ends))
    return worked_on(project, *extra, env={"PYTHONPATH": str(project.code)}, **options)


def statuses(project):
    return [record["status"] for record in project.records().values()]


@pytest.mark.parametrize(
    ("end", "options"),
    [(SEGFAULT, []), (KILL, ["--profile", "default"]), (KILL_JOB, ["--", "--retries", "2"])],
    ids=["segfault", "kill", "whole job"],
)
def test_an_image_that_ends_its_job_fails_alone_and_gets_another_try(fragile, end, options):
    run_with_ends(fragile, [end] * 9, *options, status=1, report=True)
    assert statuses(fragile) == ["ok", "failed", "ok"]
    assert "ended its job twice" in fragile.records()["b"]["error"]
    assert not list(fragile.out.rglob("*partial"))
    assert everyone_in(run_with_ends(fragile, [], report=True)) == {"b"}
    assert statuses(fragile) == ["ok"] * 3
    assert run_with_ends(fragile, [], report=True) == {}


def test_one_kill_costs_no_sample_its_answer(fragile):
    run_with_ends(fragile, [KILL])
    assert statuses(fragile) == ["ok"] * 3
    assert "ended: Killed" in (fragile.out / "logs" / "0001" / "correction-1.log").read_text()


def test_a_sample_that_the_machine_fails_is_tried_by_each_run_until_the_fault_is_its_own(fragile):
    run_with_ends(fragile, ["raise MemoryError"], status=1)
    assert "out of memory" in fragile.records()["b"]["error"]
    assert everyone_in(run_with_ends(fragile, ["raise ValueError"], status=1)) == {"b"}
    assert run_with_ends(fragile, [], status=1) == {}
