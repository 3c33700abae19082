"""What else, besides a crystal of its own, can put a pattern's reflections into an image.

Any two peaks span a lattice. Each explanation here says which reflections it would give anyway,
and at what height, so it takes nothing from a crystal whose peaks it does not predict.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import lru_cache, reduce
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.crystal import as_pairs
from lisa_stages.stages.fit.reflections import HIGHEST_ORDER
from lisa_stages.stages.fit.sites import GROUND, sites_of
from lisa_stages.stages.model.comparison import (
    ALIKE,
    SAME_WAVE,
    are_alike,
    are_stacked,
    contains,
    strain_between,
)
from lisa_stages.stages.model.frame import Frame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.maxima import RESOLUTION
from lisa_stages.stages.signal.vectors import phasor

# A side band or a sum peak has at most this share of the power of the reflection that it is from.
ECHO = 0.2
# A crystal's fields draw side bands up to this share of its shortest wave vector away.
SIDE_BAND = 0.2
# Contrast reverses, or a fault turns the phase, at most so many times across a frame.
FASTEST_CHANGE = 4
# So many of a crystal's reflections are strong enough to give them.
MIXING = 9
# JPEG repeats every so many pixels, and makes up at most this share of a picture with content.
BLOCK_PIXELS, STRONGEST_BLOCKS = 16, 0.1


def claims(pattern: Pattern, under: Sequence[Pattern], frame: Frame) -> dict[str, NDArray]:
    """For each explanation, the share of each reflection's power that it accounts for."""

    def strongest_claim(explanation: Callable[[Pattern], NDArray | float]) -> NDArray:
        # Where a region ends is known only roughly, so half an overlap counts as a whole one.
        each = [explanation(parent) * min(2 * pattern.overlap(parent), 1) for parent in under]
        return reduce(np.maximum, each, np.zeros(len(pattern.orders)))

    return {
        "a grid of the detector, the scan or compression": _pixel_grid(pattern),
        "the sharp peaks of a quasicrystal, which lie on no lattice": _five_fold(pattern, frame),
        "side bands of another crystal": strongest_claim(
            lambda e: _side_bands(pattern, e, under, frame)
        ),
        "a modulation of another crystal": strongest_claim(lambda e: _modulation(pattern, e)),
        "a change in another crystal's motif": strongest_claim(lambda e: _changed(pattern, e)),
        "sum and difference peaks of other crystals": _mixes(
            pattern, combinations([each for each in under if _is_faint(pattern, each)], 2)
        ),
    }


def strays(pattern: Pattern) -> NDArray[np.float64]:
    """The share of each reflection beyond the subcell's that is no superstructure.

    A superstructure lights the same offset from several reflections of the subcell, whereas a
    foreign peak that a large cell has caught stands alone. The scan's own hum lights many, but
    always straight above and below the reflections, however the crystal is turned.
    """
    waves, powers = pattern.wave_vectors, pattern.powers
    step = abs(pattern.lattice.reciprocal().b1)

    def on_subcell(vectors: NDArray) -> NDArray[np.bool_]:
        miss = nearest_reflections(pattern.subcell, vectors.ravel())[1]
        return abs(miss).reshape(vectors.shape) < step / 2

    extra = ~on_subcell(waves)
    if not extra.any():
        return np.zeros(len(waves))
    chosen = np.argsort(-powers * extra)[: min(extra.sum(), 8 * MIXING)]
    own, power = waves[chosen], powers[chosen]
    company = (
        on_subcell(own[:, None] - own) * 1.0 + on_subcell(own[:, None] + own)
    ) @ power - power
    alone = np.maximum(1 - company / (ECHO * power), 0)
    share = np.zeros(len(waves))
    share[chosen] = np.maximum(alone, _hum(pattern, pattern)[chosen])
    return share


