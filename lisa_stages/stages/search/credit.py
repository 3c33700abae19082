"""What may count as a crystal at all, and how much of what it explains it has earned."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisa_stages.settings.lattices import SMALLEST_CELL_PX
from lisa_stages.stages.account.mimics import claims, strays
from lisa_stages.stages.fit.cells import cell_heights
from lisa_stages.stages.fit.sites import particle_share
from lisa_stages.stages.model.comparison import is_copy
from lisa_stages.stages.model.frame import SearchedFrame, remembered
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.indexing import off_fan
from lisa_stages.stages.signal.maxima import CERTAIN, LIT
from lisa_stages.stages.tolerances import FEWEST_CELLS

# The share of its power that other sources claim of a crystal by chance, and of no true one.
CLAIMED_BY_CHANCE, MOST_CLAIMED = 0.25, 0.55
# Fringes have less than the first share of their power in other directions, and crystals more than
# the second. From the third, a pattern is plainly no fringes, whatever its shape.
FRINGES, CROSSED, PLAINLY_CROSSED = 0.03, 0.06, 0.3
# A pattern is made of particles if its sites explain this share of it. At half that it is
# shapeless, and needs so many times the evidence.
PARTICLES, SHAPELESS = 0.55, 4
# The share that it needs across its fringes grows as this power of that factor.
SHAPELESS_ACROSS = 1.5
# Particles give a third row of reflections about this share of what they give the second.
THIRD_ROW = 1 / 3
# Of any reflection, noise may have drawn this many times its own power.
LUCKY_NOISE = 1.5 * LIT
# A frame of a few cells leaves too little to measure noise on, but a crystal explains more of it
# than this, which noise does not.
FILLING = 0.55
# A crystal is this many nodes across, to which the fields blur a mere line. Its displacement is at
# most the second share of its size.
THINNEST, MOST_BENT = 3.9, 0.06
# A pattern that covers and explains this share of its frame needs only so many cells across it.
NOTHING_ELSE, FEWEST_ACROSS = 0.75, 2.5
# Where fewer than so many cells are lit, they must be the third share of them all. That is asked of
# patterns of few cells, and of spotty images. A cell is lit from the last share of the bright ones.
FEW_PARTICLES, FEW_CELLS, FILLED_CELLS, LIT_CELL = 30, 150, 0.78, 1 / 3
# What is "noise" to a fit may be a high peak in the spectrum, if its wave holds no one phase.
NOISE = "noise, or waves that do not keep in step"
CLUSTER = "a cluster or a line of particles"
EMPTY = "a few particles, which leave many of its sites empty"


class Credit(NamedTuple):
    earned: float  # the share of what a pattern explains; it is vetoed if this is negative
    rival: str  # the explanation that takes most of the rest


@remembered
def explained(pattern: Pattern, frame: SearchedFrame) -> float:
    """The share of the image's variance that the pattern draws."""
    return pattern.power * frame.share(pattern.amplitude**2, pattern.nodes)


