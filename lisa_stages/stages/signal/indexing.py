"""Which peaks lie on which candidate lattice, for all candidates at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.common.compiled import compiled
from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.maxima import LIT, RESOLUTION
from lisa_stages.stages.signal.vectors import cross, phasor
from lisa_stages.stages.tolerances import BESIDE, SAME_WAVE, STRONG

# Reflections are indexed up to this order.
INDEXED_ORDERS = 7
# A peak may miss its reflection by half the resolution, and this share of its frequency for strain.
MISS_SHARE = 0.012
# A match ends at so many allowed misses.
FARTHEST_MISS = 1.5
# Uneven fringes put all but a trace of their power in a fan of this half-angle (as a sine).
FAN = 0.45


def half_plane(h_most: int, k_most: int) -> NDArray[np.intp]:
    """The orders (h, k) up to these, one of each pair ±(h, k)."""
    h, k = np.mgrid[: h_most + 1, -k_most : k_most + 1].reshape(2, -1)
    return np.column_stack([h, k])[k_most + 1 :]


def shared_orders(first: NDArray, second: NDArray) -> tuple[NDArray[np.intp], ...]:
    """Where each order that is in both lists stands in each."""
    return np.nonzero((first[:, None] == second).all(axis=-1))


def nearest_reflections(lattice: Lattice, wave_vectors: NDArray) -> tuple[NDArray, NDArray]:
    """The order (h, k) nearest to each wave vector, and the vector by which it misses."""
    reciprocal = lattice.reciprocal()
    h, k = np.rint(reciprocal.indices(wave_vectors))
    return np.array([h, k]).T, wave_vectors - h * reciprocal.b1 - k * reciprocal.b2


def off_fan(wave_vectors: NDArray, values: NDArray) -> float:
    """The sum over waves, without the direction that adds most: one alone is fringes."""
    heading = wave_vectors / abs(wave_vectors)
    strongest = heading[np.argsort(-values)[:STRONG], None]
    return float(values.sum() - ((abs(cross(strongest, heading)) < FAN) @ values).max(initial=0))


_ORDERS = half_plane(INDEXED_ORDERS, INDEXED_ORDERS)
_DIRECTIONS = _ORDERS // np.gcd(*_ORDERS.T)[:, None]
_SAME_ROW = (_DIRECTIONS[:, None] == _DIRECTIONS).all(axis=-1).astype(np.float32)


@dataclass(frozen=True)
class Indexing:
    """Reciprocal bases by candidate, and each match of a peak to a candidate's reflection."""

    g1: NDArray[np.complex128]
    g2: NDArray[np.complex128]
    candidate: NDArray[np.intp]
    peak: NDArray[np.intp]
    h: NDArray[np.intp]
    k: NDArray[np.intp]
    closeness: NDArray[np.float64]  # 1 for a perfect match

    def cell(self) -> tuple[NDArray, NDArray]:
        area = cross(self.g1, self.g2)
        return -1j * self.g2 / area, 1j * self.g1 / area

    def reflections(self) -> NDArray[np.complex128]:
        return np.column_stack([self.g1, self.g2]) @ _ORDERS.T

    def table(self, values: NDArray) -> NDArray[np.float32]:
        """By (candidate, reflection), the highest value among the peaks that lie there."""
        column = abs(self.h * (2 * INDEXED_ORDERS + 1) + self.k) - 1
        table = np.zeros((len(self.g1), len(_ORDERS)), np.float32)
        np.maximum.at(table, (self.candidate, column), values[self.peak] * self.closeness)
        return table

    def evidence(self, ratio: NDArray) -> NDArray[np.float64]:
        """The log-likelihood, against noise, of the reflections off the strongest row.

        One row alone is a set of fringes, however strong.
        """
        gain = np.maximum(self.table(ratio) - LIT, 0).astype(float)
        return gain.sum(axis=1) - (gain @ _SAME_ROW).max(axis=1)

    def crest(self, amplitude: NDArray) -> NDArray[np.complex128]:
        """The translation: where in the cell the indexed waves add up highest."""
        steps = np.arange(12) / 12
        waves = np.zeros(
            (len(self.g1), 2 * INDEXED_ORDERS + 1, 2 * INDEXED_ORDERS + 1), np.complex64
        )
        waves[self.candidate, self.h, self.k] = amplitude[self.peak] * self.closeness
        basis = phasor(np.outer(steps, np.fft.fftfreq(waves.shape[1], 1 / waves.shape[1])))
        cell = (basis @ waves @ basis.T).real.reshape(len(waves), len(steps) ** 2)
        first, second = np.divmod(cell.argmax(axis=1), len(steps))
        b1, b2 = self.cell()
        return steps[first] * b1 + steps[second] * b2