def _hum(pattern: Pattern, parent: Pattern) -> NDArray[np.bool_]:
    """Which reflections are far weaker than one of the parent's, and straight above or below it.
    In a crystal that is lined up with the scan, that is no coincidence, and says nothing."""
    strongest = np.argsort(-parent.powers)[:MIXING]
    across, slip = abs(parent.wave_vectors[strongest].real), 2 * SAME_WAVE / np.sqrt(pattern.area)
    above = abs(abs(pattern.wave_vectors.real)[:, None] - across) < slip
    above &= pattern.powers[:, None] < ECHO * parent.powers[strongest]
    return above.any(axis=1) & (across[: MIXING // 2].min() > slip)


def moire_share(pattern: Pattern, others: list[Pattern]) -> float:
    """How much of it is the beat of two finer, like sheets, which can outshine them both."""
    finer = [
        e for e in others if 2 * e.lattice.area < pattern.lattice.area and are_stacked(pattern, e)
    ]
    pairs = [pair for pair in combinations(finer, 2) if are_alike(*pair)]
    return float(_mixes(pattern, pairs) @ pattern.powers / pattern.powers.sum())


@lru_cache(maxsize=4096)
def is_copy(pattern: Pattern, other: Pattern) -> bool:
    """Whether it has the other's cell and contrast, as a second grain or sheet of it would."""
    return (
        are_alike(pattern, other) and abs(np.log(pattern.power / other.power)) < -np.log(ECHO) * 0.6
    )


def _pixel_grid(pattern: Pattern) -> NDArray[np.float64]:
    """Rows and columns differ in gain, which lights the axes. JPEG's blocks light a whole net."""
    waves, slip = pattern.wave_vectors, SAME_WAVE / np.sqrt(pattern.area)
    cycles = waves * BLOCK_PIXELS
    blocks = abs(cycles - np.round(cycles)) < slip * BLOCK_PIXELS
    on_axis = np.minimum(abs(waves.real), abs(waves.imag)) < 3 * slip
    # Particles light the diagonals too, so the axes are claimed only where those are dark.
    lines = on_axis * np.clip(
        2 - pattern.powers[~on_axis].sum() / pattern.powers.sum() / 0.02, 0, 1
    )
    reciprocal = pattern.subcell.reciprocal()
    upright = all(min(abs(g.real), abs(g.imag)) < 3 * slip for g in (reciprocal.b1, reciprocal.b2))
    mesh = upright and abs(pattern.subcell.b2) < BLOCK_PIXELS / 2
    return np.maximum(lines, (blocks | mesh) * (pattern.power < STRONGEST_BLOCKS))


def _five_fold(pattern: Pattern, frame: Frame) -> NDArray[np.float64]:
    """No lattice has ten equal peaks on a ring. Twins can, but each fills only its own sector."""
    if frame.share(pattern.region, pattern.nodes) < 1 / 2 or pattern.power > 1 / 3:
        return np.zeros(len(pattern.orders))
    ring = frame.power_near(np.outer(np.exp(1j * np.pi * np.arange(5) / 5), pattern.wave_vectors))
    return np.clip(4 * ring.min(axis=0) / (ring[0] + 1e-20) - 1, 0, 1)


def _side_bands(
    pattern: Pattern, parent: Pattern, known: Sequence[Pattern], frame: Frame
) -> NDArray[np.float64]:
    """A bent or uneven crystal has equal peaks at g + q and g − q. A second sheet has one."""
    miss = nearest_reflections(parent.lattice, pattern.wave_vectors)[1]
    here, mirrored = frame.power_near(pattern.wave_vectors - np.outer([0, 2], miss))
    alike = np.minimum(here, mirrored) / (np.maximum(here, mirrored) + 1e-20)
    beside = abs(miss) < SIDE_BAND * abs(parent.lattice.reciprocal().b1)
    # Nor is another crystal's reflection a side band, as in three sheets turned by equal steps.
    mirrors = pattern.wave_vectors - 2 * miss
    for other in known if beside.any() else []:
        if other is not parent and not _is_faint(other, parent):
            beside &= (
                frame.grid.bins(nearest_reflections(other.lattice, mirrors)[1]) > 2 * RESOLUTION
            )
    # Peaks that the frame does not part from the parent's cannot be compared.
    beside &= (frame.grid.bins(miss) > RESOLUTION) | _is_faint(pattern, parent)
    return np.minimum(2 * alike, 1) * beside * (abs(pattern.wave_vectors - miss) > 0)


def _modulation(pattern: Pattern, parent: Pattern) -> NDArray | float:
    """One wave copies all of a crystal's reflections by the same offset. A lattice through two
    copies holds their difference, which is a reflection of the crystal, at a low order."""
    orders, miss = nearest_reflections(pattern.lattice, _strongest(parent, MIXING))
    held = (abs(miss) * np.sqrt(pattern.area) < SAME_WAVE) & (abs(orders).max(axis=1) <= 2)
    if contains(pattern, parent):
        return float(not is_copy(pattern, parent))
    return (held.any() | _hum(pattern, parent)) * float(_is_faint(pattern, parent))


def _changed(pattern: Pattern, parent: Pattern) -> NDArray[np.float64] | float:
    """Across a fault, a twin plane or a wedge, reflections shift along its normal or not at all.
    Those of a second sheet part in all directions, or else it is the first one's very copy."""
    miss = nearest_reflections(parent.lattice, pattern.wave_vectors)[1] * np.sqrt(pattern.area)
    shares = pattern.powers / pattern.powers.sum()
    across, along = np.sqrt(np.abs(np.linalg.eigvalsh(as_pairs(miss).T * shares @ as_pairs(miss))))
    if along < SAME_WAVE and is_copy(pattern, parent):
        return float(not _is_island(pattern, parent))
    if strain_between(pattern, parent) < ALIKE and across < along / 3 and along < FASTEST_CHANGE:
        return 1
    sheets = is_copy(pattern, parent) and pattern.overlap(parent) > 0.9
    return (abs(miss) < SAME_WAVE) * float(not sheets)


def _is_island(island: Pattern, sheet: Pattern) -> bool:
    """Whether it is the sheet over again, on a part of it, and takes none of its sites away."""
    island = island.in_basis(sheet.basis)
    under, sites = sheet.on(island.nodes), sites_of(sheet)
    if island.overlap(sheet) < 0.9 or len(sites_of(island).height) != len(sites.height):
        return False
    ahead = np.angle(phasor(under.phase - island.phase)[:, island.region].mean(axis=1)) / (
        2 * np.pi
    )
    aligned = replace(island, harmonics=island.harmonics * phasor(-island.orders @ ahead))
    size = 3 * HIGHEST_ORDER
    alone = sheet.cell(size)
    both = under.amplitude[island.region].mean() * alone + aligned.cell(size)
    at = tuple(np.rint(sites.position.T * size).astype(np.intp) % size)
    before, after = (cell[at] - np.quantile(cell, GROUND) for cell in (alone, both))
    return bool((after > before / 2).all())


def _is_faint(pattern: Pattern, parent: Pattern) -> bool:
    return pattern.height**2 * min(pattern.area / parent.area, 1) < ECHO * parent.height**2


def _mixes(pattern: Pattern, pairs: Iterable[tuple[Pattern, Pattern]]) -> NDArray[np.float64]:
    """Stacked layers do not add exactly, which lights the sums of their reflections."""
    lit = np.zeros(len(pattern.orders))
    for pair in pairs:
        if are_stacked(*pair):
            sums = np.add.outer(*(_strongest(each, MIXING) for each in pair)).ravel()
            lit[abs(pattern.wave_vectors[:, None] - sums).min(axis=1) < pattern.area**-0.5] = 1
    return lit


def _strongest(pattern: Pattern, count: int) -> NDArray[np.complex128]:
    wave_vectors = pattern.wave_vectors[np.argsort(-pattern.powers)[:count]]
    return np.concatenate([wave_vectors, -wave_vectors])
