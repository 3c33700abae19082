"""The choice between readings of the same reflections: rigid, bent, or two lattices."""

from __future__ import annotations

import numpy as np

from lisa_stages.stages.model.bending import follow_bend
from lisa_stages.stages.model.fields import GUIDING_REFLECTIONS, fit_fields
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.reflections import Reflections
from lisa_stages.stages.model.sites import PARTICLES, find_sites, particle_share
from lisa_stages.stages.model.verdict import objection

# A large bend is tried when a rigid lattice leaves this share of the power close to its
# reflections. It must then reach all but this share, or it is only joining two grains.
LEFT_OVER = 0.15
# It must also be this much better than what small steps gave.
BEND_GAIN = 1.12
# Of two lattices that lie close, the weaker has at least this share of the other's power.
SPLIT_BALANCE = 0.1
# They must explain this share of the power more than one that is free to bend.
SPLIT_GAIN = 0.005
# Two lattices taken for one blur its particles, so theirs cannot be wider than this many of its.
SPLIT_WIDTH = 1.2


def best_single(reflections: Reflections, rigid: Pattern, flexible: Pattern) -> Pattern:
    """The pattern that small steps gave, or a far more bent one if that fits better."""
    guides = reflections.strongest(GUIDING_REFLECTIONS)
    explained, nearby, _ = _account(guides, rigid)
    # A bend leaves its power close to the reflections, and other layers leave theirs farther off.
    close = guides.nodes.blur(guides.unwound(rigid), guides.nodes.dx)
    if explained > (1 - LEFT_OVER) * np.sum(abs(close) ** 2):
        return flexible
    bent = fit_fields(reflections, follow_bend(guides, rigid))
    whole = _account(guides, bent)[2] > (1 - LEFT_OVER) * nearby
    better = _merit(guides, bent) > BEND_GAIN * _merit(guides, flexible)
    return bent if whole and better else flexible


def earns_two(reflections: Reflections, pair: list[Pattern], single: Pattern) -> bool:
    weaker, stronger = sorted(part.power for part in pair)
    gain = _misfit(reflections, [single]) - _misfit(reflections, pair)
    return (
        weaker > SPLIT_BALANCE * stronger
        and gain > SPLIT_GAIN * _misfit(reflections, [])
        and all(not objection(part) and particle_share(part) > PARTICLES for part in pair)
        and all(find_sites(part).width < SPLIT_WIDTH * find_sites(single).width for part in pair)
    )


def _account(guides: Reflections, pattern: Pattern) -> tuple[float, float, float]:
    """The power that the pattern explains, and that near its reflections: anywhere, and within."""
    unwound = guides.unwound(pattern)
    harmonics = guides.harmonics(unwound, pattern.amplitude)
    explained = np.sum(abs(harmonics) ** 2) * np.sum(pattern.amplitude**2 * guides.coverage)
    local = np.sum(abs(unwound) ** 2, axis=0) / guides.safe_coverage
    return float(explained), float(local.sum()), float(local[pattern.amplitude > 0].sum())


def _merit(guides: Reflections, pattern: Pattern) -> float:
    """Explained power, marked down steeply for what it misses within its own region.

    A field that sprawls over two grains explains more than either, but neither of them well.
    """
    explained, _, inside = _account(guides, pattern)
    return explained * (explained / inside) ** 3 if explained else 0.0


def _misfit(reflections: Reflections, patterns: list[Pattern]) -> float:
    """The power that the patterns leave near the reflections."""
    rest = reflections.signal.copy()
    for pattern in patterns:
        own, image = reflections.image_of(pattern)
        rest[own] -= image
    return float(np.vdot(rest, rest).real)
