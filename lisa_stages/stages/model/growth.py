"""From a rough lattice to a fitted crystal: rigid, bent, or two that lie close."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.bending import follow_bend
from lisa_stages.stages.model.fields import GUIDING_REFLECTIONS, fit_fields
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.reflections import Reflections, Residual, demodulate, visible_orders
from lisa_stages.stages.model.splitting import Split, split
from lisa_stages.stages.model.verdict import objection

import os
DEBUG = os.environ.get("LISA_DEBUG")
# A large bend is tried when small steps leave more than this share of the nearby power.
LEFT_OVER = 0.15
# It must then be this much better.
BEND_GAIN = 1.05
# A fit that moves the lattice by more than this share starts again from there.
FARTHEST_MOVE = 0.05
# Two lattices must cut the misfit of one by this factor, and be this alike in power.
SPLIT_GAIN, SPLIT_BALANCE = 3.0, 0.1


@dataclass(frozen=True)
class Seed:
    """A rough lattice, and the disc in which it was seen."""

    lattice: Lattice
    centre: complex
    radius: float


def grow(residual: Residual, seed: Seed, may_move: bool = True) -> list[list[Pattern]]:
    """Readings of the residual near a seed, best first: each is one crystal or two."""
    blank = Pattern.blank(seed.lattice, residual.grid)
    reflections = demodulate(residual, blank, visible_orders(blank, residual.grid))
    disc = abs(reflections.nodes.points - seed.centre) < max(seed.radius, 3 * reflections.nodes.dx)
    start = replace(blank.on(reflections.nodes), amplitude=disc.astype(np.float32), region=disc)
    rigid = fit_fields(reflections, start, bend=False)
    if not rigid.amplitude.any():
        return [[rigid]]
    guides = _guides(reflections)
    single = fit_fields(reflections, rigid)
    explained, nearby, _ = _account(guides, rigid)
    flat = rigid.region.mean() > 0.9 and _account(guides, single)[0] < 1.02 * explained
    if DEBUG: print(f"   rigid {_account(guides, rigid)} {rigid.region.mean():.2f} flex {_account(guides, single)} {single.region.mean():.2f}")
    if explained < (1 - LEFT_OVER) * nearby and not flat and seed.radius == np.inf:
        bent = fit_fields(reflections, follow_bend(guides, rigid))
        if DEBUG: print(f"   bent {_account(guides, bent)} {bent.region.mean():.2f}")
        if _merit(guides, bent) > BEND_GAIN * _merit(guides, single):
            single = bent
    # Far from the seed's reflections the bands are no longer true.
    if may_move and abs(single.reciprocal / blank.reciprocal - 1).max() > FARTHEST_MOVE:
        return grow(residual, replace(seed, lattice=single.lattice), may_move=False)
    single = reflections.fitted(single)
    pair = None if objection(single, []) or seed.radius < np.inf else split(reflections, rigid)
    if DEBUG and pair: print(f"   split {pair.misfit_before:.3f} {pair.misfit_after:.3f}", [p.power for p in pair.parts], _energy(reflections, pair.parts), _energy(reflections, [single]))
    if pair and _earns_two(reflections, pair, single):
        return [pair.parts, [single]]
    return [[single]]


def refit(residual: Residual, pattern: Pattern) -> Pattern:
    """The pattern fitted again, now that the others are out of the residual too."""
    reflections = demodulate(residual, pattern, visible_orders(pattern, residual.grid))
    return reflections.fitted(fit_fields(reflections, pattern.on(reflections.nodes)))


def _guides(reflections: Reflections) -> Reflections:
    power = np.sum(abs(reflections.signal) ** 2, axis=(1, 2))
    return reflections.strongest(GUIDING_REFLECTIONS, power)


def _account(guides: Reflections, pattern: Pattern) -> tuple[float, float, float]:
    """The power that the pattern explains, and that near its reflections: anywhere, and within."""
    unwound = guides.unwound(pattern)
    nodes = guides.nodes
    harmonics = guides.harmonics(unwound, pattern.amplitude)
    explained = np.sum(abs(harmonics) ** 2) * np.sum(pattern.amplitude**2 * guides.coverage)
    local = np.sum(abs(unwound) ** 2, axis=0) / np.maximum(guides.coverage, 0.25)
    return float(explained), float(local.sum()), float(local[pattern.amplitude > 0].sum())


def _merit(guides: Reflections, pattern: Pattern) -> float:
    """Explained power, marked down steeply for what it misses within its own region.

    A field that sprawls over two grains explains more than either, but neither of them well.
    """
    explained, _, inside = _account(guides, pattern)
    return explained * (explained / inside) ** 3 if explained else 0.0


def _energy(reflections: Reflections, patterns: list[Pattern]) -> float:
    """The power that the patterns leave near the reflections."""
    rest = reflections.signal.copy()
    for pattern in patterns:
        own, image = reflections.image_of(pattern)
        rest[own] -= image
    return float(np.sum(abs(rest) ** 2))


def _earns_two(reflections: Reflections, pair: Split, single: Pattern) -> bool:
    weaker, stronger = sorted(part.power for part in pair.parts)
    return (
        pair.misfit_before > SPLIT_GAIN * pair.misfit_after
        and weaker > SPLIT_BALANCE * stronger
        and _energy(reflections, pair.parts) < _energy(reflections, [single])
    )
