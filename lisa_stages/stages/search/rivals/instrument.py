"""Patterns of the detector, the scan and compression."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.comparison import sides
from lisa_stages.stages.model.frame import Frame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.tolerances import MINOR, MOSTLY, NEGLIGIBLE, OTHER_GRAIN, SAME_WAVE, STRONG

# JPEG repeats every so many pixels, and is a minor share of a picture with content.
BLOCK_PIXELS = 16


def pixel_grid(pattern: Pattern, frame: Frame) -> NDArray[np.float64]:
    """Rows and columns differ in gain, which lights the axes. JPEG's blocks light a whole net."""
    waves, slip = pattern.wave_vectors, SAME_WAVE / np.sqrt(pattern.area)
    cycles = waves * BLOCK_PIXELS
    blocks = abs(cycles - np.round(cycles)) < slip * BLOCK_PIXELS
    on_axis = np.minimum(abs(waves.real), abs(waves.imag)) < 3 * slip
    # Particles light the diagonals too, so the axes are claimed only where those are dark.
    diagonals = pattern.powers[~on_axis].sum() / pattern.powers.sum()
    lines = on_axis * np.clip(2 - diagonals / NEGLIGIBLE, 0, 1)
    # Rows and columns cross the whole frame, unlike a grain that happens to lie along them.
    lines *= min(frame.share(pattern.region, pattern.nodes) / MINOR, 1) ** 2
    reciprocal = pattern.subcell.reciprocal()
    upright = all(min(abs(g.real), abs(g.imag)) < 3 * slip for g in (reciprocal.b1, reciprocal.b2))
    mesh = upright and abs(pattern.subcell.b2) < BLOCK_PIXELS / 2
    return np.maximum(lines, (blocks | mesh) * (pattern.power < MINOR))


def hum(pattern: Pattern, parent: Pattern) -> NDArray[np.bool_]:
    """Which reflections are far weaker than one of the parent's, and straight above or below it.
    In a crystal that is lined up with the scan, that is no coincidence, and says nothing."""
    strongest = np.argsort(-parent.powers)[:STRONG]
    across, slip = abs(parent.wave_vectors[strongest].real), 2 * SAME_WAVE / np.sqrt(pattern.area)
    above = abs(abs(pattern.wave_vectors.real)[:, None] - across) < slip
    above &= pattern.powers[:, None] < MINOR * parent.powers[strongest]
    return above.any(axis=1) & (across[: STRONG // 2].min() > slip)


def slipped_lines(pattern: Pattern, parent: Pattern) -> float:
    """Creep and jitter move whole scan lines, and so every reflection straight up or down. That
    shears the cell, whereas a sheet that is turned to mirror the first keeps its shape."""
    if abs(sides(pattern.subcell) / sides(parent.subcell) - 1).max() < OTHER_GRAIN / 2:
        return 0
    moved = pattern.wave_vectors[:, None] - parent.strong_waves
    above = (abs(moved.real) < SAME_WAVE / np.sqrt(pattern.area)) & (
        abs(moved.imag) < abs(parent.strong_waves[0]) / 2
    )
    return float(pattern.powers @ above.any(axis=1) > MOSTLY * pattern.powers.sum())