@remembered
def credit(pattern: Pattern, under: tuple[Pattern, ...], frame: SearchedFrame) -> Credit:
    """The share of a pattern that nothing cheaper explains, given the stronger ones under it."""
    if reason := shape_veto(pattern, frame):
        return Credit(-1, reason)
    if not under and _is_mostly_empty(pattern, frame):
        return Credit(-1, EMPTY)
    shares, ratio = pattern.powers / pattern.powers.sum(), pattern.powers / pattern.variance
    claimed = claims(pattern, {each: pattern.overlap(each) for each in under}, frame)
    own = 1 - np.max(list(claimed.values()), axis=0)
    taken = {name: float(shares @ claim) for name, claim in claimed.items()}
    second_hand = 1 - shares @ own
    if second_hand > MOST_CLAIMED:
        return Credit(-1, max(taken, key=taken.__getitem__))

    evidence = max(off_fan(pattern.wave_vectors, own * np.maximum(ratio - LIT, 0)), 1e-9)
    chance = shares @ np.minimum(LUCKY_NOISE / ratio, 1)
    stray = float(shares @ strays(pattern))
    covered = min(sum(pattern.overlap(e) for e in under if not is_copy(pattern, e)), 1)
    across = _across(pattern, shares, stacked=covered > 1 / 2)

    def given(particles: float) -> Credit:
        """Chance peaks, aliased harmonics and what a crystal leaves do not add up to particles."""
        wary = 1 + (SHAPELESS - 1) * min(_excess(particles, PARTICLES, PARTICLES / 2), 1)
        taken["fringes on another crystal, not particles"] = loose = covered * (1 - particles)
        debits = {
            "a smaller cell and stray peaks": stray,
            NOISE: min(
                max(CERTAIN * wary / evidence, chance),
                _excess(explained(pattern, frame), 1, FILLING),
            ),
            "one set of fringes": _excess(across / wary**SHAPELESS_ACROSS, CROSSED, FRINGES),
            max(taken, key=taken.__getitem__): _excess(
                second_hand + (1 - second_hand) * loose, CLAIMED_BY_CHANCE, MOST_CLAIMED
            ),
        }
        return Credit(max(1 - sum(debits.values()), -1), max(debits, key=debits.__getitem__))

    # A plain crystal on its own may look like anything, and sites are slow to fit to noise.
    at_best = given(1)
    plain = evidence > 2 * SHAPELESS * CERTAIN and across > PLAINLY_CROSSED and not covered
    return at_best if plain or at_best.earned < 0 else given(max(particle_share(pattern), 0))


def shape_veto(pattern: Pattern, frame: SearchedFrame) -> str | None:
    """Why the pattern is no crystal, whatever it explains and whatever lies under it."""
    if abs(pattern.subcell.b1) < SMALLEST_CELL_PX:
        return f"a mesh finer than {SMALLEST_CELL_PX:g} px"
    cells = frame.share_of(pattern) * frame.area / pattern.lattice.area
    across = min(frame.grid.width, frame.grid.height) / abs(pattern.lattice.b2)
    alone = min(explained(pattern, frame), frame.share_of(pattern)) > NOTHING_ELSE
    nodes = np.indices(pattern.nodes.shape).reshape(2, -1)
    spread = np.cov(nodes, aweights=pattern.amplitude.ravel() ** 2, bias=True)
    thickness = np.sqrt(12 * np.linalg.eigvalsh(spread)[0] + 1)  # of an even strip of that spread
    bent = pattern.displacement()[pattern.region].std() > MOST_BENT * np.sqrt(pattern.area)
    small = thickness < THINNEST or cells < FEWEST_CELLS
    if bent or (small and not (alone and across > FEWEST_ACROSS)):
        return CLUSTER
    return None


def _is_mostly_empty(pattern: Pattern, frame: SearchedFrame) -> bool:
    """Some lattice passes near most of a few particles. Many hold a lattice with any vacancies."""
    few = pattern.area < FEW_CELLS * pattern.lattice.area
    # The spots of a diffraction pattern span every height.
    if frame.logarithmic or frame.diffraction or not (few or frame.spotty):
        return False
    height, weight = cell_heights(pattern, frame.image, frame.grid)
    lit = height > LIT_CELL * np.sum(height**3) / (np.sum(height**2) + 1e-20)
    return bool(lit.sum() < FEW_PARTICLES and weight @ lit < FILLED_CELLS * weight.sum())


def _across(pattern: Pattern, shares: NDArray, stacked: bool) -> float:
    """The share of the power that is not in one direction."""
    across = off_fan(pattern.wave_vectors, shares)
    # Any two hums of the electronics span a lattice, so on another crystal it takes a third row.
    return min(across, pattern.third_rows / THIRD_ROW) if stacked else across


def _excess(value: float, none: float, whole: float) -> float:
    """Rises from 0 at `none` through 1 at `whole`."""
    return max((value - none) / (whole - none), 0)
