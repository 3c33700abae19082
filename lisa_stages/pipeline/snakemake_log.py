"""What Snakemake's output says about a run: how far it is, and why it stopped."""

from __future__ import annotations

import re
import shutil
from collections import deque
from contextlib import suppress
from pathlib import Path

from lisa_stages.pipeline.jobs import ERROR_MARK, FULL_DISK, tells_of_full_disk

_TOTAL = re.compile(r"total +(\d+)$")
_PROGRESS = re.compile(r"(\d+) of (\d+) steps")
_JOB_LOG = re.compile(r"\s*log: (.+\.log)(?P<failed> \(check log)?")
_ERROR = re.compile(r"\w*(Error|Exception)\b|.*\berror:")
# With less room than this, a failure is put down to the disk even if no log could say so.
_FULL_BYTES = 2**22


class SnakemakeLog:
    def __init__(self, out: Path) -> None:
        self.out = out
        self.done = self.total = 0  # jobs
        self.latest = ""  # the job that started last
        self.up_to_date = False
        self._failed_logs: list[Path] = []
        self._tail: deque[str] = deque(maxlen=60)
        self._interrupted = False

    def read(self, line: str) -> None:
        if line.startswith("Nothing to be done"):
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

    def cause(self) -> str:
        """Why the run failed, in one line."""
        if self._interrupted:
            return "it was interrupted; repeat the command to go on"
        tail = list(self._tail)
        if shutil.disk_usage(self.out).free < _FULL_BYTES or tells_of_full_disk("".join(tail)):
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
