"""Run one job: `run_job.py OUT KEY STEP [BATCH]`, such as `results 8f0c93aa1f0c93aa peaks-1 0001`.

Rules call this through `shell:`. Snakemake's `script:` would add its own imports to every job, and
would redo finished work whenever an installation gave this file a new date.
"""

import os
import socket
import sys


def run_here(arguments: list[str]) -> int:
    from importlib.machinery import PathFinder
    from importlib.util import module_from_spec
    from pathlib import Path

    # The keys are of the package that this came with, whichever is installed. Only the package is
    # taken from there, so that a conda environment keeps its own libraries.
    home = next(up for up in Path(__file__).parents if (up / "lisa_stages").is_dir())
    spec = PathFinder.find_spec("lisa_stages", [str(home)])
    sys.modules[spec.name] = module_from_spec(spec)
    spec.loader.exec_module(sys.modules[spec.name])
    from lisa_stages.pipeline.jobs import run_job

    return run_job(*arguments)


def run_in_warm_fork(address: str, arguments: list[str]) -> int:
    """Skip the imports: see lisa_stages/pipeline/warm.py."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(f"\0{address}")
        log_and_folder = [sys.stdout.fileno(), os.open(".", os.O_RDONLY)]
        socket.send_fds(connection, [" ".join(arguments).encode()], log_and_folder)
        if status := connection.recv(1):
            return status[0]
    print("error: a job was killed, perhaps for want of memory; try fewer --cores")
    return 1


os.chdir(sys.argv[1])
# Libraries fix their thread pools as they are imported, and the warm process has one thread.
warm = os.environ.get("LISA_WARM_SOCKET") if os.environ.get("OMP_NUM_THREADS") == "1" else None
sys.exit(run_in_warm_fork(warm, sys.argv[2:]) if warm else run_here(sys.argv[2:]))
