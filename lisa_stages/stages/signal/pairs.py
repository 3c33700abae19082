"""The lattice that each pair of peaks spans, and how well it accounts for all the peaks."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import Indexing, index_peaks
from lisa_stages.stages.signal.maxima import CERTAIN, MAIN_LOBE, Peaks
from lisa_stages.stages.signal.polar import amplitudes
from lisa_stages.stages.signal.vectors import cross
from lisa_stages.stages.tolerances import STRONG

# The longest cell, as a multiple of its width. Flatter pairs are one row of reflections.
MOST_ELONGATED = 6.0
# Pairs are formed of this many peaks, if they have this share of the strong ones' power. Layers
# beyond them wait for the next round.
PAIRED_PEAKS, FAINTEST_PAIRED = 36, 0.04
# The particle widths that are tried, as shares of the cell's size.
WIDTHS = np.array([0.03, 0.06, 0.1, 0.16, 0.25], np.float32)

CANDIDATE = np.dtype(
    [
        ("b1", complex),
        ("b2", complex),
        ("origin", complex),
        ("peak_pair", np.int32, 2),
        ("pair_wave_vector", complex, 2),
        ("under_fit", float),
        ("over_fit", float),
        ("evidence", float),
        ("window", float),
    ]
)


def score_pairs(image: NDArray, grid: Grid, peaks: Peaks, paired: int) -> NDArray:
    """A table of candidates from the `paired` strongest peaks. Each origin is near the centre."""
    pairs, g1, g2 = _reciprocal_bases(peaks, paired, grid)
    table = np.zeros(len(pairs), CANDIDATE)
    if not len(pairs):
        return table
    # A lone strong wave, such as a stripe, must not win for every lattice that it lies on.
    strength = np.sqrt(np.minimum(peaks.power, peaks.power[:3].min()))
    indexing = index_peaks(g1, g2, peaks.wave_vector, strength, grid)
    table["b1"], table["b2"] = indexing.cell()
    table["origin"] = grid.centre + indexing.crest(amplitudes(image, grid, peaks.wave_vector))
    table["peak_pair"], table["pair_wave_vector"] = pairs, peaks.wave_vector[pairs]
    table["under_fit"], table["over_fit"] = _misfit(indexing, strength)
    table["evidence"] = indexing.evidence(peaks.ratio)
    return table


def _reciprocal_bases(peaks: Peaks, paired: int, grid: Grid) -> tuple[NDArray, ...]:
    """Pairs of peaks that span a plausible cell, and the minimal basis of each."""
    # Strongest first, but those that may be noise after those that cannot.
    chosen = np.argsort(peaks.ratio < CERTAIN, kind="stable")[:paired]
    if len(chosen) > STRONG:
        chosen = chosen[
            peaks.power[chosen]
            >= min(FAINTEST_PAIRED * peaks.power[2], peaks.power[chosen[:STRONG]].min())
        ]
    pairs = chosen[np.column_stack(np.triu_indices(len(chosen), 1))]
    g1, g2 = peaks.wave_vector[pairs].T
    spans = MOST_ELONGATED * abs(cross(g1, g2)) > abs(g1) * abs(g2)
    pairs, g1, g2 = pairs[spans], g1[spans], g2[spans]
    for _ in range(4):  # Gauss reduction; pairs this far from collinear need no more steps
        g1, g2 = np.where(abs(g1) > abs(g2), [g2, g1], [g1, g2])
        g2 = g2 - np.rint((g2 / g1).real) * g1
    plausible = abs(g2) < MOST_ELONGATED * abs(g1)
    plausible &= np.minimum(grid.bins(g1), grid.bins(g2)) >= MAIN_LOBE
    return pairs[plausible], g1[plausible], g2[plausible]


def _misfit(indexing: Indexing, strength: NDArray) -> tuple[NDArray, NDArray]:
    """Under-fit and over-fit, as shares of the peaks' power.

    Under-fit is the power that lies off the lattice. Over-fit is the power on it that one particle
    a cell cannot explain, because the particle would also light reflections that are dark.
    """
    total = max(float(np.sum(strength**2)), 1e-30)
    lit = indexing.table(strength)
    order = abs(indexing.reflections()) ** 2 / abs(cross(indexing.g1, indexing.g2))[:, None]
    exponent = -2 * np.pi**2 * WIDTHS[:, None, None] ** 2 * order.astype(np.float32)
    particle = np.exp(np.maximum(exponent, -20))
    explained = ((particle * lit).sum(axis=-1) ** 2 / (particle**2).sum(axis=-1)).max(axis=0)
    on_lattice = (lit**2).sum(axis=-1)
    return 1 - on_lattice / total, (on_lattice - explained) / total
