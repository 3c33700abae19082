"""Refuse a run that would cost finished answers which nobody meant to give up."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from lisa_stages.analysis.record.wording import counted
from lisa_stages.errors import LisaError
from lisa_stages.io import provenance
from lisa_stages.io.samples import Gap
from lisa_stages.io.stores import layout
from lisa_stages.pipeline.batch import Member


def refuse_missing_inputs(out: Path, gaps: list[Gap], members: Mapping[str, Member]) -> None:
    """An input that is still listed but gives nothing may be on a disk that is not mounted."""
    unread = {
        name: Gap(member.file(out), "is missing or cannot be read", "stop listing it")
        for name, member in members.items()
        if member.stamp == provenance.MISSING
    }
    places = {Path(os.path.realpath(gap.path)): gap for gap in (*unread.values(), *gaps)}
    lost: dict[str, Gap] = {}
    for name, origin in _answers(out) if places else ():
        file = Path(os.path.realpath(out / origin["input"]))
        # A stack that cannot be read is listed as one sample, without its frames.
        found = [unread.get(name), unread.get(re.sub(r"_frame\d+$", "", name))]
        found += map(places.get, (*reversed(file.parents), file))
        if (gap := next(filter(None, found), None)) and not _has_moved(out, members, origin, name):
            lost[name] = gap
    if lost:
        name, gap = next(iter(lost.items()))
        others = len(set(lost.values())) - 1
        raise LisaError(
            f"{gap.path} {gap.cause}{f' (and {others} more)' if others else ''}, so this run would "
            f"lose the results of {counted(len(lost), 'sample')}, such as {name!r}; bring it back, "
            f"or to drop them for good, {gap.remedy}"
        )


def refuse_other_images(
    out: Path, before: Collection[Member], members: Mapping[str, Member]
) -> None:
    """Samples may come and go, but wholly other images mean that the wrong folder was named."""
    paths = {member.path for member in members.values()}
    if not before or any(each.name in members or each.path in paths for each in before):
        return
    for name, _ in _answers(out):
        raise LisaError(
            f"{out} holds the results of other images, such as {name!r}, which this run would "
            "remove; choose another output folder, list the old inputs too, or delete the folder"
        )


def _answers(out: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    """The name and provenance of each answer, whether or not it has reached the results."""
    for path in (out / layout.RESULTS, *sorted(out.glob(str(layout.records_path("[0-9]*"))))):
        for record in layout.read_json_lines(path) if path.exists() else ():
            if not record["error"]:
                yield record["sample"], record["provenance"]


def _has_moved(out: Path, members: Mapping[str, Member], origin: dict[str, Any], name: str) -> bool:
    member = members.get(name)
    return member is not None and provenance.checksum(member.file(out)) == origin["sha256"]
