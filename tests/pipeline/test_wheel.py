import os
import subprocess
import sys

import pytest

from lisa_stages.io.stores import read_records
from lisa_stages.pipeline import WORKFLOW

pytestmark = pytest.mark.wheel


def test_the_wheel_runs_its_demo_with_only_the_dependencies_it_declares(tmp_path):
    env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}

    def run(*command, check=True):
        return subprocess.run(
            command, cwd=tmp_path, env=env, check=check, stderr=None if check else subprocess.PIPE
        )

    # By way of the source distribution, which checks that one too.
    run(sys.executable, "-m", "build", "--outdir", "dist", WORKFLOW)
    run(sys.executable, "-m", "venv", "--without-pip", "venv")
    (wheel,) = tmp_path.glob("dist/*.whl")
    run(sys.executable, "-m", "pip", "--python", "venv", "install", "-q", "--no-compile", wheel)

    run("venv/bin/lisa", "demo", "--out", "demo")
    assert {each["status"] for each in read_records(tmp_path / "demo")} == {"ok", "no_lattice"}
    assert (tmp_path / "demo" / "report" / "index.html").stat().st_size
    assert "_workflow/Snakefile" in (tmp_path / "demo" / "logs" / "snakemake.log").read_text()

    on_slurm = run("venv/bin/lisa", "run", "demo", "--out", "b", "--profile", "slurm", check=False)
    assert b"`slurm` extra" in on_slurm.stderr
