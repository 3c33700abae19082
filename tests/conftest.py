import os
import subprocess
import sys

import pytest


@pytest.fixture(scope="session")
def lisa_command():
    return [sys.executable, "-P", "-m", "lisa_stages"]


@pytest.fixture(scope="session")
def lisa(lisa_command):
    """Run the `lisa` command in a process of its own, and check its exit status."""

    def run(*arguments, status=0, env=None, **options):
        done = subprocess.run(
            [*lisa_command, *map(str, arguments)],
            capture_output=True,
            text=True,
            env=os.environ | (env or {}),
            **options,
        )
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return run
