"""The one test of whether a crystal earns its place.

Its reflections must outweigh a price in two directions, after striking out those that noise, and
the crystals that it lies on, would give anyway.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.model.echoes import ECHO_AT_MIXES, beneath, echoes, is_moire
from lisa_stages.stages.model.kinship import are_alike, is_fragment
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.reflections import KEPT_HARMONIC
from lisa_stages.stages.model.sites import PARTICLES, particle_share

# The price of a crystal, in log-likelihood against noise: about that of finding its two wave
# vectors by luck.
PRICE = 25.0
# A frame of a few cells has too little left to measure noise on. There, it is enough that the
# crystal fills the frame and is this share of the image's variance.
DOMINANT, FILLS = 0.7, 0.9
# With less than this share of the power off one row of reflections, a pattern is uneven fringes.
FRINGES = 0.03
# Short of this many prices, or of this share off one row, it must also look like particles.
DECISIVE, DECISIVE_ACROSS = 4.0, 0.25
# In pixels. Finer patterns come from the detector or from resampling.
SMALLEST_CELL = 3.0
# As shares of the image's variance: the faintest crystal, and the strongest grid of JPEG blocks.
FAINTEST, STRONGEST_BLOCKS = 7e-4, 0.05
# The blocks are this many pixels wide, and their grid slips by under so many cycles across a frame.
BLOCK_PIXELS, BLOCK_SLIP = 16, 0.2
# Fewer cells than this are a cluster of particles.
FEWEST_CELLS = 9
# The most that a crystal is displaced, as a share of its size: several times the worst drift.
MOST_BENT = 0.06
# In nodes. The fields blur a mere line to a little less than this.
THINNEST = 3.9
# On another crystal, this share of a pattern's power must be no echo.
GENUINE = 0.5
# A pattern as faint as an echo must be round particles to this share.
PARTICLES_IF_FAINT = 0.8


def objection(pattern: Pattern, others: Sequence[Pattern] = ()) -> str | None:
    """Why the pattern is no crystal beside the others, or None if it is one."""
    return _on_its_own(pattern) or _second_hand(pattern, list(others))


@lru_cache(maxsize=64)
def _on_its_own(pattern: Pattern) -> str | None:
    return _misshapen(pattern) or _lost_in_noise(pattern)


def _misshapen(pattern: Pattern) -> str | None:
    if not pattern.amplitude.any() or len(pattern.orders) < 2:
        return "its reflections do not appear in the same place"
    if abs(pattern.lattice.b1) < SMALLEST_CELL or pattern.power < FAINTEST or _is_blocks(pattern):
        return "it is as fine or as faint as the traces of a detector or of compression"
    if pattern.area < FEWEST_CELLS * pattern.lattice.area:
        return f"it covers fewer than {FEWEST_CELLS} cells"
    if pattern.displacement()[pattern.region].std() > MOST_BENT * np.sqrt(pattern.area):
        return "it has been bent out of all shape to fit"
    if _thickness(pattern) < THINNEST:
        return "it runs along a line, as the steps of an edge do"
    return None


def _lost_in_noise(pattern: Pattern) -> str | None:
    dominant = pattern.power > DOMINANT and pattern.region.mean() > FILLS
    paid, across = _off_row(pattern, _evidence(pattern)), _off_row(pattern, pattern.powers)
    across /= pattern.powers.sum()
    if (paid < PRICE and not dominant) or across < FRINGES:
        return "it does not stand out from the noise in two directions"
    # Chance peaks, and the aliased harmonics of sharp fringes, do not add up to particles.
    narrow = paid < DECISIVE * PRICE or across < DECISIVE_ACROSS
    if narrow and particle_share(pattern) < PARTICLES:
        return "it barely stands out, and is not made of particles"
    return None


def _second_hand(pattern: Pattern, others: list[Pattern]) -> str | None:
    if any(is_fragment(pattern, other) for other in others):
        return "it is a distorted piece of a much larger crystal"
    under = beneath(pattern, others)
    if not under:
        return None
    genuine = ~echoes(pattern, under)
    evidence = _evidence(pattern) * genuine
    # The disorder of the crystals beneath repeats at each of their reflections, so a faint
    # pattern's reflections are not independent witnesses: its best must pay double, alone.
    faint = pattern.height < ECHO_AT_MIXES * np.median([each.height for each in under])
    paid = _off_row(pattern, evidence, np.maximum) / 2 if faint else _off_row(pattern, evidence)
    share = _off_row(pattern, pattern.powers * genuine) / _off_row(pattern, pattern.powers)
    if paid < PRICE or share < GENUINE:
        return "it is an echo of the crystals under it"
    if any(is_moire(pattern, each) for each in under):
        return "it is a moiré, far coarser than the particles under it"
    alike = any(are_alike(pattern, each) for each in under)
    if not alike and particle_share(pattern) < (PARTICLES_IF_FAINT if faint else PARTICLES):
        return "it lies on another crystal, and is made of fringes rather than particles"
    return None


def _evidence(pattern: Pattern) -> NDArray[np.float64]:
    """Each reflection's log-likelihood against noise, less the price of fitting it."""
    return np.maximum(pattern.powers / pattern.variance - KEPT_HARMONIC, 0)


def _off_row(pattern: Pattern, values: NDArray, total: np.ufunc = np.add) -> float:
    """The total of `values` over the reflections, without the row of them that adds most."""
    rows = np.zeros(pattern.rows.max() + 1)
    total.at(rows, pattern.rows, values)
    return float(total.reduce(np.sort(rows)[:-1], initial=0))


def _is_blocks(pattern: Pattern) -> bool:
    """Whether it is faint, and repeats exactly with the blocks of a compressed image."""
    cycles = pattern.reciprocal * BLOCK_PIXELS
    drift = abs(cycles - np.round(cycles)).max() / BLOCK_PIXELS * np.sqrt(pattern.area)
    return pattern.power < STRONGEST_BLOCKS and drift < BLOCK_SLIP


def _thickness(pattern: Pattern) -> float:
    """The region's least width, in nodes: that of an even strip with the same spread."""
    nodes = np.indices(pattern.nodes.shape).reshape(2, -1)
    spread = np.cov(nodes, aweights=pattern.amplitude.ravel() ** 2, bias=True)
    return float(np.sqrt(12 * np.linalg.eigvalsh(spread)[0] + 1))
