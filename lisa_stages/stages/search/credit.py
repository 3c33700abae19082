"""How much of what a pattern explains nothing cheaper than a crystal would."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.fit.sites import particle_share
from lisa_stages.stages.model.comparison import is_copy, is_faint
from lisa_stages.stages.model.frame import Frame, remembered
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.rivals.echoes import mixes, modulation, satellites, side_bands
from lisa_stages.stages.search.rivals.instrument import pixel_grid, slipped_lines
from lisa_stages.stages.search.rivals.loose_peaks import five_fold, strays
from lisa_stages.stages.search.rivals.motif_change import motif_change
from lisa_stages.stages.signal.maxima import CERTAIN, LIT
from lisa_stages.stages.signal.vectors import cross
from lisa_stages.stages.tolerances import FEWEST_CELLS, NEGLIGIBLE, STRONG

# A pattern that is not made of particles needs up to so many times as much evidence.
SHAPELESS = 4
# Uneven fringes put all but a trace of their power in a fan of this half-angle (as a sine).
FAN = 0.45
# What a crystal shares with other explanations by chance, and what no true crystal does.
CHANCE_SHARE, TELLING_SHARE = 0.25, 0.55
# The least that counts as a crystal: a cell's side in pixels, and nodes across, to which the
# fields blur a mere line. Its displacement is at most the last share of its size.
SMALLEST_CELL, THINNEST, MOST_BENT = 3.0, 3.9, 0.06
NOISE = "noise"


@remembered
def explained(pattern: Pattern, frame: Frame) -> float:
    """The share of the image's variance that the pattern draws."""
    return pattern.power * frame.share(pattern.amplitude**2, pattern.nodes)


@remembered
def credit(pattern: Pattern, under: tuple[Pattern, ...], frame: Frame) -> tuple[float, str]:
    """The share of a pattern that nothing cheaper explains, and its closest rival."""
    if not _is_crystal_shaped(pattern, frame):
        return -1, "a cluster or a line of particles"
    shares, ratio = pattern.powers / pattern.powers.sum(), pattern.powers / pattern.variance
    claims = _claims(pattern, under, frame)
    own = 1 - np.max(list(claims.values()), axis=0)
    claimed = {name: float(shares @ claim) for name, claim in claims.items()}
    second_hand = 1 - shares @ own
    if second_hand > TELLING_SHARE:
        return -1, max(claimed, key=claimed.__getitem__)
    evidence = max(_off_row(pattern, own * np.maximum(ratio - LIT, 0)), 1e-9)
    # A plain crystal on its own may look like anything. Chance peaks, the aliased harmonics of
    # sharp fringes and what one crystal leaves of another do not add up to particles.
    covered = min(sum(pattern.overlap(e) for e in under if not is_copy(pattern, e)), 1)
    across = _off_row(pattern, shares)
    if covered > 1 / 2:  # any two hums of the electronics span a lattice
        across = min(across, 3 * np.sort(np.bincount(pattern.rows, shares))[:-2].sum())
    plain = evidence > 2 * SHAPELESS * CERTAIN and across > 10 * NEGLIGIBLE and not covered
    hopeless = across < NEGLIGIBLE or (evidence < CERTAIN and _smallness(pattern, frame) > 1)
    particles = 1 if plain or hopeless else max(particle_share(pattern), 0)
    claimed["fringes on another crystal, not particles"] = covered * (1 - particles)
    second_hand += (1 - second_hand) * covered * (1 - particles)

    doubt = 1 + (SHAPELESS - 1) * min(_excess(particles, TELLING_SHARE, TELLING_SHARE / 2), 1)
    chance = shares @ np.minimum(1.5 * LIT / ratio, 1)
    debits = {
        "a smaller cell and stray peaks": float(shares @ strays(pattern)),
        NOISE: min(max(CERTAIN * doubt / evidence, chance), _smallness(pattern, frame)),
        "one set of fringes": _excess(across / doubt**1.5, 2 * NEGLIGIBLE, NEGLIGIBLE),
        max(claimed, key=claimed.__getitem__): _excess(second_hand, CHANCE_SHARE, TELLING_SHARE),
    }
    return max(1 - sum(debits.values()), -1), max(debits, key=debits.__getitem__)


def _claims(pattern: Pattern, under: Sequence[Pattern], frame: Frame) -> dict[str, NDArray]:
    """For each rival, the share of each reflection's power that it accounts for."""

    def strongest_claim(explanation: Callable[[Pattern], NDArray | float]) -> NDArray:
        # Where a region ends is known only roughly, so half an overlap counts as a whole one.
        each = [explanation(parent) * min(2 * pattern.overlap(parent), 1) for parent in under]
        return reduce(np.maximum, each, np.zeros(len(pattern.orders)))

    return {
        "a grid of the detector, the scan or compression": pixel_grid(pattern, frame),
        "scan lines that have slipped": strongest_claim(lambda e: slipped_lines(pattern, e)),
        "the sharp peaks of a quasicrystal, which lie on no lattice": five_fold(pattern, frame),
        "side bands of another crystal": strongest_claim(
            lambda e: side_bands(pattern, e, under, frame)
        ),
        "satellites of the atoms under a network": satellites(
            pattern, permutations(under, 2), frame
        ),
        "a modulation of another crystal": strongest_claim(lambda e: modulation(pattern, e)),
        "a change in another crystal's motif": strongest_claim(lambda e: motif_change(pattern, e)),
        "sum and difference peaks of other crystals": mixes(
            pattern, combinations([each for each in under if is_faint(pattern, each)], 2)
        ),
    }


def _smallness(pattern: Pattern, frame: Frame) -> float:
    """A frame of a few cells leaves too little to measure noise on, but a crystal fills it."""
    return _excess(explained(pattern, frame), 1, TELLING_SHARE)


def _excess(value: float, none: float, whole: float) -> float:
    """Rises from 0 at `none` through 1 at `whole`."""
    return max((value - none) / (whole - none), 0)


def _off_row(pattern: Pattern, values: NDArray) -> float:
    """The sum over reflections, without the direction that adds most: one alone is fringes."""
    heading = pattern.wave_vectors / abs(pattern.wave_vectors)
    strongest = heading[np.argsort(-values)[:STRONG], None]
    return float(values.sum() - ((abs(cross(strongest, heading)) < FAN) @ values).max())


def _is_crystal_shaped(pattern: Pattern, frame: Frame) -> bool:
    nodes = np.indices(pattern.nodes.shape).reshape(2, -1)
    spread = np.cov(nodes, aweights=pattern.amplitude.ravel() ** 2, bias=True)
    thickness = np.sqrt(12 * np.linalg.eigvalsh(spread)[0] + 1)  # of an even strip of that spread
    return bool(
        abs(pattern.lattice.b1) >= SMALLEST_CELL
        and frame.share(pattern.region, pattern.nodes) * frame.area
        >= FEWEST_CELLS * pattern.lattice.area
        and thickness >= THINNEST
        and pattern.displacement()[pattern.region].std() <= MOST_BENT * np.sqrt(pattern.area)
    )
