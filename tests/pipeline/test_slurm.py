import re
import shutil
import subprocess

import pytest

from lisa_stages.pipeline import WORKFLOW

pytestmark = pytest.mark.slurm

# The test's cluster has no accounting database, and ends its jobs within seconds.
STATUS = ("--slurm-status-command", "squeue", "--slurm-init-seconds-before-status-checks", "5")


def submissions(since=0):
    jobs = subprocess.run(["scontrol", "show", "jobs"], capture_output=True, text=True).stdout
    return "".join(jobs.split("JobId=")[1 + since :])


def test_slurm_takes_one_submission_a_batch_and_gives_a_local_runs_results(unrun, finished):
    assert "choose another output folder" in unrun.run("--profile", "slurm", status=2).stderr
    unrun.out = unrun.root / "out {of} slurm"
    unrun.run("--profile", "slurm", "--", *STATUS)
    assert (unrun.out / "results.jsonl").read_bytes() == (
        finished.out / "results.jsonl"
    ).read_bytes()

    jobs = submissions()
    # The two batches, and the tables.
    assert re.findall(r"JobState=(\w+)", jobs) == ["COMPLETED"] * 3
    assert all(int(mb) >= 1000 for mb in re.findall(r"MinMemoryNode=(\d+)M", jobs))
    assert re.findall(r"TimeLimit=(\S+)", jobs)[:2] == ["00:12:00"] * 2
    log = (unrun.out / "logs" / "snakemake.log").read_text()
    assert re.findall(r"^localrule (\w+)", log, re.MULTILINE) == ["all"]


def test_plain_snakemake_redoes_a_changed_setting_and_keeps_small_in_one_jobs_memory(single):
    single.out = single.root / "elsewhere" / "out"
    single.run()
    shutil.rmtree(single.out / ".snakemake")
    earlier = submissions().count("JobState=")
    config = single.config(out="out", cell="12 px", keep="small", report=True)
    profile = WORKFLOW / "profiles" / "slurm"
    single.snakemake("--profile", profile, "--directory", "elsewhere", *STATUS, *config)

    assert single.records()["a"]["provenance"]["settings"]["cell"] == "12 px"
    assert [path.name for path in single.out.glob("stages/*/*.h5")] == ["small.h5"]
    memory = re.findall(r"MinMemoryNode=(\d+)M", submissions(since=earlier))
    assert [int(mb) // 1000 for mb in memory] == [1, 1]
