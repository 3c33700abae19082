"""The crystals found so far, the residual that they leave, and a log of how they got there."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.growth import refit
from lisa_stages.stages.model.kinship import are_neighbours
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.model.verdict import objection


@dataclass
class Mixture:
    residual: Residual
    patterns: list[Pattern]
    log: list[str] = field(default_factory=list)

    def copy(self) -> Mixture:
        return Mixture(self.residual.copy(), list(self.patterns), list(self.log))

    def others(self, pattern: Pattern) -> list[Pattern]:
        return [other for other in self.patterns if other is not pattern]

    def exchange(self, old: list[Pattern], new: list[Pattern]) -> None:
        if old or new:
            self.residual.exchange(old, new)
            self.patterns = [each for each in self.patterns if each not in old] + new

    def drop(self, pattern: Pattern, reason: str) -> None:
        self.exchange([pattern], [])
        self.note_drop(pattern, reason)

    def note_drop(self, pattern: Pattern, reason: str) -> None:
        self.log.append(f"{describe(pattern.lattice)} is dropped: {reason}.")

    def refit(self, patterns: list[Pattern]) -> None:
        """Fit each in turn with the others taken away. One that does not hold up is dropped."""
        for pattern in list(patterns):
            neighbours = [each for each in self.others(pattern) if are_neighbours(pattern, each)]
            new = refit(self.residual, pattern, neighbours)
            if reason := objection(new):
                self.drop(pattern, reason)
            else:
                self.exchange([pattern], [new])


def describe(lattice: Lattice) -> str:
    turn = np.degrees(np.angle(lattice.b1)) % 180
    return f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f} px at {turn:.2f}°"
