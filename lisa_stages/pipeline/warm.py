"""Start local jobs from a process that has already imported the numeric libraries.

Importing them takes a second, as long as a stage takes on twenty images, and a batch has a dozen
working jobs. So `lisa run` keeps one warm process, and a job asks it for a fork of itself to do the
work in. Each job still has a process of its own. With no warm process, a job does the work itself.
"""

from __future__ import annotations

import os
import socket
import sys

# Holds the warm process's socket, in the environment of the jobs that may use it.
ADDRESS = "LISA_WARM_SOCKET"


def run(arguments: list[str]) -> int:
    """Run a job, and return its exit status."""
    # Libraries fix their thread pools on import, and the warm process has one thread.
    if ADDRESS not in os.environ or os.environ.get("OMP_NUM_THREADS") != "1":
        from lisa_stages.pipeline.jobs import run_job

        return run_job(*arguments)
    with socket.socket(socket.AF_UNIX) as connection:
        connection.connect(os.environ[ADDRESS])
        socket.send_fds(connection, [" ".join(arguments).encode()], [sys.stdout.fileno()])
        if status := connection.recv(1):
            return status[0]
    print("error: the job was killed, perhaps for want of memory; try fewer --cores")
    return 1
