"""A lattice and a translation for each pair of strong peaks, scored for under-fit and over-fit."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.crystal import as_pairs, as_points
from lisa_stages.stages.model import storage
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.maxima import CERTAIN, Peaks, find_peaks
from lisa_stages.stages.signal.pairs import PAIRED_PEAKS, score_pairs
from lisa_stages.stages.signal.polar import polar_spectrum
from lisa_stages.stages.signal.remainder import remainder
from lisa_stages.stages.signal.windows import loud_windows, ring_frequency
from lisa_stages.stages.tolerances import NEGLIGIBLE, STRONG

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def candidates(
    previous: xr.Dataset, spectrum: xr.Dataset, peaks: xr.Dataset, settings: Settings
) -> xr.Dataset:
    image, grid = remainder(previous), Grid.of(previous)
    found = Peaks(
        as_points(peaks["wave_vector"]), peaks["power"].values, peaks["significance"].values ** 2
    )
    table = np.concatenate(
        [score_pairs(image, grid, found, PAIRED_PEAKS), *_in_windows(previous, spectrum)]
    )
    table = table[np.argsort(table["under_fit"] + table["over_fit"], kind="stable")]

    vector, px, plain = ("candidate", "xy"), {"units": "px"}, {"units": "1"}
    waves = as_pairs(table["pair_wave_vector"])
    return xr.Dataset(
        {
            **{name: (vector, as_pairs(table[name]), px) for name in ("b1", "b2", "origin")},
            "peak_pair": (("candidate", "pair"), table["peak_pair"].copy(), plain),
            "pair_wave_vector": (("candidate", "pair", "xy"), waves, {"units": "1/px"}),
            "window": ("candidate", table["window"].copy(), px),
            "under_fit": ("candidate", table["under_fit"].copy(), plain),
            "over_fit": ("candidate", table["over_fit"].copy(), plain),
            "energy": ("candidate", table["under_fit"] + table["over_fit"], plain),
            "evidence": ("candidate", table["evidence"].copy(), plain),
        },
        attrs={"round": peaks.attrs["round"], "certain_peaks": int((found.ratio > CERTAIN).sum())},
    )


def _in_windows(previous: xr.Dataset, spectrum: xr.Dataset) -> Iterator[NDArray]:
    """The best candidate of each window that shows a known period but holds no crystal yet."""
    image, grid = remainder(previous), Grid.of(previous)
    if patterns := storage.from_dataset(previous):
        first = patterns[0]
        frequency = abs(first.wave_vectors[abs(first.harmonics).argmax()])
        taken, nodes = np.any([each.region for each in patterns], axis=0), first.nodes
    else:
        frequency = ring_frequency(spectrum["floor"].values, spectrum["frequency"].values)
        taken, nodes = np.zeros((2, 2)), Grid(grid.x[[0, -1]], grid.y[[0, -1]])
    if frequency is None or taken.mean() > 1 - NEGLIGIBLE:
        return
    for rows, columns in loud_windows(image, grid, frequency, taken.astype(np.float32), nodes):
        patch, window = image[rows, columns], Grid(grid.x[columns], grid.y[rows])
        found = find_peaks(polar_spectrum(patch, window))
        table = score_pairs(patch, window, found, STRONG)
        table["peak_pair"], table["window"] = -1, window.width
        yield table[np.argsort(table["under_fit"] + table["over_fit"], kind="stable")[:1]]
