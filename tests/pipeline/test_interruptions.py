import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress
from functools import partial

import h5py
import psutil
import pytest

from lisa_stages import LisaError, open_stage
from lisa_stages.io.stores import read_record
from lisa_stages.pipeline import folder

PATIENCE_S = 300


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def start(unrun, lisa_command):
    """Start the run, and return its process as soon as a file matches a pattern."""
    started = []

    def start(pattern, **options):
        command = [*lisa_command, *unrun.arguments()]
        process = psutil.Popen(
            command, start_new_session=True, stderr=subprocess.PIPE, text=True, **options
        )
        started.append(process)
        wait_until(lambda: any(unrun.out.glob(pattern)) or process.poll() is not None)
        assert process.poll() is None, process.stderr.read()
        return process

    yield start
    for process in started:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.stderr.close()
        process.wait()


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_finishes_the_same(project, finished):
    project.run()
    for name in ("results.jsonl", "lattices.csv"):
        assert (project.out / name).read_bytes() == (finished.out / name).read_bytes()
    assert not list(project.out.rglob("*partial*"))


def test_the_same_command_finishes_after_kills_at_any_point(unrun, finished, start):
    planning, writing, between_jobs = "stages/*/batch.json", "stages/*/.*partial", "stages/*/corr*"
    for moment in (planning, writing, between_jobs, "stages/*/records.jsonl"):
        process = start(moment)
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
    assert_finishes_the_same(unrun, finished)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux ends a child with its parent")
def test_killing_only_the_command_leaves_no_process_at_work(unrun, start):
    process = start("stages/*/preprocess.h5")
    children = process.children(recursive=True)
    process.kill()
    wait_until(lambda: all(map(has_ended, children)))
    assert not (unrun.out / "results.jsonl").exists()


def test_ctrl_c_stops_the_run_with_one_line(start):
    process = start("stages/*/preprocess.h5")
    os.killpg(process.pid, signal.SIGINT)
    said = process.communicate()[1]
    assert process.returncode == 2
    assert "interrupted; repeat the command" in said and "Traceback" not in said


def test_kill_stops_a_run_that_a_script_started_in_the_background(unrun, start):
    ignore_ctrl_c = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
    process = start("stages/*/preprocess.h5", preexec_fn=ignore_ctrl_c)
    process.terminate()
    process.communicate()
    assert process.returncode == 2
    assert not (unrun.out / "results.jsonl").exists()


def test_the_same_command_finishes_after_a_full_disk(unrun, finished, lisa):
    def fail_writes_past_50_kb():
        resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))

    said = lisa(*unrun.arguments(), status=2, preexec_fn=fail_writes_past_50_kb).stderr
    assert "the disk is full" in said
    assert not list(unrun.out.glob("stages/*/preprocess.h5"))
    assert_finishes_the_same(unrun, finished)


def test_a_second_run_on_a_folder_in_use_is_refused(project):
    project.add("d", 33)
    before = project.snapshot(project.out / "stages")
    with folder.claim(project.out):
        assert "in use by another run" in project.run(status=2).stderr
        assert "in use by another run" in project.snakemake(*project.config(), status=1)
    assert project.snapshot(project.out / "stages") == before


def test_a_truncated_store_is_made_again(project, finished):
    store = project.out / "stages" / "0002" / "preprocess.h5"
    was = store.stat()
    os.truncate(store, was.st_size // 2)
    os.utime(store, ns=(was.st_atime_ns, was.st_mtime_ns))
    assert_finishes_the_same(project, finished)
    assert store.stat().st_size == was.st_size


def test_a_changed_value_stops_the_run_by_name_and_is_remade_once_deleted(project, finished):
    store = project.out / "stages" / "0002" / "preprocess.h5"
    was, content = store.stat(), bytearray(store.read_bytes())
    with h5py.File(store) as file:
        chunk = file["c/image"].id.get_chunk_info(0)
    content[chunk.byte_offset + chunk.size // 2] ^= 1
    store.write_bytes(content)
    os.utime(store, ns=(was.st_atime_ns, was.st_mtime_ns))
    (store.parent / "peaks-1.h5").unlink()
    assert "stages/0002/preprocess.h5 is damaged" in project.run(status=2).stderr
    store.unlink()
    assert_finishes_the_same(project, finished)


def answers(project):
    files = (*project.out.glob("*.csv"), *project.out.glob("report/**/*.html"))
    return {file: file.read_bytes() for file in (*files, project.out / "results.jsonl")}


def test_old_results_stay_through_a_kill_and_return_with_the_old_setting(unrun, start):
    unrun.run(report=True)
    before = answers(unrun)
    (unrun.images / "c.npy").unlink()
    unrun.settings |= {"report": True, "polarity": "dark"}
    (unrun.out / "logs" / "0001" / "spectrum-1.log").unlink()
    process = start("logs/0001/spectrum-1.log")
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert answers(unrun) == before
    with pytest.raises(LisaError, match="of earlier images, settings or code"):
        open_stage(unrun.out, "a", "analysis")
    with pytest.raises(LisaError, match="no record yet"):
        read_record(unrun.out, "a")
    del unrun.settings["polarity"]
    assert "no longer list: 'c'" in unrun.run().stdout
    old = before[unrun.out / "results.jsonl"].splitlines()
    assert (unrun.out / "results.jsonl").read_bytes().splitlines() == old[:2]


def test_old_results_stay_when_the_job_that_replaces_them_fails(project):
    before = answers(project)
    said = project.run("--", "--allowed-rules", "results", "all", status=2, cell="12 px").stderr
    assert "records.jsonl was made from other images, settings or code" in said
    assert answers(project) == before
    project.run(cell="12 px")
    assert project.records()["a"]["provenance"]["settings"]["cell"] == "12 px"


def test_old_results_stay_when_the_disk_has_no_room_for_the_new(project, lisa):
    before = answers(project)
    (project.images / "c.npy").unlink()
    limit = len(before[project.out / "results.jsonl"]) // 2
    no_room = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (limit, limit))
    assert "the disk is full" in lisa(*project.arguments(), status=2, preexec_fn=no_room).stderr
    assert answers(project) == before
