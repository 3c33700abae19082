"""Each peak with its source, given the crystals found so far."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.account import sources
from lisa_stages.stages.account.sources import PAIRED, Waves
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.maxima import RESOLUTION, Peaks
from lisa_stages.stages.tolerances import BESIDE

# A peak does not tell where it comes from, so echoes are cast only by crystals on this share of the
# frame, and only by so many. More would have one near every peak by chance.
WIDE, MOST_CASTING = 0.25, 4


class Source(IntEnum):
    CRYSTAL = 0
    BEAT = 1
    SUPERSTRUCTURE = 2
    SCAN = 3
    DETECTOR = 4
    UNEXPLAINED = 5


@dataclass(frozen=True)
class Account:
    """One of each pair of peaks ±k, strongest first."""

    wave_vector: NDArray[np.complexfloating]
    power: NDArray[np.float64]
    significance: NDArray[np.float64]  # in standard deviations of the noise
    source: NDArray[np.int8]  # a Source
    crystal: NDArray[np.intp]  # that of a reflection or a superstructure, or else −1
    free: NDArray[np.bool_]  # no crystal casts it, so it may be a further one's

    def share(self, source: Source) -> float:
        """Of all the peaks' power."""
        return float(self.power[self.source == source].sum() / (self.power.sum() or 1))


def account_for(peaks: Peaks, crystals: Sequence[Pattern], frame: SearchedFrame) -> Account:
    """A peak goes to the first source that accounts for most of it."""
    waves = Waves.of_peaks(peaks, frame.spectrum.grid)
    ranked = sorted(crystals, key=lambda each: -each.power)
    wide = dict.fromkeys([e for e in ranked if frame.share_of(e) > WIDE][:MOST_CASTING], 1.0)
    echoes = {name: claim > 1 / 2 for name, claim in sources.echoes(waves, wide, frame).items()}
    shortest = min((abs(each.lattice.reciprocal().b1) for each in wide), default=0)
    moire = (sources.moire(waves, wide) > 0) & (abs(waves.vector) < shortest / np.sqrt(2))

    faint = np.any([waves.are_faint(each) for each in wide], axis=0)
    tones = faint & sources.on_streak(waves.vector, frame)
    owner, own = nearest_crystal(waves.vector, crystals, frame.spectrum.grid)
    parent = _superstructures(waves, crystals, frame)
    claims = {
        Source.CRYSTAL: own | echoes[sources.SIDE_BANDS],
        Source.BEAT: moire | echoes[sources.BEATS] | echoes[sources.SATELLITES],
        Source.SCAN: echoes[sources.HUM] | sources.on_axis(waves.vector.real, waves),
        Source.SUPERSTRUCTURE: parent >= 0,
        Source.DETECTOR: sources.on_axis(waves.vector.imag, waves) | sources.on_blocks(waves),
    }
    rest = np.where(tones, Source.SCAN, Source.UNEXPLAINED)
    source = np.select(list(claims.values()), list(claims), rest).astype(np.int8)
    crystal = np.select(
        [source == Source.CRYSTAL, source == Source.SUPERSTRUCTURE], [owner, parent], -1
    )
    cast = np.isin(source, [Source.CRYSTAL, Source.BEAT]) | echoes[sources.HUM]
    return Account(waves.vector, waves.power, np.sqrt(peaks.ratio), source, crystal, ~cast)


def nearest_crystal(
    vectors: NDArray, crystals: Sequence[Pattern], grid: Grid
) -> tuple[NDArray, NDArray]:
    """The crystal with a reflection nearest to each wave, and whether the wave lies on one.

    Nearness is judged in each one's own cells, since a large cell has a reflection near every peak.
    """
    misses, on_one = [np.full(len(vectors), np.inf)], np.zeros(len(vectors), bool)
    for each in crystals:
        orders, miss = nearest_reflections(each.lattice, vectors)
        misses.append(abs(miss) * np.sqrt(each.lattice.area))
        near = (grid.bins(miss) < RESOLUTION) | (abs(miss) < RESOLUTION / np.sqrt(each.area))
        on_one |= (
            near & (abs(miss) < BESIDE * abs(each.lattice.reciprocal().b1)) & orders.any(axis=1)
        )
    return np.argmin(misses, axis=0) - 1, on_one


def _superstructures(
    waves: Waves, crystals: Sequence[Pattern], frame: SearchedFrame
) -> NDArray[np.intp]:
    """The crystal of which each peak is a simple fraction, or a satellite of a wave on it."""
    parent, here = np.full(len(waves.vector), -1), frame.power_near(waves.vector)
    for number, each in enumerate(crystals):
        if frame.share_of(each) > WIDE:
            orders, miss = nearest_reflections(each.lattice, waves.vector)
            ratio = (frame.power_near(waves.vector - 2 * miss) + 1e-20) / (here + 1e-20)
            paired = (abs(np.log(ratio)) < 2 * np.log(PAIRED)) & orders.any(axis=1)
            fraction = sources.fractions(waves.vector, each.lattice, frame.spectrum.grid) > 1
            parent[(parent < 0) & (fraction | paired & waves.are_faint(each))] = number
    return parent
