import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

from lisa_stages.pipeline import folder
from lisa_stages.pipeline.launch import WORKFLOW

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

    def start(pattern):
        command = [*lisa_command, *unrun.arguments()]
        process = psutil.Popen(command, start_new_session=True, stderr=subprocess.PIPE, text=True)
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
    snakemake = [sys.executable, "-m", "snakemake", "-s", WORKFLOW / "Snakefile", "--cores", "1"]
    (project.root / "images").symlink_to(project.images)
    with folder.claim(project.out):
        assert "in use by another run" in project.run(status=2).stderr
        plain = subprocess.run(
            [*snakemake, "--directory", project.out, "--config", "inputs=../images"],
            capture_output=True,
            text=True,
        )
    assert plain.returncode and "in use by another run" in plain.stderr
    assert project.snapshot(project.out / "stages") == before


def test_a_truncated_store_stops_the_run_by_name_and_is_remade_once_deleted(project, finished):
    store = project.out / "stages" / "0002" / "preprocess.h5"
    was = store.stat()
    os.truncate(store, was.st_size // 2)
    os.utime(store, ns=(was.st_atime_ns, was.st_mtime_ns))
    (store.parent / "analysis.h5").unlink()
    assert "stages/0002/preprocess.h5 is damaged" in project.run(status=2).stderr
    store.unlink()
    assert_finishes_the_same(project, finished)
