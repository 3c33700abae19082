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
from lisa_stages.stages.signal.indexing import off_fan
from lisa_stages.stages.signal.maxima import CERTAIN, Peaks, find_peaks
from lisa_stages.stages.signal.pairs import PAIRED_PEAKS, score_pairs
from lisa_stages.stages.signal.polar import middle, polar_spectrum
from lisa_stages.stages.signal.remainder import remainder
from lisa_stages.stages.signal.windows import TILE, lit_windows, ring_frequency
from lisa_stages.stages.tolerances import FEWEST_CELLS, MOST_NODES

if TYPE_CHECKING:
    from lisa_stages.settings import Settings

# Where crossed peaks hold this share of the variance, windows wait for the next round.
PLAIN_PEAKS = 0.03
# A window holds one crystal or two, so few of its peaks are paired. Windows are many, and each
# measures its floor on few samples, so its candidate needs more evidence than the frame's.
PAIRED_IN_WINDOW, WINDOW_EVIDENCE = 9, 2 * CERTAIN
# The clearest windows come first, so after this many in a row without a candidate, none is left.
MOST_BLANKS = 5


def candidates(
    previous: xr.Dataset, spectrum: xr.Dataset, peaks: xr.Dataset, settings: Settings
) -> xr.Dataset:
    image, grid = remainder(previous), Grid.of(previous)
    found = Peaks(
        as_points(peaks["wave_vector"]), peaks["power"].values, peaks["significance"].values ** 2
    )
    patch, seen = middle(image, grid)
    table = score_pairs(patch, seen, found, PAIRED_PEAKS)
    if seen is not grid:
        table["window"] = max(seen.width, seen.height)
    table = np.concatenate([table, *_in_windows(previous, spectrum, found)])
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
            **{f"peak_{name}": peaks.variables[name] for name in peaks.data_vars},
            "evidence": ("candidate", table["evidence"].copy(), plain),
        },
        attrs={"round": peaks.attrs["round"], "certain_peaks": int((found.ratio > CERTAIN).sum())},
    )


def _in_windows(previous: xr.Dataset, spectrum: xr.Dataset, peaks: Peaks) -> Iterator[NDArray]:
    """The best candidate of each window that shows crossed waves but holds no crystal yet."""
    image, grid, patterns = remainder(previous), Grid.of(previous), storage.from_dataset(previous)

    def is_free(centres: NDArray, size: NDArray | float) -> NDArray[np.bool_]:
        return ~np.any([each.fills(centres, size) for each in patterns], axis=0)

    if patterns:
        nodes = grid.spaced(np.sqrt(grid.width * grid.height) / MOST_NODES)
        room = is_free(nodes.points, TILE * grid.dx).sum() * nodes.dx * nodes.dy
        if room < FEWEST_CELLS * min(each.lattice.area for each in patterns):
            return
    elif off_fan(peaks.wave_vector, 2 * peaks.power) > PLAIN_PEAKS and not ring_frequency(
        spectrum["floor"].values, spectrum["frequency"].values
    ):
        return
    blanks = 0
    for box in lit_windows(image, grid, is_free):
        patch, window = image[box], grid[box]
        table = score_pairs(
            patch, window, find_peaks(polar_spectrum(patch, window)), PAIRED_IN_WINDOW
        )
        table = table[table["evidence"] >= WINDOW_EVIDENCE]
        table["peak_pair"], table["window"] = -1, window.width
        yield table[np.argsort(table["under_fit"] + table["over_fit"], kind="stable")[:1]]
        blanks = 0 if len(table) else blanks + 1
        if blanks == MOST_BLANKS:
            return
