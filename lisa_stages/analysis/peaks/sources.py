"""What can light a peak that the crystals leave in the residual."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.polar import PolarSpectrum

# A peak lies at a predicted place when it is within this many bins of it.
_SAME_PLACE = 1.2
# So many of a crystal's reflections are strong enough to beat, or to be copied by the scan.
_MIXING = 9
# A beat, a ghost or a side band has at most this share of the power of its reflection.
_ECHO = 0.3
# Side bands within this share of the shortest wave vector are the crystal's own unevenness.
_BESIDE = 0.15
# The two side bands of a pair are within this factor in power.
_PAIRED = 5
# A superstructure multiplies the cell by up to this along an axis.
_MOST_MULTIPLE = 4
# Compression and the tiles of a camera repeat in this many pixels.
_BLOCK_PIXELS = 16


class Source(IntEnum):
    CRYSTAL = 0
    BEAT = 1
    SUPERSTRUCTURE = 2
    SCAN = 3
    DETECTOR = 4
    UNEXPLAINED = 5


@dataclass(frozen=True)
class Known:
    """The crystals, and the peaks that they took, strongest first."""

    lattices: Sequence[Lattice]
    stacks: Sequence[tuple[int, int]]
    reflections: NDArray[np.complexfloating]
    power: NDArray[np.float64]
    owner: NDArray[np.intp]
    grid: Grid

    def strongest(self, crystal: int) -> tuple[NDArray[np.complex128], NDArray[np.float64]]:
        """A crystal's strongest reflections, with both signs, and their powers."""
        own = np.flatnonzero(self.owner == crystal)[:_MIXING]
        return np.outer([1, -1], self.reflections[own]).ravel(), np.tile(self.power[own], 2)


def explain(
    waves: NDArray, power: NDArray, known: Known, residual: PolarSpectrum
) -> tuple[NDArray[np.int8], NDArray[np.intp]]:
    """Each peak's Source, which is the first that predicts it, and its crystal or −1."""
    own = np.maximum(owners(waves, known), _side_bands(waves, power, known, residual))
    parent = _superstructures(waves, power, known, residual)
    claims = {
        Source.CRYSTAL: own >= 0,
        Source.BEAT: are_beats(waves, known),
        Source.SCAN: _of_the_scan(waves, power, known, residual),
        Source.SUPERSTRUCTURE: parent >= 0,
        Source.DETECTOR: _of_the_detector(waves, known.grid),
    }
    source = np.select(list(claims.values()), list(claims), Source.UNEXPLAINED).astype(np.int8)
    return source, np.where(source == Source.SUPERSTRUCTURE, parent, own)


def owners(waves: NDArray, known: Known) -> NDArray[np.intp]:
    """The crystal on whose reflection each peak lies, or −1."""
    owner = np.full(len(waves), -1)
    for number, lattice in enumerate(known.lattices):
        orders, miss = nearest_reflections(lattice, waves)
        owner[(owner < 0) & orders.any(axis=1) & (known.grid.bins(miss) < _SAME_PLACE)] = number
    return owner


def are_beats(waves: NDArray, known: Known) -> NDArray[np.bool_]:
    """Stacked crystals do not add exactly, which lights the sums of their reflections."""
    lit = np.zeros(len(waves), bool)
    for first, second in known.stacks:
        sums = np.add.outer(known.strongest(first)[0], known.strongest(second)[0]).ravel()
        lit |= (known.grid.bins(waves[:, None] - sums) < _SAME_PLACE).any(axis=1)
    return lit


def _side_bands(
    waves: NDArray, power: NDArray, known: Known, residual: PolarSpectrum
) -> NDArray[np.intp]:
    """A bent or uneven crystal has like peaks on both sides of a reflection. A sheet has one."""
    owner = np.full(len(waves), -1)
    for number, lattice in enumerate(known.lattices):
        orders, miss = nearest_reflections(lattice, waves)
        beside = orders.any(axis=1) & (abs(miss) < _BESIDE * abs(lattice.reciprocal().b1))
        owner[beside & (residual.at(waves - 2 * miss) * _PAIRED > power)] = number
    return owner


def _superstructures(
    waves: NDArray, power: NDArray, known: Known, residual: PolarSpectrum
) -> NDArray[np.intp]:
    """The crystal of which each peak is a simple fraction, or a satellite of a wave on it."""
    parent = np.full(len(waves), -1)
    for number, lattice in enumerate(known.lattices):
        reflections, strength = known.strongest(number)
        if not len(reflections):
            continue
        miss = nearest_reflections(lattice, waves)[1]
        fraction = multiples(waves, lattice, known.grid) > 1
        reflection = waves - miss
        satellite = (residual.at(reflection - miss) * _PAIRED > power) & (abs(reflection) > 0)
        satellite &= (residual.at(reflection - miss) < _PAIRED * power) & (
            power < _ECHO * strength[0]
        )
        parent[(parent < 0) & (fraction | satellite)] = number
    return parent


def multiples(waves: NDArray, lattice: Lattice, grid: Grid) -> NDArray[np.intp]:
    """The least multiple of each wave vector that is a reflection, or 0 if no small one is."""
    found = np.zeros(len(waves), np.intp)
    for multiple in range(_MOST_MULTIPLE, 0, -1):
        miss = nearest_reflections(lattice, multiple * waves)[1] / multiple
        # In a frame of few cells, every place would be near some fraction.
        sharp = abs(miss) < abs(lattice.reciprocal().b1) / (8 * multiple)
        found[sharp & (grid.bins(miss) < _SAME_PLACE / 2)] = multiple
    return found


def _of_the_scan(
    waves: NDArray, power: NDArray, known: Known, residual: PolarSpectrum
) -> NDArray[np.bool_]:
    """Lines that differ light the vertical axis. Their jitter copies a reflection up and down."""
    lit = abs(waves.real) * known.grid.width < _SAME_PLACE
    for crystal in range(len(known.lattices)):
        reflections, strength = known.strongest(crystal)
        step = waves[:, None] - reflections
        ghost = abs(step.real) * known.grid.width < _SAME_PLACE / 2
        ghost &= power[:, None] < _ECHO * strength
        peak, rise = np.nonzero(ghost)[0], abs(step.imag[ghost]) * known.grid.height
        # One peak can lie there by chance, but a hum has a mirror image or copies others too.
        mirrored = residual.at((reflections - step)[ghost]) * _PAIRED > power[peak]
        shared = (abs(rise[:, None] - rise) < _SAME_PLACE) & (peak[:, None] != peak)
        lit[peak[mirrored | shared.any(axis=1)]] = True
    return lit


def _of_the_detector(waves: NDArray, grid: Grid) -> NDArray[np.bool_]:
    """Columns that differ in gain light the horizontal axis, and blocks of pixels a square net."""
    net = np.round(waves * _BLOCK_PIXELS) / _BLOCK_PIXELS
    return (abs(waves.imag) * grid.height < _SAME_PLACE) | (
        grid.bins(waves - net) < _SAME_PLACE / 2
    )
