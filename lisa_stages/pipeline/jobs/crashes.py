"""Carry a batch past a sample that ends its process, as a crash or a kill does.

A job notes the sample that it is on, in a file that only such an end leaves behind. The job's next
start, be it here or as a cluster's retry, reads the note.
"""

from __future__ import annotations

import json
import os
import select
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io import whole_files
from lisa_stages.io.stores import layout
from lisa_stages.pipeline.batch import Member

_KILLED = "a job was killed, perhaps for want of memory; try fewer --cores"
# Once may be another's doing, and a cluster's second try has more memory and time.
_TRIES = 2
_GIVEN_UP = (
    "it ended its job twice, by a crash or for want of memory or time; repeat the command to try "
    "it again, with fewer cores or a `crop`"
)


def note_path(batch: str) -> Path:
    return layout.BATCHES / batch / "crashes.jsonl"


def retry_path(batch: str) -> Path:
    """Lists the samples that the machine failed, for the next run to try again."""
    return layout.BATCHES / batch / "retries.jsonl"


def supervised(batch: str, step: str, work: Callable[[], int]) -> int:
    """Work in a child process, and in another whenever a sample ends it. Give its exit status."""
    note = note_path(batch)
    while True:
        whole_files.remove_unfinished(note.parent, step)
        before = _read(note)
        status = _in_child(work)
        if status >= 0:
            _restore(note, before)
            return status
        print(f"  ended: {signal.strsignal(-status)}", flush=True)
        if _read(note) == before:
            raise LisaError(_KILLED)


def in_turn(batch: str, members: Iterable[Member], failed: dict[str, str]) -> Iterator[Member]:
    """Each member, noted while it is worked on. Those that were given up go in `failed` instead."""
    ended = _names(note_path(batch))
    for member in members:
        print(member.name, flush=True)
        if ended.count(member.name) >= _TRIES:
            fail(batch, member, failed, _GIVEN_UP, retry=True)
            continue
        with note_path(batch).open("ab", buffering=0) as note:
            end = note.tell()
            note.write(json.dumps(member.name).encode() + b"\n")
            yield member
            note.truncate(end)


def fail(batch: str, member: Member, failed: dict[str, str], cause: str, retry: bool) -> None:
    failed[member.name] = cause
    print(f"  failed: {cause}", flush=True)
    if retry:
        with retry_path(batch).open("a") as note:
            print(json.dumps(member.name), file=note)


def to_retry(out: Path, batch: str) -> set[str]:
    """The samples that the last run failed for the machine's sake, or was about to give up."""
    ended = _names(out / note_path(batch))
    return {*_names(out / retry_path(batch)), *(it for it in ended if ended.count(it) >= _TRIES)}


def end_with(*lifelines: int) -> None:
    """End this process once any of these files closes, so that a kill leaves no stray writer."""

    def wait() -> None:
        select.select(lifelines, [], [])
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _in_child(work: Callable[[], int]) -> int:
    """The status is negative if a signal ended the child."""
    lifeline, held = os.pipe()
    if (child := os.fork()) == 0:
        status = 1
        try:
            os.close(held)
            end_with(lifeline)
            status = work()
            sys.stdout.flush()
        finally:
            os._exit(status)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    os.close(lifeline)
    os.close(held)
    return status


def _names(note: Path) -> list[str]:
    """A full disk may have cut the last line short."""
    return [json.loads(line) for line in _read(note).split(b"\n")[:-1]]


def _read(note: Path) -> bytes:
    return note.read_bytes() if note.exists() else b""


def _restore(note: Path, content: bytes) -> None:
    """An error that stops a job in an orderly way, such as a full disk, is no sample's fault."""
    if content:
        os.truncate(note, len(content))
    else:
        note.unlink(missing_ok=True)
