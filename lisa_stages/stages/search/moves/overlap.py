"""Draw a stack as particles that may hide one another, in place of harmonics that add."""

from __future__ import annotations

from collections.abc import Iterator

from lisa_stages.stages.fit.overlap import fit_together
from lisa_stages.stages.model.comparison import are_stacked
from lisa_stages.stages.model.residual import residual_of
from lisa_stages.stages.search.answer import Answer


def overlap(answer: Answer) -> Iterator[Answer]:
    crystals = answer.crystals
    if not all(any(are_stacked(one, e) for e in answer.near[one]) for one in crystals):
        return
    if not crystals or not (fitted := fit_together(answer.frame.image, answer.residual, crystals)):
        return
    patterns, opacity = fitted
    shown = tuple(each for each in patterns if each.shows)
    residual = residual_of(answer.frame, shown, opacity)
    yield (drawn := Answer(answer.frame, residual, shown, opacity))
    # Fitted as particles, a false crystal fades away or falls onto a true one.
    for old, new in zip(crystals[::-1], patterns[::-1], strict=True):
        if new.shows and (charge := drawn.charges[new]).total > charge.explained:
            without = answer.exchanged([old])
            yield from overlap(without.refitted(without.patterns))
            break
