"""How firmly an answer is held: what came close, and what barely earned its place."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

from lisa_stages.geometry import Lattice
from lisa_stages.settings.advice import as_option, lattices_setting, sites_setting
from lisa_stages.stages.account.sources import SATELLITES, SIDE_BANDS
from lisa_stages.stages.account.table import WIDE
from lisa_stages.stages.fit.sites import LEAST_DIP, bright_sites, whole_particles
from lisa_stages.stages.model.comparison import are_stacked, cells_alike, is_copy
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import CLUSTER
from lisa_stages.stages.search.descent import Descent, Refusal, describe
from lisa_stages.stages.search.energy import DOMAIN_PRICE
from lisa_stages.stages.search.moves.cell import WEAK_ORDERING
from lisa_stages.stages.search.spotted import Reading
from lisa_stages.stages.signal.spot_lattices import best_lattice
from lisa_stages.stages.tolerances import ALIKE, FEWEST_CELLS

# Two answers are a close call within this share of what the crystals explain.
CLOSE_CALL = 2 * DOMAIN_PRICE
# A crystal is marginal with less than this credit, or if it earns under so many times its price.
FIRM_CREDIT, FIRM_EARNINGS = 2 / 3, 2
# A refused crystal nearly paid if it explains so many times the rise in the energy.
NEARLY_PAID = 1.5
# Lattices of spots are doubted if they hold less than this share of the spots' heights.
WELL_HELD = 0.7
# A refit moves a lattice by less than this share.
SAME_LATTICE = 0.01
# Sites are clearly two if the cell dips between them by this share of its range.
CLEAR_DIP = 0.08


@dataclass(frozen=True)
class Review:
    doubts: list[str] = field(default_factory=list)
    alternatives: list[dict[str, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def offer(self, reading: str, lattices: Sequence[Lattice], doubt: str = "") -> None:
        """Another answer, and a doubt that ends on its setting, unless that cannot be told."""
        if setting := lattices_setting(lattices):
            self.alternatives.append({"reading": reading, "setting": setting})
            self.doubts.extend([f"{doubt} try {as_option(setting)}"] if doubt else [])


def review(descent: Descent, crystals: list[Pattern]) -> Review:
    """`crystals` are the answer's, in the order in which the record numbers them."""
    answer = descent.answer
    lattices = [each.lattice for each in crystals]
    margin = CLOSE_CALL * sum(answer.charges[each].explained for each in crystals)
    close = [each for each in descent.refusals if each.rise < margin]
    found = Review(list(_marginal(answer, crystals)), notes=_unmet(answer.frame, lattices))
    for each in close:
        if each.move == "Joining" and (numbers := _numbers(each.replaced, lattices))[1:]:
            found.doubts.append(
                f"Crystals {numbers[0]} and {numbers[1]} fit nearly as well as one that is bent. "
                "Compare their outlines with the image, and set lattices to one of them if they "
                "are one."
            )
            break
    found.doubts.extend(_split(answer, crystals, descent.refusals))
    found.doubts.extend(_shared_rows(crystals))
    _lobes(found, crystals, answer.frame)
    for each in descent.refusals if not lattices else ():
        if each.rival == CLUSTER and each.explained > 1 / 2:
            named = describe(each.proposed[0])
            doubt = f"A lattice of {named} draws most of the image, on too few cells to be sure of."
            found.offer(
                f"A crystal of few cells: {named}.", each.proposed[:1], f"{doubt} To fit it,"
            )
            break
    for what, (number, cell) in dict(_other_cells(crystals, close)).items():
        others = [cell if n == number else each for n, each in enumerate(lattices)]
        found.offer(f"{what}: {describe(cell)}.", others)
    if missed := next((each for each in close if _is_near_miss(each, answer, margin)), None):
        named = describe(missed.proposed[0])
        doubt = f"A further lattice of {named} narrowly fails to earn its place. If you expect it,"
        found.offer(f"A further crystal: {named}.", [*lattices, missed.proposed[0]], doubt)
    return found


def _lobes(found: Review, crystals: list[Pattern], frame: SearchedFrame) -> None:
    """A long particle may be atoms that the image does not part, and the reverse."""
    counts = []
    for pattern in crystals:
        sites = bright_sites(pattern, frame.logarithmic)
        told = whole_particles(sites, pattern)
        merged = (
            whole_particles(sites, pattern, e, even_pairs=False) for e in (LEAST_DIP, CLEAR_DIP)
        )
        counts.append([len(each.height) for each in (told, sites, *merged)])
    reported, parted, flat, shallow = np.reshape(counts, (-1, 4)).T
    pairs = "one long particle to a pair"
    for other, what in [(parted, "several atoms each"), (flat, pairs), (shallow, pairs)]:
        if numbers := np.flatnonzero(other != reported).tolist():
            setting = sites_setting([int(other[numbers[0]])])
            alike = bool((other == other[0]).all())
            subject = f"The sites of {_crystals(numbers).lower()} may be {what}"
            found.alternatives.extend([{"reading": f"{subject}.", "setting": setting}] * alike)
            if other is not shallow:
                remedy = f"try {as_option(setting)}" if alike else "set lattices and sites."
                found.doubts.append(f"{subject}, with no dip between them. If so, {remedy}")


def _crystals(numbers: Sequence[int]) -> str:
    return f"Crystal{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers))}"


