"""Planning what a sample depends on besides its image: its mask's file and its template."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io import provenance
from lisa_stages.pipeline.batch import Member
from lisa_stages.pipeline.fingerprints import answer_key
from lisa_stages.settings import suggestion


def with_masks(
    members: Mapping[str, Member], before: Mapping[str, Member], out: Path
) -> dict[str, Member]:
    """Each mask's path from the output folder, and its checksum, which is kept while it holds."""
    stamp, checksum = cache(provenance.stamp), cache(provenance.checksum)
    planned = dict(members)
    for name, member in members.items():
        if not member.settings["mask"]:
            continue
        given = Path(member.settings["mask"]).expanduser().absolute()
        path, earlier = given.parent.resolve() / given.name, before.get(name, member)
        settings = member.settings | {"mask": Path(os.path.relpath(path, out)).as_posix()}
        if (
            stamp(path) == provenance.MISSING
            and earlier.mask
            and earlier.settings["mask"] == settings["mask"]
        ):
            raise LisaError(
                f"{given} is missing or cannot be read, so this run would lose the results of "
                f"{name!r}; bring that mask back, or stop naming it"
            )
        content = earlier.mask if earlier.mask_stamp == stamp(path) else checksum(path) or ""
        planned[name] = replace(member, settings=settings, mask=content, mask_stamp=stamp(path))
    return planned


def with_templates(members: Mapping[str, Member]) -> dict[str, Member]:
    """Each follower with a fingerprint of all that makes its template's answer."""
    planned: dict[str, Member] = {}
    keys = cache(lambda name: answer_key(planned[name]))
    for name in members:
        for each in reversed(_lineage(name, members, planned)):
            member, like = members[each], members[each].settings["like"]
            if like == each:  # so that one value can serve a whole run or column
                member = replace(member, settings=member.settings | {"like": None})
            elif like:
                generation = planned[like].generation + 1
                member = replace(member, template=keys(like), generation=generation)
            planned[each] = member
    return {name: planned[name] for name in members}


def _lineage(name: str, members: Mapping[str, Member], known: Mapping[str, Member]) -> list[str]:
    """A sample, its template, and so on up to one that is known or follows no other."""
    line: list[str] = []
    while name not in known:
        if name in line:
            circle = " follows ".join(map(repr, [*line[line.index(name) :], name]))
            raise LisaError(f"like goes in a circle: {circle}; leave it empty for one of them")
        line.append(name)
        like = members[name].settings["like"]
        if not like or like == name:
            break
        if not isinstance(like, str):
            raise LisaError("in a run, like is the name of one of its samples; give that")
        if like not in members:
            names = list(members)
            frames = [each for each in names if each.startswith(f"{like}_frame")]
            remedy = suggestion(like, frames[:1] or names)
            raise LisaError(
                f"{name!r} is to be like {like!r}, which is no sample of this run; "
                + (remedy if len(remedy) < 200 else f"give a name such as {names[0]!r}")
            )
        name = like
    return line
