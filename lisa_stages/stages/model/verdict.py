"""The one test of whether a crystal earns its place.

Its reflections must outweigh a price in two directions, after striking out those that noise, and
the crystals that it lies on, would give anyway.
"""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.reflections import KEPT_HARMONIC
from lisa_stages.stages.model.regions import OTHER_GRAIN, SMALLEST_PART
from lisa_stages.stages.model.sites import find_sites, harmonics_of
from lisa_stages.stages.signal.grid import dot

import os
DEBUG = os.environ.get("LISA_DEBUG")
# The price of a crystal, in log-likelihood against noise: about that of finding its two wave
# vectors by luck.
PRICE = 25.0
# With less than this share of the power off one row of reflections, a pattern is uneven fringes.
FRINGES = 0.03
# In pixels. Finer patterns come from the detector or from resampling.
SMALLEST_CELL = 3.0
# Fewer cells than this are a cluster of particles.
FEWEST_CELLS = 9
# In nodes. The fields blur a mere line to a little less than this.
THINNEST = 3.9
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
GENUINE, GENUINE_IF_FAINT = 0.5, 0.8
_PARENT_REFLECTIONS = 9


def objection(pattern: Pattern, others: list[Pattern]) -> str | None:
    """Why the pattern is no crystal, or None if it is one."""
    if not pattern.amplitude.any() or len(pattern.orders) < 2:
        return "its reflections do not appear in the same place"
    if abs(pattern.lattice.b1) < SMALLEST_CELL:
        return "its cell is too small for the pixels"
    if pattern.area < FEWEST_CELLS * pattern.lattice.area:
        return f"it covers fewer than {FEWEST_CELLS} cells"
    if _thickness(pattern) < THINNEST:
        return "it runs along a line, as the steps of an edge do"
    gain = np.maximum(abs(pattern.harmonics) ** 2 / pattern.variance - KEPT_HARMONIC, 0)
    power = abs(pattern.harmonics) ** 2
    if _off_row(pattern, gain) < PRICE or _off_row(pattern, power) < FRINGES * power.sum():
        return "it does not stand out from the noise in two directions"

    if any(_is_fragment(pattern, other) for other in others):
        return "it is a distorted piece of a much larger crystal"
    beneath = _beneath(pattern, others)
    if not beneath:
        return None
    own, under = _height(pattern), np.median([_height(other) for other in beneath])
    genuine = ~_echoes(pattern, beneath) & (own > ECHO_ANYWHERE * under)
    if DEBUG: print(f"   verdict gain {_off_row(pattern, gain):.0f} cells {pattern.area / pattern.lattice.area:.0f} height {_height(pattern):.3f} gen {_off_row(pattern, power * genuine) / _off_row(pattern, power):.2f}", [(round(_height(o), 3), round(pattern.overlap(o), 2)) for o in others][:4])
    # The disorder of the crystals beneath repeats at each of their reflections, so a faint
    # pattern's reflections are not independent witnesses, and its best must stand alone.
    faint = own < ECHO_AT_MIXES * under
    evidence = _off_row(pattern, gain * genuine, np.maximum if faint else np.add)
    if evidence < (2 if faint else 1) * PRICE or _off_row(pattern, power * genuine) < GENUINE * _off_row(pattern, power):
        return "it is an echo of the crystals under it"
    if any(_is_moire(pattern, other) for other in beneath):
        return "it is a moiré, far coarser than the particles under it"
    alike = any(are_alike(pattern, other) for other in beneath)
    if not alike and particle_share(pattern) < (GENUINE_IF_FAINT if faint else GENUINE):
        return "it lies on another crystal, and is made of fringes rather than particles"
    return None


def rivals(pattern: Pattern, others: list[Pattern]) -> list[Pattern]:
    """The crystals that might take over the pattern's image, as they lie on it in both spaces."""
    beneath = _beneath(pattern, others)
    near = [_beside(pattern, other) for other in beneath]
    power = abs(pattern.harmonics) ** 2
    if not beneath or power @ np.any(near, axis=0) < 0.7 * power.sum():
        return []
    return [other for other, each in zip(beneath, near, strict=True) if power @ each > 0.2 * power.sum()]


def _beneath(pattern: Pattern, others: list[Pattern]) -> list[Pattern]:
    """The crystals that between them cover most of the pattern's region; no moiré is one."""
    cover = {other: pattern.overlap(other) for other in others}
    beneath = [other for other in others if cover[other] > 0.15 and not _is_moire(other, pattern)]
    return beneath if sum(cover[other] for other in beneath) > 0.6 else []


