"""Take one crystal for two stacked ones that are turned by less than the spectrum resolves."""

from __future__ import annotations

from collections.abc import Iterator

from lisa_stages.stages.fit.growth import Seed, grow
from lisa_stages.stages.fit.sites import sites_of
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer


def split(answer: Answer, pattern: Pattern) -> Iterator[Answer]:
    """In a crowded stack the pair shows only once the rest is gone, as sites that others lack."""
    counts = [len(sites_of(each).height) for each in answer.near[pattern] if each.overlap(pattern)]
    if len(counts) > 1 and len(sites_of(pattern).height) > min(counts):
        bare = answer.exchanged([pattern])
        for reading in grow(bare.residual, Seed(pattern.lattice)):
            if len(reading) == 2:
                yield bare.exchanged([], reading).refitted(reading)
