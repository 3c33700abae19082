"""Drop a crystal, and let those that lie near it, in the frame and the spectrum, take over."""

from __future__ import annotations

from collections.abc import Iterator

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.tolerances import BESIDE


def drop(answer: Answer, pattern: Pattern) -> Iterator[Answer]:
    shares = {each: _might_draw(each, pattern) for each in answer.near[pattern]}
    heirs = [each for each, share in shares.items() if share > 1 / 5]
    # Heirs side by side add up. Each sheet of a crowded stack lies near some of it by chance.
    depth = max(sum(pattern.overlap(each) for each in heirs), 1)
    inherited = sum(shares[each] for each in heirs) > depth / 2
    charge = answer.charges[pattern]
    if inherited or charge.total > charge.explained / 2:
        yield (without := answer.exchanged([pattern]))
        if inherited:
            yield without.refitted(heirs)


def _might_draw(heir: Pattern, pattern: Pattern) -> float:
    """The share of the pattern that lies on the heir, and close to its reflections."""
    if not (overlap := pattern.overlap(heir)) or heir.lattice.area < pattern.lattice.area / 1.5:
        return 0
    miss = abs(nearest_reflections(heir.lattice, pattern.wave_vectors)[1])
    near = miss < BESIDE * abs(heir.lattice.reciprocal().b1)
    return overlap * float(pattern.powers @ near / pattern.powers.sum())
