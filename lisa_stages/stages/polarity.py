"""Whether particles are bright or dark, from the phases of triplets of reflections.

Three waves with k1 + k2 + k3 = 0 have a sum of phases that no translation changes. It is near 0
for compact bright particles and near π for dark ones, which is what the direct methods of
crystallography rest on. Equilateral triplets are the exception: a honeycomb gives them the sign of
its holes.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import MISS_SHARE
from lisa_stages.stages.signal.lobes import separate_peaks
from lisa_stages.stages.signal.maxima import CERTAIN
from lisa_stages.stages.signal.pairs import PAIRED_PEAKS
from lisa_stages.stages.signal.polar import (
    PolarSpectrum,
    amplitudes,
    polar_spectrum,
    shared_spectrum,
)
from lisa_stages.stages.signal.windows import lit_windows, ring_frequency
from lisa_stages.stages.tolerances import ALIKE

# Where grains merge into a ring, triplets are formed in this many windows.
TRIPLET_WINDOWS = 6
# The mean cosine of the phases from which triplets agree. Atoms in focus give 0.6 to 1.
AGREED = 0.45
# A kind of triplet has a say from this share of them all.
RESOLVED = 0.15
# The rest of the image outvotes the triplets once it cancels this share of their mean cube.
OUTVOTED = 0.75
# The holes of a dark honeycomb give a mean cube of 0.82 at most, so any more is bright particles.
PLAINLY_BRIGHT = 1.0
# The gaps between spheres give a mean cube down to −0.5, and triplets that agree down to −0.8.
PLAINLY_DARK, ROUND = 0.7, 0.85


@dataclass(frozen=True)
class Verdict:
    dark: bool = False
    ambiguous: bool = False  # the other polarity describes the image about as well
    close: bool = False  # and only custom chose this one

    @property
    def notes(self) -> list[str]:
        turned = "Particles were taken to be dark. Set polarity=bright if they are not."
        return [turned] if self.dark else []

    @property
    def doubts(self) -> list[str]:
        either = (
            "The image shows bright particles that touch, or else dark ones in their gaps. If they "
            "are dark, set polarity=dark."
        )
        return [either] if self.close else []

    @property
    def alternatives(self) -> list[dict[str, str]]:
        other = "bright" if self.dark else "dark"
        reading = f"The particles are {other}, and lie in the holes between the reported sites."
        return [{"reading": reading, "setting": f"polarity={other}"}] if self.ambiguous else []


@dataclass(frozen=True)
class Triplets:
    product: NDArray[np.complexfloating]  # of the three amplitudes
    ratio: NDArray[np.float64]  # the weakest one's power over the noise
    equilateral: NDArray[np.bool_]

    def __getitem__(self, chosen: NDArray[np.bool_]) -> Triplets:
        return Triplets(self.product[chosen], self.ratio[chosen], self.equilateral[chosen])

    @property
    def weight(self) -> float:
        return float(abs(self.product).sum())

    @property
    def moment(self) -> float:
        """What they add to the image's mean cube. Each is listed 3 times, and enters that 12."""
        return 4 * float(self.product.real.sum())

    @property
    def agreement(self) -> float:
        """From −1 if all say dark to 1 if all say bright; 0 if noise could have said as much."""
        if abs(np.cos(np.angle(self.product)) @ self.ratio) / 3 < 2 * CERTAIN:
            return 0
        return float(self.product.real.sum()) / self.weight


def judge_polarity(image: NDArray, grid: Grid) -> Verdict:
    """For a levelled image with a variance of 1. Bright stands unless dark is clearly better."""
    mean_cube = float(np.vdot(image * image, image)) / image.size
    if mean_cube > PLAINLY_BRIGHT:
        return Verdict()
    triplets = _all_triplets(image, grid)
    even, uneven = triplets[triplets.equilateral], triplets[~triplets.equilateral]
    resolved = uneven.weight > RESOLVED * triplets.weight
    # Dark spots in triangles are the holes of a bright honeycomb, unless its harmonics deny it.
    spots = even.agreement < -AGREED and even.weight > RESOLVED / 2 * triplets.weight
    darker = uneven.agreement < (AGREED / 2 if spots else -AGREED)
    # Adatoms, edges and all else that is no lattice have a sign too, and can outvote the triplets.
    outvoted = mean_cube - triplets.moment > -OUTVOTED * (uneven.moment + min(even.moment, 0))
    if resolved and darker and not outvoted:
        # The gaps between spheres that touch are dark too, but wide, and of no round shape.
        rounded = uneven.agreement < -ROUND and even.agreement <= 0
        if rounded or mean_cube < -PLAINLY_DARK:
            return Verdict(
                dark=True, ambiguous=uneven.agreement >= -AGREED or even.agreement > AGREED
            )
        return Verdict(ambiguous=True, close=True)
    return Verdict(ambiguous=spots or darker or bool(even.agreement and not resolved))


def _all_triplets(image: NDArray, grid: Grid) -> Triplets:
    spectrum = shared_spectrum(image, grid)
    triplets = _triplets(image, grid, spectrum)
    ring = ring_frequency(spectrum.floor, spectrum.frequency)
    if ring and not triplets[~triplets.equilateral].agreement:
        return _in_windows(image, grid) or triplets
    return triplets


def _triplets(image: NDArray, grid: Grid, spectrum: PolarSpectrum) -> Triplets:
    peaks = separate_peaks(spectrum)
    half = peaks.wave_vector[:PAIRED_PEAKS]
    count = len(half)
    waves, peak = np.concatenate([half, -half]), np.tile(np.arange(count), 2)
    first, second = np.nonzero(peak[:count, None] <= peak)
    sums = waves[first] + waves[second]
    miss = grid.bins(sums[:, None] - waves) - MISS_SHARE * grid.bins(waves)
    closed, third = np.nonzero(miss < 1)
    first, second, sums = first[closed], second[closed], sums[closed]

    # The third is taken at the exact sum, so that a crystal's place in the frame cancels.
    found = amplitudes(image, grid, np.concatenate([half, sums]))
    own = np.concatenate([found[:count], found[:count].conj()])
    sides = abs(np.array([waves[first], waves[second], sums]))
    return Triplets(
        own[first] * own[second] * found[count:].conj(),
        peaks.ratio[peak[np.array([first, second, third])]].min(axis=0),
        sides.max(axis=0) < (1 + ALIKE) * sides.min(axis=0),
    )


def _in_windows(image: NDArray, grid: Grid) -> Triplets | None:
    """The triplets of the clearest windows, each of which holds a grain or two."""
    boxes = islice(lit_windows(image, grid), TRIPLET_WINDOWS)
    each = [
        _triplets(image[box], grid[box], polar_spectrum(image[box], grid[box])) for box in boxes
    ]
    if not each:
        return None
    return Triplets(
        np.concatenate([one.product for one in each]) / len(each),
        np.concatenate([one.ratio for one in each]),
        np.concatenate([one.equilateral for one in each]),
    )
