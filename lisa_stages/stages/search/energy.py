"""The energy of an answer, in shares of the image's variance:

    E = misfit + Σ over patterns of (what it explains without having earned it + its price)

This is the paper's fit plus hK, with a price that depends on what must be described.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import parent_lattices
from lisa_stages.stages.fit.reflections import KEPT_HARMONIC
from lisa_stages.stages.fit.sites import DIMMEST, DIMMEST_IF_LOGARITHMIC, particle_share, sites_of
from lisa_stages.stages.model.comparison import are_alike, are_domains, are_stacked
from lisa_stages.stages.model.frame import Frame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search import explanations
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.vectors import cross

# The log-likelihood that noise gives some lattice by luck, among all that could be tried.
LUCK = 25.0
# No specimen is exactly its model, so however low the noise, a crystal must explain this share of
# what the strongest one does. A copy of another's motif takes less to describe; each site adds.
CRYSTAL_PRICE, COPY_PRICE, SUBCELL_PRICE, DOMAIN_PRICE = 0.007, 0.004, 0.003, 0.02
# Nor is any camera exact: prices are never taken from less than this share of the image.
LEAST_UNIT = 0.07
# Uneven fringes put up to this share of their power outside a fan about their wave vector, of
# this half-angle (as a sine).
FRINGES, FAN = 0.03, 0.45
# What a crystal shares with other explanations by chance, and what no true crystal does.
CHANCE_SHARE, TELLING_SHARE = 0.25, 0.55
# The least that counts as a crystal: a cell's side in pixels, cells in all, and nodes across,
# to which the fields blur a mere line. Its displacement is at most the last share of its size.
SMALLEST_CELL, FEWEST_CELLS, THINNEST, MOST_BENT = 3.0, 9, 3.9, 0.06
NOISE = "noise"


@dataclass(frozen=True)
class Charge:
    """What one pattern adds to the energy."""

    explained: float  # the variance that it takes from the misfit
    credit: float  # the share of that which only a crystal explains
    price: float
    rival: str  # the other explanation that takes most from its credit
    is_moire: bool = False

    @property
    def total(self) -> float:
        return (1 - self.credit) * self.explained + self.price


def charges(patterns: Sequence[Pattern], frame: Frame) -> dict[Pattern, Charge]:
    """Strongest first, for each pattern is described given the stronger ones."""
    ranked = sorted(patterns, key=lambda each: -_explained(each, frame))
    unit = float(np.clip(np.sqrt(sum(_explained(each, frame) for each in ranked)), LEAST_UNIT, 1))
    return {
        pattern: _charge(pattern, ranked[:rank], ranked[rank + 1 :], frame, unit)
        for rank, pattern in enumerate(ranked)
    }


def _charge(
    pattern: Pattern, stronger: list[Pattern], weaker: list[Pattern], frame: Frame, unit: float
) -> Charge:
    under = tuple(each for each in stronger if pattern.overlap(each))
    credit, rival = _credit(pattern, under, frame)
    copied = any(explanations.is_copy(pattern, each) for each in stronger)
    price = COPY_PRICE if copied else CRYSTAL_PRICE
    # Logarithms raise the faint spots between a diffraction pattern's rows as they do dim sites.
    raised = (DIMMEST_IF_LOGARITHMIC / DIMMEST) ** 2 if frame.logarithmic else 1
    subcells = 1 if copied else round(pattern.lattice.area / pattern.subcell.area)
    price += raised * SUBCELL_PRICE * (subcells - 1) * frame.share(pattern.region, pattern.nodes)
    beneath = [e for e in under if are_stacked(pattern, e) and not are_alike(pattern, e)]
    if beneath and credit > 0:
        # One probe draws every sheet. Given a width of their own, a few sites can draw any waves.
        sites = sites_of(pattern)
        octaves = abs(np.log2(sites.width / sites_of(beneath[0]).width))
        price += CRYSTAL_PRICE * (len(sites.height) - 1) * 2 * octaves
    if any(are_domains(pattern, each) for each in stronger):
        price += DOMAIN_PRICE
    if frame.expects(pattern.lattice) and _is_borne_out(pattern):
        # The user's cell needs no describing, and what it has earned counts twice.
        price = COPY_PRICE - max(credit, 0) * _explained(pattern, frame) / unit
    is_moire = explanations.moire_share(pattern, stronger + weaker) > TELLING_SHARE
    return Charge(_explained(pattern, frame), credit, unit * price, rival, is_moire)


@lru_cache(maxsize=256)
def _explained(pattern: Pattern, frame: Frame) -> float:
    return pattern.power * frame.share(pattern.amplitude**2, pattern.nodes)


@lru_cache(maxsize=256)
def _credit(pattern: Pattern, under: tuple[Pattern, ...], frame: Frame) -> tuple[float, str]:
    """The share of a pattern that nothing cheaper explains, and its closest rival."""
    if not _is_crystal_shaped(pattern, frame):
        return -1, "a cluster or a line of particles"
    shares, ratio = pattern.powers / pattern.powers.sum(), pattern.powers / pattern.variance
    claims = explanations.claims(pattern, under, frame)
    own = 1 - np.max(list(claims.values()), axis=0)
    claimed = {name: float(shares @ claim) for name, claim in claims.items()}
    second_hand = 1 - shares @ own
    if second_hand > TELLING_SHARE:
        return -1, max(claimed, key=claimed.__getitem__)
    evidence = max(_off_row(pattern, own * np.maximum(ratio - KEPT_HARMONIC, 0)), 1e-9)
    # A plain crystal on its own may look like anything. Chance peaks, the aliased harmonics of
    # sharp fringes and what one crystal leaves of another do not add up to particles.
    covered = min(sum(pattern.overlap(e) for e in under if not explanations.is_copy(pattern, e)), 1)
    across = _off_row(pattern, shares)
    if covered > 1 / 2:  # any two hums of the electronics span a lattice
        across = min(across, 3 * np.sort(np.bincount(pattern.rows, shares))[:-2].sum())
    plain = evidence > 8 * LUCK and across > 10 * FRINGES and not covered
    hopeless = across < FRINGES or (evidence < LUCK and _smallness(pattern, frame) > 1)
    particles = 1 if plain or hopeless else max(particle_share(pattern), 0)
    claimed["fringes on another crystal, not particles"] = covered * (1 - particles)
    second_hand += (1 - second_hand) * covered * (1 - particles)

    doubt = 1 + 3 * min(_excess(particles, 0.6, 0.3), 1)
    chance = shares @ np.minimum(1.5 * KEPT_HARMONIC / ratio, 1)
    debits = {
        "a smaller cell and stray peaks": float(shares @ explanations.strays(pattern)),
        NOISE: min(max(LUCK * doubt / evidence, chance), _smallness(pattern, frame)),
        "one set of fringes": _excess(across / doubt**1.5, 2 * FRINGES, FRINGES),
        max(claimed, key=claimed.__getitem__): _excess(second_hand, CHANCE_SHARE, TELLING_SHARE),
    }
    return max(1 - sum(debits.values()), -1), max(debits, key=debits.__getitem__)


def _is_borne_out(pattern: Pattern) -> bool:
    """Whether reflections stand out of the noise that no fraction of the cell would have."""
    evidence = np.maximum(pattern.powers / pattern.variance - KEPT_HARMONIC, 0)
    for parent in (each for n in (2, 3, 5, 7) for each in parent_lattices(pattern.lattice, n)):
        miss = abs(nearest_reflections(parent, pattern.wave_vectors)[1])
        if evidence @ (miss > abs(pattern.lattice.reciprocal().b1) / 2) < LUCK:
            return False
    return True


def _smallness(pattern: Pattern, frame: Frame) -> float:
    """A frame of a few cells leaves too little to measure noise on, but a crystal fills it."""
    return _excess(_explained(pattern, frame), 1, TELLING_SHARE)


def _excess(value: float, none: float, whole: float) -> float:
    """Rises from 0 at `none` through 1 at `whole`."""
    return max((value - none) / (whole - none), 0)


def _off_row(pattern: Pattern, values: NDArray) -> float:
    """The sum over reflections, without the direction that adds most: one alone is fringes."""
    heading = pattern.wave_vectors / abs(pattern.wave_vectors)
    strongest = heading[np.argsort(-values)[: explanations.MIXING], None]
    return float(values.sum() - ((abs(cross(strongest, heading)) < FAN) @ values).max())


def _is_crystal_shaped(pattern: Pattern, frame: Frame) -> bool:
    nodes = np.indices(pattern.nodes.shape).reshape(2, -1)
    spread = np.cov(nodes, aweights=pattern.amplitude.ravel() ** 2, bias=True)
    thickness = np.sqrt(12 * np.linalg.eigvalsh(spread)[0] + 1)  # of an even strip of that spread
    return bool(
        abs(pattern.lattice.b1) >= SMALLEST_CELL
        and frame.share(pattern.region, pattern.nodes) * frame.area
        >= FEWEST_CELLS * pattern.lattice.area
        and thickness >= THINNEST
        and pattern.displacement()[pattern.region].std() <= MOST_BENT * np.sqrt(pattern.area)
    )
