"""A whole answer: its patterns, what they leave of the image, and its energy."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

from numpy.typing import NDArray

from lisa_stages.stages.account.sources import Waves, moire
from lisa_stages.stages.fit.growth import refit
from lisa_stages.stages.model.comparison import (
    are_neighbours,
    are_stacked,
    lies_in_cell,
    near_one_another,
)
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual, residual_of
from lisa_stages.stages.search.credit import MOST_CLAIMED
from lisa_stages.stages.search.energy import Charge, charges, strongest_first
from lisa_stages.stages.signal.polar import amplitudes

# An array is told by its members, once this share of them have crystals of their own.
RESOLVED_MEMBERS = 0.25


class Answer:
    def __init__(
        self,
        frame: SearchedFrame,
        residual: Residual,
        patterns: Sequence[Pattern],
        opacity: float = 0,
    ) -> None:
        """`opacity` is that of stacked particles, if they were fitted together."""
        self.frame, self.patterns, self.opacity = frame, tuple(patterns), opacity
        self._residual, self._drawn = residual, self.patterns

    @property
    def residual(self) -> Residual:
        """It is drawn when first asked for, which spares that for a pattern that is vetoed."""
        drawn, wanted = set(self._drawn), set(self.patterns)
        if self.opacity and len(wanted) < len(drawn):  # what is gone hides nothing
            self._residual = residual_of(self.frame, self.patterns, self.opacity)
        elif drawn != wanted:
            old = [each for each in self._drawn if each not in wanted]
            new = [each for each in self.patterns if each not in drawn]
            self._residual = self._residual.exchanged(old, new)
        self._drawn = self.patterns
        return self._residual

    @cached_property
    def near(self) -> dict[Pattern, list[Pattern]]:
        """Strongest first, each pattern with those that may overlap or touch it."""
        return near_one_another(strongest_first(self.patterns, self.frame))

    @cached_property
    def charges(self) -> dict[Pattern, Charge]:
        return charges(self.near, self.frame)

    @cached_property
    def energy(self) -> float:
        """The misfit, and what the patterns cost, as a share of the image's variance."""
        if self.pruned is self:
            return self.residual.variance + sum(each.total for each in self.charges.values())
        # A pattern that is vetoed takes nothing from the misfit, and still has its price.
        idle = [each for each in self.charges.values() if each.credit < 0]
        return self.pruned.energy + sum(each.price - each.credit * each.explained for each in idle)

    @cached_property
    def crystals(self) -> list[Pattern]:
        """The patterns that are no moiré or array of others, strongest first."""
        return [
            each
            for each, near in self.near.items()
            if not (_is_moire(each, near) or _is_array(each, near))
        ]

    def heights(self, wave_vectors: NDArray) -> NDArray:
        """Of these waves in the residual."""
        return abs(amplitudes(self.residual.pixels, self.frame.grid, wave_vectors))

    def others(self, pattern: Pattern) -> list[Pattern]:
        return [other for other in self.patterns if other is not pattern]

    def exchanged(self, old: Sequence[Pattern], new: Sequence[Pattern] = ()) -> Answer:
        """With the `old` patterns taken out and the `new` put in, but for those with no image."""
        kept = [each for each in self.patterns if each not in old]
        answer = Answer(
            self.frame, self._residual, kept + [e for e in new if e.shows], self.opacity
        )
        answer._drawn = self._drawn
        return answer

    def refitted(self, patterns: Sequence[Pattern], kinks: bool = False) -> Answer:
        """With each of these fitted again in turn, to what the others leave."""
        answer = self
        for pattern in patterns:
            if pattern in answer.patterns:
                around = [each for each in answer.others(pattern) if are_neighbours(pattern, each)]
                answer = answer.exchanged(
                    [pattern], [refit(answer.residual, pattern, around, kinks)]
                )
        return answer

    @property
    def pruned(self) -> Answer:
        """Without the patterns that are vetoed."""
        return self._without_idle or self

    @cached_property
    def _without_idle(self) -> Answer | None:
        idle = [each for each, charge in self.charges.items() if charge.credit < 0]
        return self.exchanged(idle).pruned if idle else None

    def new_since(self, earlier: Answer) -> list[Pattern]:
        known = set(earlier.patterns)
        return [each for each in self.patterns if each not in known]


def _is_array(pattern: Pattern, near: list[Pattern]) -> bool:
    members = sum(lies_in_cell(each, pattern) for each in near)
    return members > RESOLVED_MEMBERS * pattern.area / pattern.lattice.area


def _is_moire(pattern: Pattern, near: list[Pattern]) -> bool:
    sheets = [e for e in near if 2 * e.lattice.area < pattern.lattice.area]
    sheets = [each for each in sheets if are_stacked(pattern, each)]
    if len(sheets) < 2:
        return False
    lit = moire(Waves.of_pattern(pattern), sheets)
    return bool(lit @ pattern.powers > MOST_CLAIMED * pattern.powers.sum())
