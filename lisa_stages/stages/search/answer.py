"""A whole answer: its patterns, what they leave of the image, and its energy."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from numpy.typing import NDArray

from lisa_stages.stages.fit.growth import refit
from lisa_stages.stages.model.comparison import are_neighbours
from lisa_stages.stages.model.frame import Frame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual, residual_of
from lisa_stages.stages.search.credit import TELLING_SHARE
from lisa_stages.stages.search.energy import Charge, charges, strongest_first
from lisa_stages.stages.search.rivals.echoes import moire_share
from lisa_stages.stages.signal.polar import amplitudes


@dataclass(frozen=True, eq=False)
class Answer:
    frame: Frame
    residual: Residual
    patterns: tuple[Pattern, ...]
    opacity: float = 0  # of stacked particles, if they were fitted together

    @cached_property
    def charges(self) -> dict[Pattern, Charge]:
        return charges(self.patterns, self.frame)

    @cached_property
    def energy(self) -> float:
        """The misfit, and what the patterns cost, as a share of the image's variance."""
        if self.pruned is self:
            return self.residual.variance + sum(each.total for each in self.charges.values())
        # A pattern that has earned nothing takes nothing from the misfit, and still has its price.
        idle = [each for each in self.charges.values() if each.credit < 0]
        return self.pruned.energy + sum(each.price - each.credit * each.explained for each in idle)

    @cached_property
    def crystals(self) -> list[Pattern]:
        """The patterns that are no moiré, by the share of the image that each explains."""
        ranked = strongest_first(self.patterns, self.frame)
        return [each for each in ranked if moire_share(each, self.others(each)) <= TELLING_SHARE]

    def heights(self, wave_vectors: NDArray) -> NDArray:
        """Of these waves in the residual."""
        return abs(amplitudes(self.residual.pixels, self.frame.grid, wave_vectors))

    def others(self, pattern: Pattern) -> list[Pattern]:
        return [other for other in self.patterns if other is not pattern]

    def exchanged(self, old: Sequence[Pattern], new: Sequence[Pattern] = ()) -> Answer:
        """With the `old` patterns taken out and the `new` put in, but for those with no image."""
        new = [each for each in new if each.shows]
        kept = [each for each in self.patterns if each not in old]
        if self.opacity and len(new) < len(old):  # what is gone hides nothing
            residual = residual_of(self.frame, [*kept, *new], self.opacity)
        else:
            residual = self.residual.exchanged(old, new)
        return replace(self, residual=residual, patterns=(*kept, *new))

    def refitted(self, patterns: Sequence[Pattern]) -> Answer:
        """With each of these fitted again in turn, to what the others leave."""
        answer = self
        for pattern in patterns:
            if pattern in answer.patterns:
                around = [each for each in answer.others(pattern) if are_neighbours(pattern, each)]
                answer = answer.exchanged([pattern], [refit(answer.residual, pattern, around)])
        return answer

    @property
    def pruned(self) -> Answer:
        """Without the patterns that have earned nothing."""
        return self._without_idle or self

    @cached_property
    def _without_idle(self) -> Answer | None:
        idle = [each for each, charge in self.charges.items() if charge.credit < 0]
        return self.exchanged(idle).pruned if idle else None

    def new_since(self, earlier: Answer) -> list[Pattern]:
        return [each for each in self.patterns if each not in earlier.patterns]