def review_spots(reading: Reading, frame: SearchedFrame) -> Review:
    lattices, spots = [each.lattice for each in reading.lattices], reading.spots
    found = Review(notes=_unmet(frame, lattices))
    if reading.held < WELL_HELD:
        found.doubts.append(
            f"{len(reading.left)} of the {len(spots.height)} spots lie on no lattice that was "
            "found. If they have one, give them all in lattices."
        )
    if few := [
        n for n, each in enumerate(reading.lattices) if n and len(each.spots) < FEWEST_CELLS
    ]:
        found.doubts.append(
            f"{_crystals(few)}: under {FEWEST_CELLS} spots can lie on a lattice by chance. Compare "
            "the sites with the pattern, and give the true ones in lattices."
        )
    if len(lattices) == 1 and len(reading.left):
        finer = best_lattice(
            spots, np.arange(len(spots.height)), lambda e: e.area < lattices[0].area / np.sqrt(2)
        )
        if finer and np.isin(reading.left, finer.spots).mean() > 1 / 2 and finer.filled > 1 / 2:
            what = f"A finer net, with the faint spots too: {describe(finer.lattice)}."
            found.offer(what, [finer.lattice])
    return found


def _unmet(frame: SearchedFrame, lattices: list[Lattice]) -> list[str]:
    ignored = frame.cell and not any(map(frame.expects, lattices))
    return ["The image does not bear out the given cell, which changed nothing."] * bool(ignored)


def _numbers(some: list[Lattice], lattices: list[Lattice]) -> list[int]:
    """The crystals that these lattices have become, which a later refit may have moved a little."""
    apart = np.array([[_distance(one, each) for each in lattices] for one in some], ndmin=2)
    kept = [int(row.argmin()) for row in apart if row.min(initial=1) < SAME_LATTICE]
    return sorted(set(kept))


def _distance(first: Lattice, second: Lattice) -> float:
    indices = np.array(second.indices(np.array([first.b1, first.b2])))
    return max(abs(indices - np.rint(indices)).max(), abs(first.area / second.area - 1))


def _marginal(answer: Answer, crystals: list[Pattern]) -> Iterator[str]:
    weak: dict[str, list[int]] = {}
    for number, pattern in enumerate(crystals):
        charge = answer.charges[pattern]
        if charge.credit < FIRM_CREDIT:
            weak.setdefault(charge.rival, []).append(number)
        elif charge.credit * charge.explained < FIRM_EARNINGS * charge.price:
            weak.setdefault("the specimen's unevenness", []).append(number)
    for rival, numbers in weak.items():
        yield f"{_crystals(numbers)} may be no more than {rival}. Set crop to the clearest part."


def _split(answer: Answer, crystals: list[Pattern], refusals: list[Refusal]) -> Iterator[str]:
    """Where an echo draws half as much as the crystal, either may be the crystal."""
    echoes = [each for each in refusals if each.rival in (SIDE_BANDS, SATELLITES)]
    numbers = [
        number
        for number, crystal in enumerate(crystals)
        for strong in [answer.charges[crystal].explained / 2]
        if answer.frame.share_of(crystal) > WIDE
        and any(
            e.explained > strong and cells_alike(e.proposed[0], crystal.lattice) for e in echoes
        )
    ]
    if numbers:
        yield (
            f"{_crystals(numbers)}: the reflections are split into peaks of like height, so the "
            "cell may be off by a few percent. Set crop to one domain."
        )


def _shared_rows(crystals: list[Pattern]) -> Iterator[str]:
    """An ordering that a fault or a bend puts out of step is easily taken for a second sheet."""
    for (n, large), (m, small) in permutations(enumerate(crystals), 2):
        if large.lattice.area > 2 * small.lattice.area and are_stacked(large, small):
            indices = np.array(small.lattice.indices(large.lattice.b1))
            if abs(indices - np.rint(indices)).max() < SAME_LATTICE * abs(indices).max():
                yield (
                    f"A vector of crystal {n} is one of crystal {m} too, so they may be one "
                    "crystal with a superstructure. If so, set lattices to its cell."
                )
                return


def _other_cells(
    crystals: list[Pattern], close: list[Refusal]
) -> Iterator[tuple[str, tuple[int, Lattice]]]:
    """Weakest first, each with the number of the crystal whose place it takes."""
    for number, each in list(enumerate(crystals))[::-1]:
        smaller = each.in_basis(np.array([each.subcell.b1, each.subcell.b2]))
        if each.subcells > 1 and smaller.power > (1 - WEAK_ORDERING) * each.power:
            yield "A smaller cell, without the weak ordering", (number, each.subcell)
    lattices = [each.lattice for each in crystals]
    for refusal in close[::-1]:
        if refusal.move == "Enlarging" and refusal.proposed and not refusal.rival:
            for number in _numbers(refusal.replaced[:1], lattices):
                yield "A larger cell, with a weak ordering", (number, refusal.proposed[0])


def _is_near_miss(refusal: Refusal, answer: Answer, margin: float) -> bool:
    """Whether it almost paid its way: as a grain where none was found, or as a crystal of a new
    kind that is strong enough to matter."""
    if refusal.move != "Candidate" or refusal.explained <= NEARLY_PAID * refusal.rise:
        return False
    new, crystals = refusal.patterns[0], answer.crystals
    if any(is_copy(new, each) for each in crystals):
        return refusal.rival != CLUSTER and sum(map(new.overlap, crystals)) < 1 / 2
    # A small crystal that nothing else explains is as strong as it is where it lies.
    strength = refusal.explained if refusal.rival else new.power
    areas = np.array([each.lattice.area for each in crystals]) / new.lattice.area
    return 0 < margin <= strength and bool((abs(np.log(areas)) > ALIKE).all())