def index_peaks(
    g1: NDArray, g2: NDArray, wave_vector: NDArray, strength: NDArray, grid: Grid
) -> Indexing:
    """Match peaks to each basis, refit the basis to its matches, and match again."""
    rough = _match(g1, g2, wave_vector, grid, slack=SAME_WAVE)
    weight = (strength[rough.peak] * rough.closeness) ** 2
    h, k = rough.h, rough.k
    miss = wave_vector[rough.peak] - h * g1[rough.candidate] - k * g2[rough.candidate]

    def total(values: NDArray) -> NDArray:
        sums = np.zeros(len(g1), values.dtype)
        np.add.at(sums, rough.candidate, values)
        return sums

    steady = 1e-3 * total(weight) + 1e-15
    hh, hk, kk = (
        total(weight * h * h) + steady,
        total(weight * h * k),
        total(weight * k * k) + steady,
    )
    along_h, along_k = total(weight * h * miss), total(weight * k * miss)
    g1 = g1 + (kk * along_h - hk * along_k) / (hh * kk - hk**2)
    g2 = g2 + (hh * along_k - hk * along_h) / (hh * kk - hk**2)
    return _match(g1, g2, wave_vector, grid, slack=0)


def peaks_on(lattice: Lattice, wave_vector: NDArray, grid: Grid) -> NDArray[np.intp]:
    """Which of these peaks lie on the reflections of a candidate."""
    g = lattice.reciprocal()
    return _match(np.array([g.b1]), np.array([g.b2]), wave_vector, grid, slack=0).peak


def _match(g1: NDArray, g2: NDArray, wave_vector: NDArray, grid: Grid, slack: float) -> Indexing:
    """`slack` is the error of the basis, in bins, which grows with the order."""
    g1, g2, wave_vector = (np.array(each, complex) for each in (g1, g2, wave_vector))
    allowed = RESOLUTION / 2 + MISS_SHARE * grid.bins(wave_vector)
    found = np.empty((4, len(g1) * len(wave_vector)), np.intp)
    miss = _matches(found, g1, g2, wave_vector, allowed, float(slack), grid.width, grid.height)
    candidate, peak, h, k = found[:, : len(miss)]
    return Indexing(g1, g2, candidate, peak, h, k, np.exp(-(miss**4) / 2))


@compiled
def _matches(
    found: NDArray,
    g1: NDArray,
    g2: NDArray,
    waves: NDArray,
    allowed: NDArray,
    slack: float,
    width: float,
    height: float,
) -> NDArray[np.float64]:
    """Fill `found` with the candidate, peak, h and k of each, and return its relative miss."""
    misses, count = np.empty(found.shape[1]), 0
    for candidate in range(len(g1)):
        first, second = g1[candidate], g2[candidate]
        scale = 1 / (first.conjugate() * second).imag
        for peak in range(len(waves)):
            exact_h = (waves[peak].conjugate() * second).imag * scale
            exact_k = (first.conjugate() * waves[peak]).imag * scale
            h, k = np.rint(exact_h), np.rint(exact_k)
            order = max(abs(h), abs(k))
            # In a small frame a bin is much of a cell, and without this every peak would index.
            if max(abs(exact_h - h), abs(exact_k - k)) < BESIDE and 0 < order <= INDEXED_ORDERS:
                off = waves[peak] - h * first - k * second
                bins = np.sqrt((off.real * width) ** 2 + (off.imag * height) ** 2)
                misses[count] = bins / (allowed[peak] + slack * order)
                found[0, count], found[1, count] = candidate, peak
                found[2, count], found[3, count] = h, k
                count += misses[count] < FARTHEST_MISS
    return misses[:count]
