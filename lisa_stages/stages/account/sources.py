"""What can light a wave, besides a crystal of its own.

Any two peaks span a lattice. Each source says which waves it would give anyway, and at what height,
so it takes nothing from a crystal whose peaks it does not predict. The same rules judge the peaks
of a spectrum before a fit, and a pattern's reflections after it.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import combinations, permutations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.comparison import are_alike, are_stacked
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.maxima import LINE_SAMPLES, MAIN_LOBE, RESOLUTION, Peaks
from lisa_stages.stages.tolerances import BESIDE, SAME_WAVE, STRONG

# An echo has less than this share of the power of the crystal that casts it.
ECHO = 0.15
# Two peaks that one cause lights are within this factor in power.
PAIRED = 2
# A spectrum places a peak to this many bins, where a fit places a reflection to SAME_WAVE.
PEAK_SLIP = 0.5
# JPEG and the tiles of a camera repeat every so many pixels.
BLOCK_PIXELS = 16
# A superstructure's peak is a reflection divided by up to this.
MOST_FRACTION = 4
# A streak has this many times the power of the spectrum beside it.
STREAKED = 8

SIDE_BANDS = "side bands of another crystal"
SATELLITES = "satellites of the atoms under a network"
BEATS = "sum and difference peaks of other crystals"
HUM = "copies of another crystal by the scan's hum"


@dataclass(frozen=True)
class Waves:
    """The waves to be accounted for."""

    vector: NDArray[np.complexfloating]
    power: NDArray[np.float64]
    height: float | None  # of the image that they make up, if they are one pattern
    area: float  # over which they were seen
    slip: float  # within which two of their vectors are the same

    @classmethod
    def of_pattern(cls, pattern: Pattern) -> Waves:
        slip = SAME_WAVE / np.sqrt(pattern.area)
        return cls(pattern.wave_vectors, pattern.powers, pattern.height, pattern.area, slip)

    @classmethod
    def of_peaks(cls, peaks: Peaks, grid: Grid) -> Waves:
        area = grid.width * grid.height
        return cls(peaks.wave_vector, peaks.power, None, area, PEAK_SLIP / np.sqrt(area))

    def are_faint(self, parent: Pattern) -> NDArray[np.bool_]:
        """Whether they are weak enough, or seen on little enough, to be echoes of the parent."""
        if self.height is None:
            return self.power < ECHO * parent.powers.max()
        return np.square(self.height) * min(self.area / parent.area, 1) < ECHO * parent.height**2


def echoes(
    waves: Waves, under: Mapping[Pattern, float], frame: SearchedFrame
) -> dict[str, NDArray]:
    """The share of each wave's power that each kind of echo accounts for.

    `under` gives the crystals, and the share of the waves' region that each covers.
    """
    lit = [
        beats(waves, *pair) * waves.are_faint(pair[0]) * waves.are_faint(pair[1])
        for pair in combinations(under, 2)
    ]
    networks = [_satellites(waves, *pair, frame) for pair in permutations(under, 2)]
    return {
        SIDE_BANDS: strongest_claim(waves, under, lambda e: _side_bands(waves, e, under, frame)),
        SATELLITES: _strongest(waves, networks),
        BEATS: _strongest(waves, lit),
        HUM: strongest_claim(waves, under, lambda e: hum(waves, e) & waves.are_faint(e)),
    }


def strongest_claim(
    waves: Waves, under: Mapping[Pattern, float], claim: Callable[[Pattern], NDArray | float]
) -> NDArray[np.float64]:
    """Where a region ends is known only roughly, so half an overlap counts as a whole one."""
    return _strongest(waves, (claim(each) * min(2 * share, 1) for each, share in under.items()))


def _strongest(waves: Waves, claims: Iterable[NDArray | float]) -> NDArray[np.float64]:
    most = np.zeros(len(waves.vector))
    for each in claims:
        most = np.maximum(most, each)
    return most


def _side_bands(
    waves: Waves, parent: Pattern, known: Iterable[Pattern], frame: SearchedFrame
) -> NDArray | float:
    """A bent or uneven crystal has equal peaks at g + q and g − q. A second sheet has one."""
    orders, miss = nearest_reflections(parent.lattice, waves.vector)
    beside = orders.any(axis=1) & (abs(miss) < BESIDE * abs(parent.lattice.reciprocal().b1))
    if not beside.any():
        return 0
    mirrors, bins = waves.vector - 2 * miss, frame.grid.bins
    here, mirrored = frame.power_near(np.array([waves.vector, mirrors]))
    alike = np.minimum(here, mirrored) / (np.maximum(here, mirrored) + 1e-20)
    # Nor is another crystal's reflection a side band, as in three sheets turned by equal steps.
    for other in known:
        if other is not parent and not Waves.of_pattern(other).are_faint(parent):
            beside &= bins(nearest_reflections(other.lattice, mirrors)[1]) > 2 * RESOLUTION
    # Peaks that the frame does not part from the parent's cannot be compared.
    beside &= (bins(miss) > RESOLUTION) | waves.are_faint(parent)
    return np.minimum(PAIRED * alike, 1) * beside


def _satellites(
    waves: Waves, network: Pattern, atoms: Pattern, frame: SearchedFrame
) -> NDArray | float:
    """A coarse network splits each reflection of the atoms into like peaks, one of its own
    reflections apart. A second sheet under a moiré is one such peak, and far the highest."""
    if network.lattice.area < 2 * atoms.lattice.area:
        return 0
    orders, miss = nearest_reflections(atoms.lattice, waves.vector)
    g = network.lattice.reciprocal()
    offsets = np.outer([1, -1], [g.b1, g.b2, g.b1 + g.b2, g.b1 - g.b2]).ravel() - miss[:, None]
    own = abs(offsets) < waves.area**-0.5
    others = frame.power_near(waves.vector[:, None] + offsets) * ~own
    alike = others.max(axis=1) / (frame.power_near(waves.vector) + 1e-20)
    return np.minimum(PAIRED * alike, 1) * own.any(axis=1) * orders.any(axis=1)


def beats(waves: Waves, first: Pattern, second: Pattern) -> NDArray[np.bool_]:
    """Stacked layers do not add exactly, which lights the sums of their reflections."""
    if not are_stacked(first, second):
        return np.zeros(len(waves.vector), bool)
    sums = np.add.outer(first.strong_waves, second.strong_waves).ravel()
    return abs(waves.vector[:, None] - sums).min(axis=1) < waves.area**-0.5


def moire(waves: Waves, sheets: Iterable[Pattern]) -> NDArray[np.float64]:
    """The beats of like sheets, which can outshine them both if they are the longer waves."""
    return _strongest(waves, (beats(waves, *e) for e in combinations(sheets, 2) if are_alike(*e)))


def hum(waves: Waves, parent: Pattern) -> NDArray[np.bool_]:
    """Which waves are far weaker than a reflection, and straight above or below it. In a crystal
    that is lined up with the scan, that is no coincidence, and says nothing."""
    strongest = np.argsort(-parent.powers)[:STRONG]
    across, slip = abs(parent.wave_vectors[strongest].real), 2 * SAME_WAVE / np.sqrt(waves.area)
    above = abs(abs(waves.vector.real)[:, None] - across) < slip
    above &= waves.power[:, None] < ECHO * parent.powers[strongest]
    return above.any(axis=1) & (across[: STRONG // 2].min() > slip)


def on_streak(vectors: NDArray, frame: SearchedFrame) -> NDArray[np.bool_]:
    """A tone of the electronics keeps its frequency along the lines, but not its phase from one
    to the next. That draws it out into an upright streak."""
    steps = np.outer([1, -1], MAIN_LOBE + np.arange(LINE_SAMPLES)).ravel()
    upright, level = (
        np.median(frame.spectrum.at(vectors[:, None] + steps * one_bin), axis=1)
        for one_bin in (1j / frame.grid.height, 1 / frame.grid.width)
    )
    return upright > STREAKED * level


def on_axis(components: NDArray, waves: Waves) -> NDArray[np.bool_]:
    """Rows or columns that differ in gain light an axis, on which these components vanish."""
    return abs(components) < 2 * RESOLUTION * waves.slip


def on_blocks(waves: Waves) -> NDArray[np.bool_]:
    """Blocks of pixels light a square net."""
    return abs(waves.vector - np.round(waves.vector * BLOCK_PIXELS) / BLOCK_PIXELS) < waves.slip


def fractions(vectors: NDArray, lattice: Lattice, grid: Grid) -> NDArray[np.intp]:
    """The least multiple of each wave vector that is a reflection, or 0 if no small one is."""
    found = np.zeros(len(vectors), np.intp)
    for multiple in range(MOST_FRACTION, 0, -1):
        miss = nearest_reflections(lattice, multiple * vectors)[1] / multiple
        # In a frame of few cells, every place would be near some fraction.
        sharp = abs(miss) < abs(lattice.reciprocal().b1) / (2 * MOST_FRACTION * multiple)
        found[sharp & (grid.bins(miss) < RESOLUTION / 2)] = multiple
    return found
