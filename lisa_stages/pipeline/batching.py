"""Which sample goes in which batch."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from itertools import accumulate, groupby
from operator import attrgetter

from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.fingerprints import stages_unchanged
from lisa_stages.settings import RunSettings

# Work is counted in images of this many pixels; smaller ones cost about as much.
_UNIT_PIXELS = 512**2
# About a minute of work: enough to dwarf the start-up of a batch's jobs, and little to redo.
_UNITS_A_BATCH = 100
# Snakemake takes a third of a second to plan a batch, so past this many they grow, up to tenfold.
_MANY_BATCHES, _MOST_UNITS = 100, 1000
# A sample that is tried again goes alone, where it holds up no other, unless a fault struck many.
_MOST_ALONE = 10
# Aligning a movie's frame costs this share of analysing it.
_FRAME_SHARE = 0.3


def assign(
    members: Mapping[str, Member],
    earlier: Sequence[Batch],
    run: RunSettings,
    cores: int,
    first_number: int,
) -> list[Batch]:
    """No sample joins an earlier batch: those that are new, or have left one, get new batches."""
    waiting, batches = dict(members), []
    for batch in earlier:
        staying, left = _those_that_stay(batch, waiting)
        if staying:
            batches.append(Batch(batch.name, run.store, staying, left))
        for member in staying:
            del waiting[member.name]
    again = [member for member in waiting.values() if member.crashes]
    groups = _by_generation(again, 1 if len(again) <= _MOST_ALONE else run.batch_size, cores)
    groups += _by_generation(
        [it for it in waiting.values() if not it.crashes], run.batch_size, cores
    )
    new = [Batch(f"{n:04}", run.store, group) for n, group in enumerate(groups, first_number)]
    return batches + new


def _those_that_stay(batch: Batch, now: Mapping[str, Member]) -> tuple[list[Member], list[Member]]:
    """The members that have changed least, and those that leave so as not to redo them."""
    unchanged = {
        it.name: stages_unchanged(it, now[it.name]) for it in batch.members if it.name in now
    }
    most = max(unchanged.values(), default=0)
    staying = [now[name] for name, count in unchanged.items() if count == most]
    staying = [member for member in staying if member.generation == staying[0].generation]
    leaving = [member for member in batch.members if unchanged.get(member.name) != most]
    return staying, [*batch.left, *leaving] if most else []


def _by_generation(members: Sequence[Member], size: int | None, cores: int) -> list[list[Member]]:
    """A follower waits for its template's batch, so the two are never in one."""
    generation = attrgetter("generation")
    generations = groupby(sorted(members, key=generation), generation)
    return [group for _, alike in generations for group in split(list(alike), size, cores)]


def split(members: Sequence[Member], size: int | None, cores: int) -> list[list[Member]]:
    """Batches of `size`, or else of equal work and as many as keep the cores busy."""
    if size or not members:
        size = size or 1
        return [list(members[start : start + size]) for start in range(0, len(members), size)]
    costs = [max(it.pixels * max(it.frames * _FRAME_SHARE, 1) / _UNIT_PIXELS, 1) for it in members]
    total = sum(costs)
    fewest = max(
        min(math.ceil(total / _UNITS_A_BATCH), _MANY_BATCHES), math.ceil(total / _MOST_UNITS)
    )
    # Snakemake spends about one unit a batch, on one core, so past √total more batches are slower.
    count = max(fewest, min(cores * math.ceil(fewest / cores), math.isqrt(int(total))))
    middles = (end - cost / 2 for end, cost in zip(accumulate(costs), costs, strict=True))
    places = zip((int(middle * count / total) for middle in middles), members, strict=True)
    return [[member for _, member in run] for _, run in groupby(places, lambda pair: pair[0])]
