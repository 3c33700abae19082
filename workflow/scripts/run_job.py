"""Run one job in the output folder: `run_job.py STEP [BATCH]`, such as `peaks-1 0001`.

Rules call this through `shell:`. Snakemake's `script:` would add its own imports to every job, and
would redo finished work whenever an installation gave this file a new date.
"""

import os
import socket
import sys


def run_here(arguments: list[str]) -> int:
    from pathlib import Path

    # A conda environment holds only the libraries; the package is the one that this came with.
    sys.path.append(next(str(up) for up in Path(__file__).parents if (up / "lisa_stages").is_dir()))
    from lisa_stages.pipeline.jobs import run_job

    return run_job(*arguments)


def run_in_warm_fork(address: str, arguments: list[str]) -> int:
    """Skip the imports: see lisa_stages/pipeline/warm.py."""
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(f"\0{address}")
        socket.send_fds(connection, [" ".join(arguments).encode()], [sys.stdout.fileno()])
        if status := connection.recv(1):
            return status[0]
    print("error: a job was killed, perhaps for want of memory; try fewer --cores")
    return 1


# Libraries fix their thread pools as they are imported, and the warm process has one thread.
warm = os.environ.get("LISA_WARM_SOCKET") if os.environ.get("OMP_NUM_THREADS") == "1" else None
sys.exit(run_in_warm_fork(warm, sys.argv[1:]) if warm else run_here(sys.argv[1:]))
