"""A lattice and a translation for each pair of strong peaks, scored for under-fit and over-fit."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.crystal import as_pairs, as_points
from lisa_stages.stages.signal.grid import Grid, cross, remainder
from lisa_stages.stages.signal.indexing import Indexing, index_peaks
from lisa_stages.stages.signal.maxima import CERTAIN, FEWEST_CYCLES
from lisa_stages.stages.signal.polar import amplitudes

if TYPE_CHECKING:
    from lisa_stages.settings import Settings

# Pairs are formed of this many peaks. Layers beyond them wait for the next round.
PAIRED_PEAKS = 26
# The longest cell, as a multiple of its width. Flatter pairs are one row of reflections.
MOST_ELONGATED = 6.0
# The particle widths that are tried, as shares of the cell's size.
WIDTHS = np.array([0.03, 0.06, 0.1, 0.16, 0.25], np.float32)


def candidates(
    previous: xr.Dataset, spectrum: xr.Dataset, peaks: xr.Dataset, settings: Settings
) -> xr.Dataset:
    grid = Grid.of(previous)
    wave_vector = as_points(peaks["wave_vector"])
    ratio = peaks["significance"].values ** 2
    # A lone strong wave, such as a stripe, must not win for every lattice that it lies on.
    strength = np.sqrt(peaks["power"].values)
    strength = np.minimum(strength, strength[:3].min(initial=np.inf))

    pairs, g1, g2 = _reciprocal_bases(wave_vector, ratio, grid)
    indexing = index_peaks(g1, g2, wave_vector, strength, grid)
    under_fit, over_fit = _misfit(indexing, strength)
    origin = grid.centre + indexing.crest(amplitudes(remainder(previous), grid, wave_vector))
    b1, b2 = indexing.cell()

    order = np.argsort(under_fit + over_fit, kind="stable")
    vector, px, plain = ("candidate", "xy"), {"units": "px"}, {"units": "1"}
    return xr.Dataset(
        {
            "b1": (vector, as_pairs(b1[order]), px),
            "b2": (vector, as_pairs(b2[order]), px),
            "origin": (vector, as_pairs(origin[order]), px),
            "peak_pair": (("candidate", "pair"), pairs[order].astype(np.int32), plain),
            "pair_wave_vector": (
                ("candidate", "pair", "xy"),
                as_pairs(wave_vector[pairs[order]]),
                {"units": "1/px"},
            ),
            "under_fit": ("candidate", under_fit[order], plain),
            "over_fit": ("candidate", over_fit[order], plain),
            "energy": ("candidate", (under_fit + over_fit)[order], plain),
            "evidence": ("candidate", indexing.evidence(ratio)[order], plain),
        },
        attrs={"round": peaks.attrs["round"], "certain_peaks": int((ratio > CERTAIN).sum())},
    )


def _reciprocal_bases(wave_vector: NDArray, ratio: NDArray, grid: Grid) -> tuple[NDArray, ...]:
    """Pairs of peaks that span a plausible cell, and the minimal basis of each."""
    # Strongest first, but those that may be noise after those that cannot.
    chosen = np.argsort(ratio < CERTAIN, kind="stable")[:PAIRED_PEAKS]
    pairs = chosen[np.column_stack(np.triu_indices(len(chosen), 1))]
    g1, g2 = wave_vector[pairs].T
    spans = abs(cross(g1, g2)) > 0.15 * abs(g1) * abs(g2)
    pairs, g1, g2 = pairs[spans], g1[spans], g2[spans]
    for _ in range(4):  # Gauss reduction; pairs this far from collinear need no more steps
        g1, g2 = np.where(abs(g1) > abs(g2), [g2, g1], [g1, g2])
        g2 = g2 - np.rint((g2 / g1).real) * g1
    plausible = abs(g2) < MOST_ELONGATED * abs(g1)
    plausible &= np.minimum(grid.bins(g1), grid.bins(g2)) >= FEWEST_CYCLES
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
