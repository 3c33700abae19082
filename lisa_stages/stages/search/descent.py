"""The one place where anything is accepted: a proposal is kept if it lowers the energy."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer


@dataclass(frozen=True)
class Refusal:
    """A proposal that did not lower the energy."""

    move: str  # the verb
    rise: float  # in the energy
    patterns: list[Pattern]  # the new ones
    replaced: list[Lattice]
    rival: str | None  # what explains a proposed crystal more cheaply, if that is why
    explained: float  # by that crystal

    @property
    def proposed(self) -> list[Lattice]:
        return [each.lattice for each in self.patterns]


@dataclass
class Descent:
    """The best answer visited so far, a line for each move that was tried, and those refused."""

    answer: Answer
    log: list[str] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)
    converged: bool = False  # no further round can find more

    @property
    def main_rival(self) -> str:
        """The explanation that has taken most from the refused crystals, if any."""
        taken: dict[str, float] = defaultdict(float)
        for each in self.refusals:
            taken[each.rival or ""] += each.explained
        return max(taken, key=taken.__getitem__, default="")

    @property
    def strongest_refused(self) -> list[Lattice]:
        """The lattices of the refused proposal that would have drawn most."""
        return max(self.refusals, key=lambda each: each.explained).proposed if self.refusals else []

    def consider(self, move: str, proposals: Iterable[Answer]) -> bool:
        """Go to the best of a move's proposals if it is better than the answer; say whether."""
        before = self.answer

        def rank(proposal: Answer) -> tuple[bool, float]:
            """What is left of one that adds nothing of worth is the answer that it came from."""
            idle = set(proposal.pruned.patterns) == set(before.patterns)
            return idle, (proposal if idle else proposal.pruned).energy

        # One at a time, since each holds a residual.
        if (draft := min(proposals, key=rank, default=None)) is None:
            return False
        idle, best = rank(draft)[0], draft.pruned
        # Storing can tip a crystal into a veto, whose penalty would let any move win.
        if not idle and best.energy < before.pruned.energy:
            self.answer, new = best, best.new_since(before)
            outcome = f"is kept, as {describe_all(new)}" if new else "is kept"
        else:
            self.refusals.append(refusal := _refusal(move, before, draft))
            outcome = "is refused" + (f", as no more than {refusal.rival}" if refusal.rival else "")
        self.log.append(f"{move} {outcome}: energy {before.energy:.4f} → {rank(draft)[1]:.4f}.")
        return self.answer is best


def _refusal(move: str, before: Answer, proposal: Answer) -> Refusal:
    new = proposal.new_since(before)
    charges = [charge for each, charge in proposal.charges.items() if each in new]
    # Strongest first, since what explains that away is the cause of the rest.
    failing = next((each for each in charges if each.credit < 1 / 2), None)
    return Refusal(
        move.split()[0],
        proposal.energy - before.energy,
        new,
        [each.lattice for each in before.new_since(proposal)],
        failing.rival if failing else None,
        (failing or charges[-1]).explained if charges else 0,
    )


def describe(lattice: Lattice) -> str:
    turn = np.degrees(np.angle(lattice.b1)) % 180
    return f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f} px at {turn:.2f}°"


def describe_all(patterns: Iterable[Pattern]) -> str:
    return " and ".join(describe(each.lattice) for each in patterns)
