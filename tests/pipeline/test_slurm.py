import re
import subprocess

import pytest

pytestmark = pytest.mark.slurm


def test_slurm_takes_one_submission_a_batch_and_gives_a_local_runs_results(unrun, finished):
    assert "choose another output folder" in unrun.run("--profile", "slurm", status=2).stderr
    unrun.out = unrun.root / "out {of} slurm"
    unrun.run("--profile", "slurm")
    assert (unrun.out / "results.jsonl").read_bytes() == (
        finished.out / "results.jsonl"
    ).read_bytes()

    jobs = subprocess.run(["scontrol", "show", "jobs"], capture_output=True, text=True).stdout
    # The two batches, and the tables.
    assert re.findall(r"JobState=(\w+)", jobs) == ["COMPLETED"] * 3
    assert all(int(mb) >= 1000 for mb in re.findall(r"MinMemoryNode=(\d+)M", jobs))
    assert re.findall(r"TimeLimit=(\S+)", jobs)[:2] == ["00:12:00"] * 2
    log = (unrun.out / "logs" / "snakemake.log").read_text()
    assert re.findall(r"^localrule (\w+)", log, re.MULTILINE) == ["all"]
