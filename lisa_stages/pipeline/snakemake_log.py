"""What Snakemake's output says about a run: how far it is, and why it stopped."""

from __future__ import annotations

import re
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import IO

from lisa_stages.io.machine import FULL_DISK, is_full, tells_of_full_disk
from lisa_stages.pipeline.jobs import ERROR_MARK

# How the workflow's own lines start.
WARNING, REFUSAL = "lisa warns: ", "lisa: "

_TAIL_LINES = 60
_TOTAL = re.compile(r"total +(\d+)$")
_PROGRESS = re.compile(r"(\d+) of (\d+) steps")
_JOB_LOG = re.compile(r"\s*log: (.+\.log)(?P<failed> \(check log)?")
_ERROR = re.compile(r"\w*(Error|Exception)\b|.*\berror:")


def beginning(out: Path) -> str:
    """What the workflow says once it has taken charge of a folder."""
    return f"Working in {str(out)!a}"


class SnakemakeLog:
    """Saved only if the run begins, so that a dry run or a refusal leaves the last one's log."""

    def __init__(self, out: Path, path: Path) -> None:
        self.out, self._path = out, path
        self.begun = False
        self.done = self.total = 0  # jobs
        self.latest = ""  # the job that started last
        self.up_to_date = False
        self.printed = ""  # on standard output: the answer to --dry-run, --dag and the like
        self.unsaved: list[str] = []
        self.warnings: list[str] = []
        self._file: IO[bytes] | None = None
        self._failed_logs: list[Path] = []
        self._tail: deque[str] = deque(maxlen=_TAIL_LINES)
        self._interrupted = False

    def read(self, line: str) -> None:
        self.begun |= line.startswith(beginning(self.out))
        self.unsaved.append(line)
        if self.begun:
            with suppress(OSError):  # on a full disk, the jobs' own errors say more
                self._file = self._file or self._path.open("wb", buffering=0)
                self._file.write("".join(self.unsaved).encode())
            self.unsaved.clear()
        self._interpret(line.rstrip())

    def close(self) -> None:
        if self._file:
            self._file.close()

    def _interpret(self, line: str) -> None:
        if line.startswith(WARNING):
            self.warnings.append(line.removeprefix(WARNING))
        elif line.startswith("Nothing to be done"):
            self.up_to_date = True
        elif match := _TOTAL.match(line):
            self.total = int(match[1])
        elif match := _PROGRESS.match(line):
            self.done, self.total = int(match[1]), int(match[2])
        elif match := _JOB_LOG.match(line):
            *_, batch, step = Path(match[1]).with_suffix("").parts
            self.latest = f"batch {int(batch)}: {step}" if batch.isdecimal() else step
            if match["failed"]:
                self._failed_logs.append(self.out / match[1])
        elif line.strip():
            self._tail.append(line.strip())

    def interrupt(self) -> None:
        self._interrupted = True

    def failure(self) -> str:
        """Why the run failed, in one line."""
        for line in self._tail:
            if line.startswith(REFUSAL):
                return line.removeprefix(REFUSAL)
        return f"the run stopped: {self._cause()}" + f" (see {self._path})" * self.begun

    def _cause(self) -> str:
        if self._interrupted:
            return "it was interrupted; repeat the command to go on"
        printed = map(str.strip, self.printed.splitlines()[-_TAIL_LINES:])
        tail = [*self._tail, *filter(None, printed)]
        if tells_of_full_disk("".join(tail)) or is_full(self.out):
            return FULL_DISK
        for path in self._failed_logs:
            with suppress(OSError):
                for line in path.read_text(errors="replace").splitlines():
                    if line.startswith(ERROR_MARK):
                        return line.removeprefix(ERROR_MARK)
        if self._failed_logs:
            return f"the job that logs to {self._failed_logs[0]} failed"
        first = next((at for at, line in enumerate(tail) if _ERROR.match(line)), len(tail) - 1)
        # A bare heading, such as "WorkflowError in file …:", has its message on the next line.
        said = (line for line in tail[first:] if not line.endswith(":"))
        return next(said, "Snakemake was killed")
