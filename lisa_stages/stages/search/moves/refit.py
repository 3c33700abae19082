"""Fit crystals again, each with the others taken away."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.tolerances import NEGLIGIBLE

MOST_SWEEPS = 4


def refit(answer: Answer, patterns: Sequence[Pattern]) -> Iterator[Answer]:
    """The answer after each sweep. Ceding ground pays only once the neighbour has grown."""
    for _ in range(MOST_SWEEPS):
        before, answer = answer, answer.refitted(patterns)
        yield answer
        if abs(answer.energy / before.energy - 1) < NEGLIGIBLE:
            return
        patterns = answer.new_since(before)
