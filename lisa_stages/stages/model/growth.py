"""From a rough lattice to a fitted crystal: rigid, bent, or two that lie close."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.bending import follow_bend
from lisa_stages.stages.model.fields import GUIDING_REFLECTIONS, fit_fields
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.reflections import Reflections, Residual, demodulate
from lisa_stages.stages.model.sites import find_sites
from lisa_stages.stages.model.splitting import split
from lisa_stages.stages.model.verdict import GENUINE, objection, particle_share

import os
DEBUG = os.environ.get("LISA_DEBUG")
# A large bend is tried when small steps leave more than this share of the nearby power.
LEFT_OVER = 0.15
# Nearby is within the band of a window this many nodes wide.
CLOSE = 1.0
# It must then reach all but that share, or it is joining grains, and be this much better.
BEND_GAIN = 1.12
# A fit that moves the lattice by more than this share starts again from there.
FARTHEST_MOVE, MOST_MOVES = 0.05, 4
# A crystal is fitted with a margin of this share of its size.
MARGIN = 0.25
# Of two lattices that lie close, the weaker has at least this share of the other's power.
SPLIT_BALANCE = 0.1
# They must also explain this share of the power more than one that is free to bend.
SPLIT_SHARE = 0.005


@dataclass(frozen=True)
class Seed:
    """A rough lattice, and the disc in which it was seen."""

    lattice: Lattice
    centre: complex
    radius: float
    strength: float  # the height of its stronger peak


def grow(residual: Residual, seed: Seed) -> list[list[Pattern]]:
    """Readings of the residual near a seed, best first: each is one crystal or two."""
    start = Pattern.blank(seed.lattice, residual.grid)
    if seed.radius < np.inf:
        start = start.on(residual.grid.spaced(seed.radius / 4))
        disc = abs(start.nodes.points - seed.centre) < seed.radius
        start = replace(start, amplitude=disc.astype(np.float32), region=disc)
    part, readings = _around(residual, start), [[start]]
    for move in range(MOST_MOVES):
        reflections = demodulate(part, start)
        rigid = fit_fields(reflections, start.on(reflections.nodes), bend=False)
        single = fit_fields(reflections, rigid) if rigid.amplitude.any() else rigid
        if part is residual and rigid.amplitude.any():
            single = _or_bent(reflections, rigid, single)
        single = reflections.fitted(single) if single.amplitude.any() else single
        if DEBUG: print(f"   grown {part.pixels.shape} {single.area / single.lattice.area:.0f} cells {objection(single, [])}")
        if objection(single, []):
            return readings if readings[0][0].orders.size else [[single]]
        readings = [[single]]
        # The bands are true only near the lattice that they were cut for, and only in the part.
        moved = abs(single.reciprocal / start.reciprocal - 1).max() > FARTHEST_MOVE
        if not moved and not _reaches_edge(single, part, residual):
            break
        start = single.without_image()
        part = residual if part is residual or move >= 2 else _around(residual, single, 3)
    pair = split(reflections, rigid) if part is residual else []
    return [pair, *readings] if pair and _earns_two(reflections, pair, single) else readings


def _reaches_edge(pattern: Pattern, part: Residual, whole: Residual) -> bool:
    """Whether the region runs into a side of the part that is not the frame's own."""
    x, y, region = part.grid.x, part.grid.y, pattern.region
    cut = [y[0] > whole.grid.y[0], y[-1] < whole.grid.y[-1], x[0] > whole.grid.x[0], x[-1] < whole.grid.x[-1]]
    sides = [region[1], region[-3], region[:, 1], region[:, -3]]
    return any(is_cut and side.sum() > 2 for is_cut, side in zip(cut, sides, strict=True))


def refit(residual: Residual, pattern: Pattern, neighbours: list[Pattern]) -> Pattern:
    """The pattern fitted again, now that the others are out of the residual too."""
    reflections = demodulate(_around(residual, pattern), pattern)
    claims = [each.on(reflections.nodes).amplitude for each in neighbours]
    claimed = np.max(claims, axis=0) if claims else None
    return reflections.fitted(fit_fields(reflections, pattern.on(reflections.nodes), claimed=claimed))


def _around(residual: Residual, pattern: Pattern, margins: int = 1) -> Residual:
    """Fields are judged against what surrounds them, so a small grain is fitted in a small box."""
    return residual.within(*pattern.bounds(margins * MARGIN * np.sqrt(pattern.area)))


def _or_bent(reflections: Reflections, rigid: Pattern, flexible: Pattern) -> Pattern:
    guides = reflections.strongest(GUIDING_REFLECTIONS)
    explained, nearby, _ = _account(guides, rigid)
    if DEBUG: print(f"   rigid {_account(guides, rigid)} {rigid.region.mean():.2f} flex {_account(guides, flexible)} {flexible.region.mean():.2f}")
    # A bend leaves its power close to the reflections, and other layers leave theirs farther off.
    close = guides.nodes.blur(guides.unwound(rigid), CLOSE * guides.nodes.dx)
    if explained > (1 - LEFT_OVER) * np.sum(abs(close) ** 2):
        return flexible
    bent = fit_fields(reflections, follow_bend(guides, rigid))
    if DEBUG: print(f"   bent {_account(guides, bent)} {bent.region.mean():.2f}")
    whole = _account(guides, bent)[2] > (1 - LEFT_OVER) * nearby
    better = _merit(guides, bent) > BEND_GAIN * _merit(guides, flexible)
    return bent if whole and better else flexible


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


def _earns_two(reflections: Reflections, pair: list[Pattern], single: Pattern) -> bool:
    weaker, stronger = sorted(part.power for part in pair)
    return (
        weaker > SPLIT_BALANCE * stronger
        and _energy(reflections, [single]) - _energy(reflections, pair) > SPLIT_SHARE * _energy(reflections, [])
        and all(not objection(part, []) and particle_share(part) > GENUINE for part in pair)
        # Two lattices blur the particles of one; they cannot sharpen them.
        and all(find_sites(part).width < 1.2 * find_sites(single).width for part in pair)
    )
