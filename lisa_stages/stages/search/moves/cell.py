"""Change a crystal's cell for a multiple or a fraction of it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice, parent_lattices, sub_lattices
from lisa_stages.stages.fit.growth import Seed, fit_image, grow, refit
from lisa_stages.stages.model.comparison import WHOLLY, are_alike, are_domains, are_stacked, sides
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.straightening import peaks_within
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import explained
from lisa_stages.stages.search.energy import SUBCELL_PRICE
from lisa_stages.stages.search.moves.overlap import overlap
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.maxima import RESOLUTION
from lisa_stages.stages.signal.vectors import dot
from lisa_stages.stages.tolerances import FEWEST_CELLS, NEGLIGIBLE, OTHER_GRAIN

# Up to √13 × √13. Larger cells are reached in several steps, or as candidates of their own.
LARGEST_MULTIPLE = 13
# An ordering is weak, and may not be worth its cell, below this share of its crystal's power.
WEAK_ORDERING = 0.15
# The frame's peaks show the ordering of a crystal on at least this share of it.
SHOWN_SHARE = 0.1
# An ordering leaves a domain of its own if it misses this share of its crystal.
UNORDERED_SHARE = 0.1
# A finer net catches more peaks by chance. So beyond this multiple it must catch them more exactly,
# by the second power of the multiple; and near ties go to the smaller cell, by the third.
COARSE_MULTIPLE, TIGHTENING, SMALLER_FIRST = 3, 1.3, 0.1


def order(answer: Answer, pattern: Pattern, waves: NDArray) -> Iterator[Answer]:
    """A new crystal on a multiple of its cell, in the region that it has.

    A long cell's coarse fields would run on across a fault, which only the subcell's have shown.
    A crystal that fills the frame is doubled at most, since other sheets may yet be found on it.
    """
    if is_domain := SHOWN_SHARE < pattern.area / answer.frame.area < WHOLLY:
        found = peaks_within(answer.residual, pattern)
        waves, powers = found.wave_vector, found.power
    else:
        powers = answer.heights(waves) ** 2
    unit, most = explained(pattern, answer.frame), LARGEST_MULTIPLE if is_domain else 2
    if multiple := _best_multiple(pattern, waves, 2 * powers, unit, most):
        yield (ordered := _in_place(answer, pattern, multiple))
        # What lies beyond the fault has spent its peaks, and must be claimed before a refit.
        for beyond in grow(ordered.residual, Seed(pattern.lattice))[0] if is_domain else []:
            if beyond.shows and are_domains(beyond, pattern):
                yield _in_place(ordered.exchanged([], [beyond]), beyond, multiple)


def _in_place(answer: Answer, pattern: Pattern, multiple: Lattice) -> Answer:
    bare = answer.exchanged([pattern])
    larger = pattern.on_multiple(np.array([multiple.b1, multiple.b2]))
    return bare.exchanged([], [fit_image(bare.residual, larger)])


def enlarge(answer: Answer, pattern: Pattern, waves: NDArray) -> Iterator[Answer]:
    """The multiple of the cell that indexes most of these peaks, and of the crystals on it."""
    stacked = [each for each in answer.others(pattern) if are_stacked(pattern, each)]
    shares = [each.powers * each.area / answer.frame.area for each in stacked]
    powers = 2 * np.concatenate([answer.heights(waves) ** 2, *shares])
    all_waves = np.concatenate([waves, *(each.wave_vectors for each in stacked)])
    unit = explained(pattern, answer.frame)
    multiple = _best_multiple(pattern, all_waves, powers, unit, LARGEST_MULTIPLE)
    # A crystal that stays keeps its reflections, however many of them a multiple catches.
    if multiple and stacked and not any(_holds(multiple, each) for each in stacked):
        multiple = _best_multiple(pattern, waves, powers[: len(waves)], unit, LARGEST_MULTIPLE)
    if multiple:
        yield from on_multiple(answer, pattern, multiple)
    # An ordering too faint for peaks of its own may show in another sheet, or beyond a fault.
    for other in answer.others(pattern):
        index = round(other.lattice.area / pattern.lattice.area)
        for each in sub_lattices(pattern.lattice, index) if 1 < index <= LARGEST_MULTIPLE else []:
            if abs(sides(each) / sides(other.lattice) - 1).max() < OTHER_GRAIN / 2:
                for proposal in on_multiple(answer, pattern, each):
                    yield from overlap(proposal) if answer.opacity else [proposal]


def modulate(answer: Answer, pattern: Pattern, wave: Lattice) -> Iterator[Answer]:
    """The crystal on the cell of a commensurate wave that is too long for `enlarge` to seek."""
    exact = np.array(pattern.lattice.indices(np.array([wave.b1, wave.b2])))
    whole = np.rint(exact)
    cells = round(abs(np.linalg.det(whole)))
    if cells > LARGEST_MULTIPLE and abs(exact - whole).max() < NEGLIGIBLE:
        basis = whole.T @ np.array([pattern.lattice.b1, pattern.lattice.b2])
        yield from on_multiple(answer, pattern, Lattice(*basis))


def on_multiple(answer: Answer, pattern: Pattern, lattice: Lattice) -> Iterator[Answer]:
    """The crystal on a sub-lattice, in place of those on it whose reflections that holds."""
    basis, others = np.array([lattice.b1, lattice.b2]), answer.others(pattern)
    stacked = [each for each in others if are_stacked(pattern, each)]
    larger = pattern.on_multiple(basis)
    bare = answer.exchanged([pattern, *(e for e in stacked if _holds(larger.lattice, e))])
    # The domains on both sides of a fault have one cell.
    if domains := [
        each for each in others if are_domains(pattern, each) and are_alike(pattern, each)
    ]:
        whole = bare
        for old, new in [(pattern, larger), *((each, each.on_multiple(basis)) for each in domains)]:
            whole = whole.exchanged([old] if old in whole.patterns else [])
            whole = whole.exchanged([], [refit(whole.residual, new, [])])
        yield whole.refitted(whole.new_since(bare))
    readings = [[refit(bare.residual, larger, [])], *grow(bare.residual, Seed(larger.lattice))]
    yield (whole := min((bare.exchanged([], each) for each in readings), key=lambda e: e.energy))
    # Order, or its phase, may hold in only a part of the crystal.
    for new in whole.new_since(bare):
        rest = pattern.points[~new.covers(pattern.points)]
        if len(rest) > UNORDERED_SHARE * len(pattern.points):
            centre = rest[abs(rest - rest.mean()).argmin()]
            seed = Seed(larger.lattice, centre, rest.std())
            yield from (whole.exchanged([], each) for each in grow(whole.residual, seed))


def reduce(answer: Answer, pattern: Pattern) -> Iterator[Answer]:
    """The fraction of the cell that loses least: a peak of noise can suggest too large a one."""
    parents = [each for index in (2, 3) for each in parent_lattices(pattern.lattice, index)]
    for each in [*parents, pattern.subcell] if pattern.subcells > 3 else parents:
        yield from on_fraction(answer, pattern, each, least=1 - WEAK_ORDERING)


def on_fraction(
    answer: Answer, pattern: Pattern, lattice: Lattice, least: float = 0
) -> Iterator[Answer]:
    """The crystal on a parent lattice, if that keeps at `least` this share of its power."""
    smaller = pattern.in_basis(np.array([lattice.b1, lattice.b2]))
    if smaller.power > least * pattern.power and smaller.shows:
        # At a coincidence of two sheets, the first to be fitted takes reflections of the second.
        miss = abs(nearest_reflections(lattice, pattern.wave_vectors)[1])
        beyond = miss > abs(pattern.lattice.reciprocal().b1) / 2
        lost = replace(pattern, harmonics=pattern.harmonics * beyond)
        heirs = [
            e for e in answer.others(pattern) if are_stacked(pattern, e) and _holds(e.lattice, lost)
        ]
        yield answer.exchanged([pattern], [smaller]).refitted([*heirs, smaller])


def _best_multiple(
    pattern: Pattern, waves: NDArray, powers: NDArray, unit: float, most: int
) -> Lattice | None:
    """The sub-lattice whose new reflections gather most power, less the price of its sites."""
    multiples, indices = _multiples()
    bases = multiples @ np.array([pattern.lattice.b1, pattern.lattice.b2])
    reach = RESOLUTION / 2 / np.sqrt(pattern.area)
    new = abs(nearest_reflections(pattern.lattice, waves)[1]) > 2 * reach
    waves, powers = waves[new], powers[new]
    exact = dot(bases[..., None], waves)
    first, second = np.moveaxis(exact - np.rint(exact), 1, 0)
    miss = abs(first * bases[:, 1:] - second * bases[:, :1]) / (
        indices[:, None] * pattern.lattice.area
    )
    allowed = reach * np.minimum(COARSE_MULTIPLE / indices[:, None], 1) ** TIGHTENING
    caught = np.exp(-((miss / allowed) ** 4) / 2) * powers
    gain = caught.sum(axis=1) - caught.max(axis=1, initial=0)  # one peak alone is fringes
    price = SUBCELL_PRICE * pattern.lattice.area / pattern.subcell.area * (indices - 1) * unit
    price[indices > min(most, pattern.area / pattern.lattice.area / FEWEST_CELLS / 2)] = np.inf
    gain = gain / indices**SMALLER_FIRST - price / 2
    return Lattice(*bases[gain.argmax()]) if gain.max() > 0 else None


@cache
def _multiples() -> tuple[NDArray, NDArray]:
    """Every sub-lattice's basis in terms of its parent's, and its index."""
    lattices = [e for n in range(2, LARGEST_MULTIPLE + 1) for e in sub_lattices(Lattice(1, 1j), n)]
    bases = np.array([[each.b1, each.b2] for each in lattices])
    return np.stack([bases.real, bases.imag], axis=-1), np.array([each.area for each in lattices])


def _holds(lattice: Lattice, other: Pattern) -> bool:
    """Whether most of the other's power lies on the lattice's reflections."""
    miss = abs(nearest_reflections(lattice, other.wave_vectors)[1])
    return bool(other.powers @ (miss * np.sqrt(other.area) < RESOLUTION) > other.powers.sum() / 2)
