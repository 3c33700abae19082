"""What crystals leave in an image besides their own reflections.

Layers do not add exactly and no fit is perfect, so each crystal has side bands, and stacked
crystals have sum and difference peaks. Any two such peaks span a lattice that is not there.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.sites import PARTICLES, find_sites, particle_share
from lisa_stages.stages.signal.indexing import nearest_reflections

# Echoes reach this share of a crystal's height at any wave vector...
ECHO_ANYWHERE = 0.08
# ...and this share beside its reflections and at their sums and differences with another's.
ECHO_AT_MIXES = 0.45
# Side bands lie within this share of the shortest wave vector.
SIDE_BAND = 0.2
# One probe draws every layer, so blobs this much wider than the particles under them are a moiré.
MOIRE_WIDER = 2.0
# Crystals are beneath a pattern if each covers the first share of it, and together the second.
EACH_COVERS, ALL_COVER = 0.15, 0.4
# Rivals have this share of a pattern's power among their side bands: each, and together.
EACH_SHARES, ALL_SHARE = 0.2, 0.7
# A shifted copy holds a crystal's reflection to this share of a peak's width, up to this order.
COPY_MISS, COPY_ORDER = 0.3, 2
# So many of a crystal's reflections are strong enough to mix.
_MIXING = 9


def beneath(pattern: Pattern, others: list[Pattern]) -> list[Pattern]:
    """The crystals whose echoes the pattern might be. A moiré has none."""
    cover = {other: pattern.overlap(other) for other in others}
    under = [each for each in others if cover[each] > EACH_COVERS and not is_moire(each, pattern)]
    return under if sum(cover[each] for each in under) > ALL_COVER else []


def echoes(pattern: Pattern, under: list[Pattern]) -> NDArray[np.bool_]:
    """Which of the pattern's reflections the crystals under it would give anyway."""
    typical = np.median([each.height for each in under])
    echo = np.full(len(pattern.orders), pattern.height < ECHO_ANYWHERE * typical)
    parents = [each for each in under if pattern.height < ECHO_AT_MIXES * each.height]
    for parent in parents:
        echo |= _beside(pattern, parent) | _is_shifted_copy(pattern, parent)
    for pair in combinations(parents, 2):
        mixes = np.add.outer(*(_strongest(each, _MIXING) for each in pair)).ravel()
        echo |= abs(pattern.wave_vectors[:, None] - mixes).min(axis=1) < _resolution(pattern)
    return echo


def is_moire(pattern: Pattern, other: Pattern) -> bool:
    return (
        pattern.lattice.area > MOIRE_WIDER**2 * other.lattice.area
        and find_sites(pattern).width > MOIRE_WIDER * find_sites(other).width
        and other.height > ECHO_ANYWHERE * pattern.height
        and particle_share(other) > PARTICLES
    )


def rivals(pattern: Pattern, others: list[Pattern]) -> list[Pattern]:
    """The crystals that might take over the pattern's image, as they lie on it in both spaces."""
    near = {each: _beside(pattern, each) for each in beneath(pattern, others)}
    shares = pattern.powers / pattern.powers.sum()
    if not near or shares @ np.any(list(near.values()), axis=0) < ALL_SHARE:
        return []
    return [each for each, reflections in near.items() if shares @ reflections > EACH_SHARES]


def _resolution(pattern: Pattern) -> float:
    """The width of the pattern's peaks."""
    return pattern.area**-0.5


def _strongest(pattern: Pattern, count: int | None = None) -> NDArray[np.complex128]:
    wave_vectors = pattern.wave_vectors[np.argsort(-pattern.powers)[:count]]
    return np.concatenate([wave_vectors, -wave_vectors])


def _beside(pattern: Pattern, other: Pattern) -> NDArray[np.bool_]:
    """Which of the pattern's reflections lie among the other's side bands."""
    reach = max(SIDE_BAND * abs(other.lattice.reciprocal().b1), _resolution(pattern))
    return abs(pattern.wave_vectors[:, None] - _strongest(other)).min(axis=1) < reach


def _is_shifted_copy(pattern: Pattern, other: Pattern) -> bool:
    """Periodic scan noise copies a crystal's reflections by one offset. A lattice through two
    copies holds their difference, which is a reflection of the crystal, at a low order."""
    orders, miss = nearest_reflections(pattern.lattice, _strongest(other, 2 * _MIXING))
    exact = abs(miss) < COPY_MISS * _resolution(pattern)
    return bool(np.any(exact & (abs(orders).max(axis=1) <= COPY_ORDER)))
