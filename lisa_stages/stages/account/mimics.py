"""Whole patterns that pass for a crystal. Each is known by how its reflections lie together."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.crystal import as_pairs
from lisa_stages.stages.account import sources
from lisa_stages.stages.account.sources import BLOCK_PIXELS, ECHO, Waves
from lisa_stages.stages.fit.reflections import HIGHEST_ORDER
from lisa_stages.stages.fit.sites import GROUND, sites_of
from lisa_stages.stages.model.comparison import (
    CLOSE_BINS,
    WHOLLY,
    contains,
    is_copy,
    sides,
    strain_between,
)
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.vectors import phasor
from lisa_stages.stages.tolerances import ALIKE, MOSTLY, NEGLIGIBLE, OTHER_GRAIN, SAME_WAVE

# Compression and a camera's mesh draw at most this share of the variance of a picture with content.
FAINT_MESH = 0.15
# Rows and columns cross the whole frame. A pattern on less than this share of it is a grain that
# happens to lie along them.
CROSSING = 0.15
# Any two of a quasicrystal's five waves hold less than this share of the variance.
TWO_OF_FIVE = 1 / 3
# Reflections that shift this many times as far along one direction as across it mark a fault.
ONE_WAY = 3
# A cell's lowest reflections lie within this factor of its first, and so many others are judged.
FIRST_RING, MOST_STRAYS = 1.5, 72


def claims(
    pattern: Pattern, under: Mapping[Pattern, float], frame: SearchedFrame
) -> dict[str, NDArray]:
    """For each other explanation, the share of each reflection's power that it accounts for."""
    waves = Waves.of_pattern(pattern)
    likenesses = {
        "scan lines that have slipped": slipped_lines,
        "a modulation of another crystal": modulation,
        "a change in another crystal's motif": motif_change,
    }
    return {
        "a grid of the detector, the scan or compression": pixel_grid(pattern, frame),
        "two tones of the scan's electronics": two_tones(pattern, frame),
        "the sharp peaks of a quasicrystal, which lie on no lattice": five_fold(pattern, frame),
        **sources.echoes(waves, under, frame),
        **{
            name: sources.strongest_claim(waves, under, partial(likeness, pattern))
            for name, likeness in likenesses.items()
        },
    }


def pixel_grid(pattern: Pattern, frame: SearchedFrame) -> NDArray[np.float64]:
    waves = Waves.of_pattern(pattern)

    def on_axes(vectors: NDArray) -> NDArray[np.bool_]:
        return sources.on_axis(np.minimum(abs(vectors.real), abs(vectors.imag)), waves)

    # Particles light the diagonals too, so the axes are claimed only where those are dark.
    diagonals = pattern.powers @ ~on_axes(waves.vector) / pattern.powers.sum()
    lines = on_axes(waves.vector) * np.clip(2 - diagonals / NEGLIGIBLE, 0, 1)
    lines *= min(frame.share_of(pattern) / CROSSING, 1) ** 2
    g = pattern.subcell.reciprocal()
    mesh = on_axes(np.array([g.b1, g.b2])).all() and abs(pattern.subcell.b2) < BLOCK_PIXELS / 2
    return np.maximum(lines, (sources.on_blocks(waves) | mesh) * (pattern.power < FAINT_MESH))


def two_tones(pattern: Pattern, frame: SearchedFrame) -> NDArray[np.bool_]:
    """Any two tones span a lattice. Particles light a third row too, and the two fringes of a
    crystal that is barely resolved are as a rule of one length, or square to each other."""
    first = pattern.powers.argmax()
    second = np.argmax(pattern.powers * (pattern.rows != pattern.rows[first]))
    waves = pattern.wave_vectors[[first, second]]
    ratio = waves[0] / waves[1]
    unrelated = min(abs(np.log(abs(ratio))), abs(np.cos(np.angle(ratio)))) > ALIKE
    bare = unrelated and pattern.third_rows < NEGLIGIBLE and frame.share_of(pattern) > CROSSING
    return np.full(len(pattern.orders), bare and sources.on_streak(waves, frame).any())


def five_fold(pattern: Pattern, frame: SearchedFrame) -> NDArray[np.float64]:
    """No lattice has ten equal peaks on a ring. Twins can, but each fills only its own sector."""
    ring = frame.power_near(np.outer(np.exp(1j * np.pi * np.arange(5) / 5), pattern.wave_vectors))
    # The share of the frame that its waves fill, which may be far more than the fit gave it.
    filled = np.sqrt(ring[0].sum() / pattern.powers.sum())
    if max(filled, frame.share_of(pattern)) < 1 / 2 or pattern.power > TWO_OF_FIVE:
        return np.zeros(len(pattern.orders))
    return np.clip(2 * sources.PAIRED * ring.min(axis=0) / (ring[0] + 1e-20) - 1, 0, 1)


