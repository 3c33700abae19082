"""The one test of whether a crystal earns its place.

Its reflections must outweigh a price in two directions, after striking out those that noise, and
the crystals that it lies on, would give anyway.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.reflections import KEPT_HARMONIC
from lisa_stages.stages.model.sites import find_sites, harmonics_of

import os
DEBUG = os.environ.get("LISA_DEBUG")
# The price of a crystal, in log-likelihood against noise: about that of finding its two wave
# vectors by luck.
PRICE = 25.0
# Fewer cells than this are a cluster of particles.
FEWEST_CELLS = 9
# Layers do not add exactly, and no fit is perfect, so each crystal leaves echoes where it lies.
# They reach this share of its height anywhere...
ECHO_ANYWHERE = 0.08
# ...and this share beside its reflections and at their sums and differences with another's.
ECHO_AT_MIXES = 0.45
# Side bands lie within this share of the shortest wave vector.
SIDE_BAND = 0.2
# One probe draws every layer, so blobs this much wider than the particles under them are a moiré.
MOIRE_WIDER = 2.0
# On another crystal, this share of a pattern's power must be round particles that are no echo.
GENUINE = 0.5
_PARENT_REFLECTIONS = 9


def objection(pattern: Pattern, others: list[Pattern]) -> str | None:
    """Why the pattern is no crystal, or None if it is one."""
    if not pattern.amplitude.any() or len(pattern.orders) < 2:
        return "its reflections do not appear in the same place"
    if pattern.area < FEWEST_CELLS * pattern.lattice.area:
        return f"it covers fewer than {FEWEST_CELLS} cells"
    gain = np.maximum(abs(pattern.harmonics) ** 2 / pattern.variance - KEPT_HARMONIC, 0)
    if _off_row(pattern, gain) < PRICE:
        return "it does not stand out from the noise in two directions"

    beneath = _beneath(pattern, others)
    if not beneath:
        return None
    genuine = ~_echoes(pattern, beneath)
    power = abs(pattern.harmonics) ** 2
    if DEBUG: print(f"   verdict gain {_off_row(pattern, gain):.0f} cells {pattern.area / pattern.lattice.area:.0f} height {_height(pattern):.3f} gen {_off_row(pattern, power * genuine) / _off_row(pattern, power):.2f} w {find_sites(pattern).width:.2f} n {len(find_sites(pattern).height)} dots {_particle_share(pattern):.2f}", [(round(_height(o), 3), round(pattern.overlap(o), 2)) for o in others])
    if (
        _off_row(pattern, gain * genuine) < PRICE
        or _off_row(pattern, power * genuine) < GENUINE * _off_row(pattern, power)
    ):
        return "it is an echo of the crystals under it"
    if any(_is_moire(pattern, other) for other in beneath):
        return "it is a moiré, far coarser than the particles under it"
    if not any(_are_alike(pattern, other) for other in beneath) and _particle_share(pattern) < GENUINE:
        return "it lies on another crystal, and is made of fringes rather than particles"
    return None


def _beneath(pattern: Pattern, others: list[Pattern]) -> list[Pattern]:
    """The crystals that between them cover most of the pattern's region; no moiré is one."""
    cover = {other: pattern.overlap(other) for other in others}
    beneath = [other for other in others if cover[other] > 0.15 and not _is_moire(other, pattern)]
    return beneath if sum(cover[other] for other in beneath) > 0.6 else []


def _is_moire(pattern: Pattern, other: Pattern) -> bool:
    return (
        pattern.lattice.area > MOIRE_WIDER**2 * other.lattice.area
        and find_sites(pattern).width > MOIRE_WIDER * find_sites(other).width
        and _height(other) > ECHO_ANYWHERE * _height(pattern)
        and _particle_share(other) > GENUINE
    )


def _are_alike(pattern: Pattern, other: Pattern) -> bool:
    """Whether they may be two sheets of one material, whatever its cell looks like."""
    sizes, powers = pattern.lattice.area / other.lattice.area, pattern.power / other.power
    return 0.85 < sizes < 1 / 0.85 and powers > ECHO_AT_MIXES**2


def _off_row(pattern: Pattern, values: NDArray) -> float:
    """The sum of `values` over the reflections, less the largest sum along one row of them."""
    direction = pattern.orders // np.gcd(*pattern.orders.T)[:, None]
    same_row = (direction[:, None] == direction).all(axis=-1)
    return float(values.sum() - (same_row @ values).max())


def _height(pattern: Pattern) -> float:
    """The range of the averaged cell."""
    return float(np.ptp(pattern.cell(max(16, 3 * abs(pattern.orders).max()))))


def _particle_share(pattern: Pattern) -> float:
    """How much of the pattern its sites explain: in all, or off its strongest row if less."""
    power = abs(pattern.harmonics) ** 2
    explained = power - abs(pattern.harmonics - harmonics_of(find_sites(pattern), pattern)) ** 2
    direction = pattern.orders // np.gcd(*pattern.orders.T)[:, None]
    off_row = (direction != direction[power.argmax()]).any(axis=1)
    return min(explained.sum() / power.sum(), explained[off_row].sum() / max(power[off_row].sum(), 1e-30))


def _strongest(pattern: Pattern, count: int | None) -> NDArray[np.complex128]:
    wave_vectors = pattern.wave_vectors[np.argsort(-abs(pattern.harmonics))[:count]]
    return np.concatenate([wave_vectors, -wave_vectors])


def _echoes(pattern: Pattern, beneath: list[Pattern]) -> NDArray[np.bool_]:
    """Which of the pattern's reflections the crystals beneath it would give anyway."""
    own, heights = _height(pattern), np.array([_height(other) for other in beneath])
    echo = np.full(len(pattern.orders), own < ECHO_ANYWHERE * np.median(heights))
    parents = [other for other, each in zip(beneath, heights, strict=True) if own < ECHO_AT_MIXES * each]
    wave_vectors, resolution = pattern.wave_vectors[:, None], 1 / np.sqrt(pattern.area)
    for number, parent in enumerate(parents):
        reach = max(SIDE_BAND * abs(parent.lattice.reciprocal().b1), resolution)
        echo |= abs(wave_vectors - _strongest(parent, None)).min(axis=1) < reach
        for other in parents[:number]:
            mixes = np.add.outer(*(_strongest(each, _PARENT_REFLECTIONS) for each in (parent, other)))
            echo |= abs(wave_vectors - mixes.ravel()).min(axis=1) < resolution
    return echo
