"""Start local jobs from a process that has already imported the numeric libraries.

Importing them takes a second, as long as a stage takes on twenty images, and a batch has a dozen
working jobs. So `lisa run` keeps one warm process, and a job asks it for a fork of itself to do the
work in. Each job still has a process of its own. With no warm process, a job does the work itself.
"""

from __future__ import annotations

import csv
import gc
import os
import select
import socket
import struct
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path

from lisa_stages.common.startup import prepare_for_arrays
from lisa_stages.io import provenance
from lisa_stages.io.stores import layout
from lisa_stages.loop import STAGES, stage_module
from lisa_stages.pipeline.jobs import run_job
from lisa_stages.pipeline.jobs.crashes import end_with

# Gives workflow/scripts/run_job.py the warm process's socket.
ADDRESS = "LISA_WARM_SOCKET"

_THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
_STDIN = 0  # closes when `lisa run` ends, however it ends


@contextmanager
def warm_process(out: Path, store: str, method: str) -> Iterator[dict[str, str]]:
    """Keep a warm process for the block, and give the environment that leads jobs to it."""
    if sys.platform != "linux":  # elsewhere, system libraries may not survive a fork
        yield {}
        return
    modules = [stage_module(method, stage) for stage in STAGES]
    modules += [f"lisa_stages.io.stores.{store}"]
    modules += [f"lisa_stages.pipeline.jobs.{kind}" for kind in ("stages", "answers")]
    # Neither the socket nor the file of the forks' figures has a path that a kill could leave.
    address = f"lisa-{os.urandom(8).hex()}"
    with tempfile.TemporaryFile("a+") as usage:
        server = _start(out, address, usage.fileno(), modules)
        try:
            yield {ADDRESS: address}
        finally:
            server.communicate()
            usage.seek(0)
            with suppress(OSError, ValueError):  # the disk was full
                _correct_benchmarks(out, usage)


def _start(out: Path, address: str, usage: int, modules: list[str]) -> subprocess.Popen[bytes]:
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(f"\0{address}")
        listener.listen(socket.SOMAXCONN)
        return subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(listener.fileno()), str(usage), *modules],
            cwd=out,
            env=os.environ | dict.fromkeys(_THREAD_LIMITS, "1"),
            stdin=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=[listener.fileno(), usage],
        )


def _serve(listener: socket.socket, usage: int, modules: list[str]) -> None:
    gc.disable()
    with suppress(Exception):  # the job that needs a broken module will log the reason
        prepare_for_arrays()
        for module in modules:
            import_module(module)
        provenance.versions()
        import_module("lisa_stages.common.compiled").start_numba()
    # Collecting garbage in a fork would copy every page that the imports filled.
    gc.freeze()
    gc.enable()
    while _STDIN not in select.select([listener.fileno(), _STDIN], [], [])[0]:
        connection, _ = listener.accept()
        if _is_ours(connection) and os.fork() == 0:
            try:
                _work(connection, usage)
            finally:
                os._exit(0)
        connection.close()
        _reap(os.WNOHANG)
    _reap(0)


def _is_ours(connection: socket.socket) -> bool:
    """A socket with no file has no permissions either, so other users could connect."""
    peer = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, struct.calcsize("iII"))
    return struct.unpack("iII", peer)[1] == os.geteuid()


def _work(connection: socket.socket, usage: int) -> None:
    import resource  # Windows has none, and must get as far as being told to use WSL

    request, (log, out), _, _ = socket.recv_fds(connection, 1024, 2)
    os.fchdir(out)
    for stream in (sys.stdout, sys.stderr):
        os.dup2(log, stream.fileno())
    end_with(connection.fileno(), _STDIN)  # the job and the run
    key, *job = request.decode().split()
    status = run_job(key, *job)
    used = [resource.getrusage(who) for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)]
    figures = f"{max(each.ru_maxrss for each in used) / 1024:.2f} {sum(os.times()[:4]):.2f}"
    with suppress(OSError):
        sys.stdout.flush()
        os.write(usage, f"{layout.benchmark_path(*job)} {figures}\n".encode())
    connection.send(bytes([status]))


def _reap(options: int) -> None:
    with suppress(ChildProcessError):
        while os.waitpid(-1, options)[0]:
            pass


def _correct_benchmarks(out: Path, usage: Iterable[str]) -> None:
    """Snakemake measured the job that waited; put in the figures of the fork that worked."""
    for name, megabytes, seconds in map(str.split, usage):
        if (path := out / name).exists():
            (row,) = csv.DictReader(path.read_text().splitlines()[:2], delimiter="\t")
            row |= dict.fromkeys(("max_vms", "max_uss", "max_pss", "io_in", "io_out"), "NA")
            row |= {"mean_load": "NA", "max_rss": megabytes, "cpu_time": seconds}
            path.write_text("".join("\t".join(line) + "\n" for line in (row, row.values())))


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]), sys.argv[3:])
    os._exit(0)  # unloading the libraries would keep `lisa run` waiting