def slipped_lines(pattern: Pattern, parent: Pattern) -> float:
    """Creep and jitter move whole scan lines, and so every reflection straight up or down. That
    shears the cell, whereas a sheet that is turned to mirror the first keeps its shape."""
    if abs(sides(pattern.subcell) / sides(parent.subcell) - 1).max() < OTHER_GRAIN / 2:
        return 0
    moved = pattern.wave_vectors[:, None] - parent.strong_waves
    above = abs(moved.real) < SAME_WAVE / np.sqrt(pattern.area)
    above &= abs(moved.imag) < abs(parent.strong_waves[0]) / 2
    return float(pattern.powers @ above.any(axis=1) > MOSTLY * pattern.powers.sum())


def modulation(pattern: Pattern, parent: Pattern) -> float:
    """One wave copies all of a crystal's reflections by the same offset. A lattice through two
    copies holds their difference, which is a reflection of the crystal, at a low order."""
    if contains(pattern, parent):
        return float(not is_copy(pattern, parent))
    orders, miss = nearest_reflections(pattern.lattice, parent.strong_waves)
    held = (abs(miss) * np.sqrt(pattern.area) < SAME_WAVE) & (abs(orders).max(axis=1) <= 2)
    return float(held.any() and Waves.of_pattern(pattern).are_faint(parent))


def motif_change(pattern: Pattern, parent: Pattern) -> NDArray[np.float64] | float:
    """Across a fault, a twin plane or a wedge, reflections shift along its normal or not at all.
    Those of a second sheet part in all directions, or else it is the first one's very copy."""
    miss = nearest_reflections(parent.lattice, pattern.wave_vectors)[1] * np.sqrt(pattern.area)
    shares = pattern.powers / pattern.powers.sum()
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(as_pairs(miss).T * shares @ as_pairs(miss))))
    if strain_between(pattern, parent) < ALIKE:
        if along < SAME_WAVE and is_copy(pattern, parent):
            return float(not _is_island(pattern, parent))
        if ONE_WAY * across < along < CLOSE_BINS:
            return 1
    sheets = is_copy(pattern, parent) and pattern.overlap(parent) > WHOLLY
    return (abs(miss) < SAME_WAVE) * float(not sheets)


def _is_island(island: Pattern, sheet: Pattern) -> bool:
    """Whether it is the sheet over again, on a part of it, and takes none of its sites away."""
    island = island.in_basis(sheet.basis)
    under, sites = sheet.on(island.nodes), sites_of(sheet)
    if island.overlap(sheet) < WHOLLY or len(sites_of(island).height) != len(sites.height):
        return False
    steps = phasor(under.phase - island.phase)[:, island.region]
    ahead = np.angle(steps.mean(axis=1)) / (2 * np.pi)
    aligned = replace(island, harmonics=island.harmonics * phasor(-island.orders @ ahead))
    size = 3 * HIGHEST_ORDER
    alone = sheet.cell(size)
    both = under.amplitude[island.region].mean() * alone + aligned.cell(size)
    at = tuple(np.rint(sites.position.T * size).astype(np.intp) % size)
    before, after = (cell[at] - np.quantile(cell, GROUND) for cell in (alone, both))
    return bool((after > before / 2).all())


def strays(pattern: Pattern) -> NDArray[np.float64]:
    """The share of each reflection beyond the subcell's that is no superstructure.

    A superstructure lights the same offset from several reflections of the subcell, whereas a
    foreign peak that a large cell has caught stands alone. A wave that only adds to the atoms
    lights the cell's lowest reflections together. The scan's own hum lights many, but always
    straight above and below the reflections, however the crystal is turned.
    """
    waves, powers = pattern.wave_vectors, pattern.powers
    extra = ~pattern.on_subcell(waves)
    if not extra.any():
        return np.zeros(len(waves))
    chosen = np.argsort(-powers * extra)[: min(extra.sum(), MOST_STRAYS)]
    own, power = waves[chosen], powers[chosen]
    company = sum(pattern.on_subcell(own[:, None] + sign * own) @ power for sign in (1, -1)) - power
    lowest = abs(own) < FIRST_RING * abs(pattern.lattice.reciprocal().b1)
    company += lowest * (lowest @ power - power)
    alone = np.maximum(1 - company / (ECHO * power), 0)
    share = np.zeros(len(waves))
    share[chosen] = np.maximum(alone, sources.hum(Waves.of_pattern(pattern), pattern)[chosen])
    return share