def _thickness(pattern: Pattern) -> float:
    """The region's least width, in nodes."""
    spread = np.cov(np.indices(pattern.nodes.shape).reshape(2, -1), aweights=pattern.amplitude.ravel() ** 2, bias=True)
    return float(np.sqrt(12 * np.linalg.eigvalsh(spread)[0] + 1))


def _is_fragment(pattern: Pattern, other: Pattern) -> bool:
    change = dot(pattern.basis[:, None], other.reciprocal)
    same_lattice = abs(change - np.rint(change)).max() < OTHER_GRAIN and are_alike(pattern, other)
    return same_lattice and pattern.area < SMALLEST_PART * other.area and pattern.overlap(other) > 0


def _is_moire(pattern: Pattern, other: Pattern) -> bool:
    return (
        pattern.lattice.area > MOIRE_WIDER**2 * other.lattice.area
        and find_sites(pattern).width > MOIRE_WIDER * find_sites(other).width
        and _height(other) > ECHO_ANYWHERE * _height(pattern)
        and particle_share(other) > GENUINE
    )


def are_alike(pattern: Pattern, other: Pattern) -> bool:
    """Whether they may be two sheets of one material, whatever its cell looks like."""
    sizes, powers = pattern.lattice.area / other.lattice.area, pattern.power / other.power
    return 0.85 < sizes < 1 / 0.85 and powers > ECHO_AT_MIXES**2


def _off_row(pattern: Pattern, values: NDArray, total: np.ufunc = np.add) -> float:
    """The total of `values` over the reflections, without the row of them that adds most."""
    rows = np.zeros(pattern.rows.max() + 1)
    total.at(rows, pattern.rows, values)
    return float(total.reduce(np.sort(rows)[:-1], initial=0))


@lru_cache(maxsize=64)
def _height(pattern: Pattern) -> float:
    """The range of the averaged cell."""
    return float(np.ptp(pattern.cell(max(16, 3 * abs(pattern.orders).max()))))


def particle_share(pattern: Pattern) -> float:
    """How much of the pattern its sites explain: in all, or off its strongest row if less."""
    power = abs(pattern.harmonics) ** 2
    explained = power - abs(pattern.harmonics - harmonics_of(find_sites(pattern), pattern)) ** 2
    off_row = pattern.rows != pattern.rows[power.argmax()]
    return min(explained.sum() / power.sum(), explained[off_row].sum() / max(power[off_row].sum(), 1e-30))


def _strongest(pattern: Pattern, count: int | None) -> NDArray[np.complex128]:
    wave_vectors = pattern.wave_vectors[np.argsort(-abs(pattern.harmonics))[:count]]
    return np.concatenate([wave_vectors, -wave_vectors])


def _beside(pattern: Pattern, other: Pattern) -> NDArray[np.bool_]:
    """Which of the pattern's reflections lie among the other's side bands."""
    reach = max(SIDE_BAND * abs(other.lattice.reciprocal().b1), 1 / np.sqrt(pattern.area))
    return abs(pattern.wave_vectors[:, None] - _strongest(other, None)).min(axis=1) < reach


def _is_shifted_copy(pattern: Pattern, other: Pattern) -> bool:
    """Periodic scan noise copies all reflections by one offset, so the copies differ by one."""
    reciprocal, reflections = pattern.lattice.reciprocal(), _strongest(other, 2 * _PARENT_REFLECTIONS)
    h, k = np.rint(reciprocal.indices(reflections))
    miss = abs(reflections - h * reciprocal.b1 - k * reciprocal.b2) * np.sqrt(pattern.area)
    return bool(np.any((miss < 0.3) & (np.maximum(abs(h), abs(k)) <= 2)))


def _echoes(pattern: Pattern, beneath: list[Pattern]) -> NDArray[np.bool_]:
    """Which of the pattern's reflections are side bands or mixes of much stronger crystals."""
    own = _height(pattern)
    parents = [other for other in beneath if own < ECHO_AT_MIXES * _height(other)]
    echo = np.zeros(len(pattern.orders), bool)
    for parent in parents:
        echo |= _beside(pattern, parent) | _is_shifted_copy(pattern, parent)
    for pair in combinations(parents, 2):
        mixes = np.add.outer(*(_strongest(each, _PARENT_REFLECTIONS) for each in pair)).ravel()
        echo |= abs(pattern.wave_vectors[:, None] - mixes).min(axis=1) < 1 / np.sqrt(pattern.area)
    return echo
