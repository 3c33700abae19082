"""The energy of an answer, in shares of the image's variance:

    E = misfit + Σ over patterns of (what it explains without having earned it + its price)

This is the paper's fit plus hK, with a price that depends on what must be described.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from lisa_stages.geometry import parent_lattices
from lisa_stages.stages.fit.sites import DIMMEST, DIMMEST_IF_LOGARITHMIC, sites_of
from lisa_stages.stages.model.comparison import (
    are_alike,
    are_domains,
    are_stacked,
    is_copy,
    lies_in_cell,
)
from lisa_stages.stages.model.frame import SearchedFrame, remembered
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.credit import credit, explained
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.maxima import CERTAIN, LIT

# No specimen is exactly its model, so however low the noise, each thing described has a price:
# a crystal, a copy of another, each further subcell of a superstructure, and a boundary that the
# lattice does not show. They are shares of the root of what all crystals explain.
CRYSTAL_PRICE, COPY_PRICE, SUBCELL_PRICE, DOMAIN_PRICE = 0.007, 0.004, 0.003, 0.02
# Nor is any camera exact, so that root counts as at least this.
LEAST_UNIT = 0.07
# A crystal on less of the frame than this pays in proportion, or a wide field would lose it.
SMALL_SHARE = 0.02


@dataclass(frozen=True)
class Charge:
    """What one pattern adds to the energy."""

    explained: float  # the variance that it takes from the misfit
    credit: float  # the share of that which only a crystal explains
    price: float
    rival: str  # the other explanation that takes most from its credit

    @property
    def total(self) -> float:
        return (1 - self.credit) * self.explained + self.price


def strongest_first(patterns: Sequence[Pattern], frame: SearchedFrame) -> list[Pattern]:
    return sorted(patterns, key=lambda each: -explained(each, frame))


def price_unit(explained: float) -> float:
    return float(np.clip(np.sqrt(explained), LEAST_UNIT, 1))


def charges(near: Mapping[Pattern, list[Pattern]], frame: SearchedFrame) -> dict[Pattern, Charge]:
    """For patterns that come strongest first, since each is described given the stronger ones."""
    unit = price_unit(sum(explained(each, frame) for each in near))
    found: dict[Pattern, Charge] = {}
    for pattern, around in near.items():
        original = next((each for each in found if _repeats(pattern, each, frame)), None)
        stronger = tuple(each for each in around if each in found)
        earned, rival, price = _terms(pattern, stronger, original, frame)
        drawn = explained(pattern, frame)
        if frame.expects(pattern.lattice) and _is_borne_out(pattern):
            # The user's cell needs no describing, and what it has earned counts twice.
            price = COPY_PRICE - max(earned, 0) * drawn / unit
        found[pattern] = Charge(drawn, earned, unit * price, rival)
    return found


@remembered
def _terms(
    pattern: Pattern, around: tuple[Pattern, ...], original: Pattern | None, frame: SearchedFrame
) -> tuple[float, str, float]:
    """The credit, its rival and the price, given the stronger patterns around this one."""
    around = tuple(each for each in around if not lies_in_cell(pattern, each))
    under, share = tuple(each for each in around if pattern.overlap(each)), frame.share_of(pattern)
    earned, rival = credit(pattern, under, frame)
    boundary = DOMAIN_PRICE * any(are_domains(pattern, each) for each in around)
    # Logarithms raise the faint spots between a diffraction pattern's rows as they do dim sites.
    raised = (DIMMEST_IF_LOGARITHMIC / DIMMEST) ** 2 if frame.logarithmic else 1
    further = max(pattern.subcells - (original.subcells if original else 1), 0)
    price = (COPY_PRICE if original else CRYSTAL_PRICE) * min(share / SMALL_SHARE, 1)
    price += raised * SUBCELL_PRICE * further * share + boundary
    return earned, rival, price + (earned > 0 and _own_probe(pattern, under))


@remembered
def _repeats(pattern: Pattern, other: Pattern, frame: SearchedFrame) -> bool:
    """A multiple of one cell can match another by chance, but then has more sites than it."""
    return is_copy(pattern, other) and (
        pattern.subcells == other.subcells
        or len(sites_of(pattern).height) == len(sites_of(other).height)
    )


def _own_probe(pattern: Pattern, under: Sequence[Pattern]) -> float:
    """One probe draws every sheet. Given a width of their own, a few sites can draw any waves."""
    beneath = [e for e in under if are_stacked(pattern, e) and not are_alike(pattern, e)]
    if not beneath:
        return 0
    sites = sites_of(pattern)
    octaves = abs(np.log2(sites.width / sites_of(beneath[0]).width))
    return 2 * CRYSTAL_PRICE * (len(sites.height) - 1) * octaves


def _is_borne_out(pattern: Pattern) -> bool:
    """Whether reflections stand out of the noise that no fraction of the cell would have."""
    evidence = np.maximum(pattern.powers / pattern.variance - LIT, 0)
    for parent in (each for n in (2, 3, 5, 7) for each in parent_lattices(pattern.lattice, n)):
        miss = abs(nearest_reflections(parent, pattern.wave_vectors)[1])
        if evidence @ (miss > abs(pattern.lattice.reciprocal().b1) / 2) < CERTAIN:
            return False
    return True
