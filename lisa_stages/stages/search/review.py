"""How firmly the energy holds an answer: what came close, and what barely earned its place."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lisa_stages.geometry import Lattice
from lisa_stages.settings.rough_cell import cell_setting
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.descent import Descent, Refusal, describe
from lisa_stages.stages.search.energy import DOMAIN_PRICE
from lisa_stages.stages.tolerances import ALIKE, MINOR

# Two answers are a close call within this share of what the crystals explain.
CLOSE_CALL = 2 * DOMAIN_PRICE


@dataclass(frozen=True)
class Review:
    doubts: list[str]
    alternatives: list[dict[str, str | None]]
    notes: list[str]


def review(descent: Descent) -> Review:
    answer = descent.answer
    margin = CLOSE_CALL * sum(answer.charges[each].explained for each in answer.crystals)
    close = [each for each in descent.refusals if each.rise < margin]
    doubts, cells = list(_marginal(answer)), dict(_other_cells(answer, close))
    if len(answer.crystals) > 1 and any(each.move == "Joining" for each in close):
        doubts.append(
            "Two of the crystals fit nearly as well as one that is bent. Compare their outlines "
            "with the image, and set crop to a part with less drift if they are one."
        )
    alternatives: list[dict[str, str | None]] = [
        {"reading": f"{what}: {describe(each)}.", "setting": _setting(each)}
        for what, each in cells.items()
        if not answer.frame.expects(each)
    ]
    if missed := next((each for each in close if _is_near_miss(each, answer, margin)), None):
        lattice = missed.proposed[0]
        # The setting lowers a price. It cannot make up for a better explanation.
        setting = None if missed.rival else _setting(lattice)
        remedy = f"If you expect it, set {setting}" if setting else "Set crop to where it shows"
        alternatives.append(
            {"reading": f"A further crystal: {describe(lattice)}.", "setting": setting}
        )
        doubts.append(
            f"A further lattice of {describe(lattice)} narrowly fails to earn its place. {remedy}."
        )
    frame = answer.frame
    taken = any(frame.expects(each.lattice) for each in answer.crystals)
    ignored = frame.cell and not taken
    notes = ["The image does not bear out the given cell, which changed nothing."]
    return Review(doubts, alternatives, notes if ignored else [])


def _marginal(answer: Answer) -> Iterator[str]:
    """The crystals that owe a third to a rival, or earn less than twice their price."""
    weak: dict[str, list[str]] = {}
    for number, pattern in enumerate(answer.crystals):
        charge = answer.charges[pattern]
        if charge.credit < 2 / 3 or charge.credit * charge.explained < 2 * charge.price:
            rival = charge.rival if charge.credit < 2 / 3 else "the specimen's unevenness"
            weak.setdefault(rival, []).append(str(number))
    for rival, numbers in weak.items():
        subject = f"Crystal{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
        yield f"{subject} may be no more than {rival}. Set crop to the clearest part."


def _other_cells(answer: Answer, close: list[Refusal]) -> Iterator[tuple[str, Lattice]]:
    for each in answer.crystals[::-1]:
        subcell = each.subcell
        smaller = each.in_basis(np.array([subcell.b1, subcell.b2]))
        if subcell.area < each.lattice.area / 1.5 and smaller.power > (1 - MINOR) * each.power:
            yield "A smaller cell, without the weak ordering", subcell
    for refusal in close[::-1]:
        if refusal.move == "Enlarging" and refusal.proposed and not refusal.rival:
            yield "A larger cell, with a weak ordering", refusal.proposed[0]


def _is_near_miss(refusal: Refusal, answer: Answer, margin: float) -> bool:
    """Whether it is a crystal of a new kind, strong enough to matter, that almost paid its way."""
    if (
        refusal.move != "Candidate"
        or refusal.explained < max(margin, 1.5 * refusal.rise)
        or not margin
    ):
        return False
    area = refusal.proposed[0].area
    return all(abs(np.log(area / each.lattice.area)) > ALIKE for each in answer.crystals)


def _setting(lattice: Lattice) -> str:
    return cell_setting(abs(lattice.b1), abs(lattice.b2))
