"""Where the specimen lies in each frame of a movie.

A lattice fixes a frame's place within a cell, but not the cell, so the highest correlation is
often a hop away from the truth. The drift is therefore first followed from peak to nearest peak.
A frame, or all from one on, then moves to another cell only if the specimen's defects say so.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np
from scipy import fft

from lisa_stages.cleaning.correlation import Correlation, Weights, moved, transform
from lisa_stages.cleaning.defects import Cells
from lisa_stages.common.limits import SMALLEST_SIDE

# Neighbouring frames are pooled until two pools correlate at this many σ.
_CLEAR = 8
# While the drift is followed, earlier frames fade by this factor a frame.
_FADING = 0.8
# A peak with this share of the highest's height is as good as it, and a cell or more away. Once the
# frames are cut to a common area, their overlap no longer lowers the right one.
_EQUIVALENT, _EQUAL = 0.7, 0.95
# Without its lattice a view needs little taper, so defects near its edges count too.
_DEFECTS_TAPERED = 0.04
# In σ, what noise never reaches in a map, seldom in a movie, and seldom at one place in it.
_CERTAIN, _LIKELY, _PLAUSIBLE = 5.5, 4.5, 2
# A step is a jump if it is so many times the usual one. A hop there counts so many times as
# much as one a frame or two away, which the defects favour about as much.
_JUMP, _AT_JUMP = 3, 1.25
# Shifts that differ by fewer pixels than this lie on one peak.
_SAME_PEAK = 2.5
# A pass that moves no frame further than this leaves a negligible share of it undone.
_SETTLED = 0.2
# A frame that matches the others under this share as well as is usual shows something else.
_POOR_MATCH = 0.3
# Each pass undoes one hop that only many frames together can show.
_MOST_PASSES = 12
# Frames that would leave less than this share of a side covered by all are too far from the rest.
_LEAST_COVERED = 1 / 3

Box = tuple[slice, slice]


def measure_drift(
    read: Callable[[int], np.ndarray], frames: Sequence[int], shape: tuple[int, int]
) -> dict[int, complex] | None:
    """The shift from the first frame of those that can be placed; None if too few can be.

    `read` gives a frame with a mean of 0 and no missing pixels.
    """
    pools = [[frame] for frame in frames]
    while len(pools) > 1:
        movie = _Movie(read, pools, shape)
        power = sum(abs(transform(pixels)) ** 2 for pixels, _ in movie.views())
        weights = Weights.from_power(np.asarray(power), len(pools))
        if weights.clarity >= _CLEAR and movie.follow(weights):
            cells = Cells(np.asarray(power), weights)
            for _ in range(_MOST_PASSES):
                if len(movie.pools) < 2 or not movie.improve(cells):
                    break
            return movie.frame_shifts()
        pools = [np.concatenate(pools[n : n + 2]).tolist() for n in range(0, len(pools), 2)]
    return None


def covered(shifts: Iterable[complex], shape: tuple[int, int]) -> Box:
    """The rows and columns, at no shift, that every frame shows."""
    whole = np.round(list(shifts))
    rows, columns = (
        slice(int(-along.min()), int(side - along.max()))
        for along, side in zip((whole.imag, whole.real), shape, strict=True)
    )
    return rows, columns


def following(box: Box, shift: complex) -> tuple[Box, complex]:
    """A box in a shifted frame, and the fraction of a pixel that remains of the shift."""
    x, y = round(shift.real), round(shift.imag)
    rows, columns = (slice(at.start + by, at.stop + by) for at, by in zip(box, (y, x), strict=True))
    return (rows, columns), shift - complex(x, y)


class _Movie:
    """Pools of frames and their shifts so far. Each pass reads them anew, one at a time."""

    def __init__(
        self, read: Callable[[int], np.ndarray], pools: list[list[int]], shape: tuple[int, int]
    ) -> None:
        self.read, self.pools, self.shape = read, pools, shape
        self.shifts = np.zeros(len(pools), complex)

    def views(self) -> Iterator[tuple[np.ndarray, complex]]:
        """The area that all cover, in each pool, and the fraction of a pixel by which it is out."""
        box = _quick_part(covered(self.shifts, self.shape))
        for pool, shift in zip(self.pools, self.shifts.tolist(), strict=True):
            part, fraction = following(box, shift)
            yield np.asarray(sum(self.read(frame)[part] for frame in pool)), fraction

    def spectra(self, cells: Cells) -> Iterator[np.ndarray]:
        """Each pool's spectrum, stacked on that of its defects alone."""
        for pixels, fraction in self.views():
            both = [transform(pixels), transform(cells.without_lattice(pixels), _DEFECTS_TAPERED)]
            yield moved(np.stack(both), -fraction)

    def follow(self, weights: Weights) -> bool:
        """Place each pool on the peak nearest to the one before it. Whether most had one."""
        spectra = (transform(pixels) for pixels, _ in self.views())
        recent, steps, located = next(spectra), [0j], []
        for spectrum in spectra:
            match = Correlation(recent, spectrum, weights.whole)
            located.append(match.values.max() > _CERTAIN * weights.chance(recent))
            steps.append(match.nearest_peak(_EQUIVALENT) if located[-1] else 0j)
            recent = _FADING * moved(recent, steps[-1]) + spectrum
        self.shifts = np.cumsum(steps)
        self._drop_far()
        return 2 * sum(located) >= len(located)

    def improve(self, cells: Cells) -> bool:
        """Match each pool with the sum of the others. Whether another pass is needed."""
        total, power = _sum_and_power(self.spectra(cells))
        weights = Weights.from_power(power[0], len(self.pools))
        diffuse = weights.for_defects(power[1] / len(self.pools))
        strides = abs(np.diff(self.shifts, prepend=self.shifts[0]))
        jumps = strides > max(_JUMP * np.median(strides), _SAME_PEAK)
        before, steps, matches, cuts = np.zeros_like(total), [], [], []
        for number, spectra in enumerate(self.spectra(cells)):
            halves = Correlation(before[1], total[1] - before[1], diffuse)
            # Where the specimen is seen to jump, it may as well have jumped a cell further.
            if cut := cells.hop(halves, _PLAUSIBLE if jumps[number] else _LIKELY):
                cuts.append((cut.gain * (_AT_JUMP if jumps[number] else 1), number, cut.shift))
            total -= spectra
            match = Correlation(total[0], spectra[0], weights.whole)
            if hop := cells.hop(Correlation(total[1], spectra[1], diffuse), _CERTAIN):
                steps.append(match.peak_above(hop.shift))
            else:
                steps.append(match.nearest_peak(_EQUAL, _LIKELY * weights.chance(total[0])))
            matches.append(match.at(steps[-1]))
            spectra = moved(spectra, -steps[-1])
            total += spectra
            before += spectra
        usual = np.median(matches)
        poor = matches < min(_POOR_MATCH * usual, usual - _CERTAIN * weights.chance(total[0]))
        longest = abs(np.array(steps)[~poor]).max()
        self.shifts += steps
        if cuts and longest < _SAME_PEAK:
            _, first, shift = max(cuts)
            self.shifts[first:] += shift
        self._keep(~poor)
        self._drop_far()
        return bool(cuts or longest > _SETTLED)

    def frame_shifts(self) -> dict[int, complex]:
        """Within and between pools, the drift is taken to be steady."""
        frames, times = np.concatenate(self.pools), [np.mean(pool) for pool in self.pools]
        shifts = np.interp(frames, times, self.shifts)
        return dict(zip(frames.tolist(), (shifts - shifts[0]).tolist(), strict=True))

    def _drop_far(self) -> None:
        least = [max(_LEAST_COVERED * side, SMALLEST_SIDE + 1) for side in self.shape]
        while np.less([at.stop - at.start for at in covered(self.shifts, self.shape)], least).any():
            distance = abs(self.shifts - self.shifts.mean())
            self._keep(np.arange(len(distance)) != distance.argmax())

    def _keep(self, kept: np.ndarray) -> None:
        self.pools = [pool for pool, keep in zip(self.pools, kept, strict=True) if keep]
        self.shifts = self.shifts[kept]


def _sum_and_power(spectra: Iterator[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    total = next(spectra)
    power = abs(total) ** 2
    for spectrum in spectra:
        total += spectrum
        power += abs(spectrum) ** 2
    return total, power


def _quick_part(box: Box) -> Box:
    """Most of a box, with even sides that are quick to transform."""
    rows, columns = (
        slice(at.start, at.start + 2 * fft.prev_fast_len((at.stop - at.start) // 2)) for at in box
    )
    return rows, columns
