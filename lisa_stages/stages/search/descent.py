"""The one place where anything is accepted: a proposal is kept if it lowers the energy."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer


@dataclass
class Descent:
    """The best answer visited so far, and a line for each move that was tried."""

    answer: Answer
    log: list[str] = field(default_factory=list)

    def consider(self, move: str, proposals: Iterable[Answer]) -> bool:
        """Go to the best of a move's proposals if it is better than the answer; say whether."""
        before = self.answer
        drafts = {each.pruned(): each for each in proposals}
        if not drafts:
            return False
        # What is left of a proposal that adds nothing of worth is the answer that it came from.
        changed = [each for each in drafts if set(each.patterns) != set(before.patterns)]
        best = min(changed or drafts.values(), key=lambda each: each.energy)
        kept, new = bool(changed) and best.energy < before.energy, best.new_since(before)
        if kept:
            self.answer = best
            outcome = f"is kept, as {describe_all(new)}" if new else "is kept"
        else:
            outcome, draft = "is refused", drafts.get(best, best)
            new = draft.new_since(before)
            weakest = min(
                (draft.charges[each] for each in new), key=lambda c: c.credit, default=None
            )
            if weakest and weakest.credit < 1 / 2:
                outcome += f", as no more than {weakest.rival}"
        self.log.append(f"{move} {outcome}: energy {before.energy:.4f} → {best.energy:.4f}.")
        return kept


def describe(lattice: Lattice) -> str:
    turn = np.degrees(np.angle(lattice.b1)) % 180
    return f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f} px at {turn:.2f}°"


def describe_all(patterns: Iterable[Pattern]) -> str:
    return " and ".join(describe(each.lattice) for each in patterns)
