"""How well two noisy views of a specimen agree at each shift. A shift is x + iy, in pixels."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft, ndimage

# A taper falls to zero over this share of a side, at each end.
_TAPERED = 0.25
# Past this frequency, in cycles a pixel, there is little but noise.
_NOISE_FREQUENCY = 0.4
# Longer waves than fit so many times into the frame are its shading, which does not drift.
_SHADING_WAVES = 3
# A reflection has this many times the power of its ring, and spreads over so many bins.
_REFLECTION, _REFLECTION_BINS = 8, 3
# A streak is measured over several times a reflection's width.
_STREAK_BINS = 15
# Power counts as signal from this many standard errors above the noise.
_SIGNIFICANT_POWER = 3
# The least weight of a ring in the search for defects, which may be too few to lift its power.
_LEAST_DIFFUSE = 0.05
# Power under this share of the mean is rounding error: noise is never taken to be less.
_LEAST_NOISE = 1e-4
# Enough rows and columns of a map to measure its noise.
_SAMPLED = 64
_MEDIAN_DEVIATION = 0.6745


def transform(pixels: np.ndarray, tapered: float = _TAPERED) -> np.ndarray:
    """The half spectrum of a view, tapered so that its edges do not match each other."""
    rows, columns = (_taper(side, tapered) for side in pixels.shape)
    return fft.rfft2((pixels - pixels.mean()) * rows[:, None] * columns)


@lru_cache(maxsize=4)
def _taper(side: int, share: float) -> np.ndarray:
    from_edge = np.minimum(np.arange(side), np.arange(side)[::-1]) + 0.5
    return (np.sin(np.pi / 2 * np.minimum(from_edge / (share * side), 1)) ** 2).astype("f4")


def moved(spectrum: np.ndarray, shift: complex) -> np.ndarray:
    """The half spectrum of the shifted view, whose width must be even."""
    rows, columns = _frequencies(spectrum)
    down, across = (
        np.exp(-2j * np.pi * shift.imag * rows),
        np.exp(-2j * np.pi * shift.real * columns),
    )
    return spectrum * down.astype("c8") * across.astype("c8")


def _frequencies(spectrum: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return fft.fftfreq(spectrum.shape[-2])[:, None], fft.rfftfreq(2 * spectrum.shape[-1] - 2)


def scatter(values: np.ndarray) -> float:
    """The σ of values about 0, whatever a few peaks among them."""
    return float(np.median(abs(values))) / _MEDIAN_DEVIATION


@dataclass(frozen=True)
class Weights:
    """What each frequency is worth in a correlation."""

    whole: np.ndarray  # all the signal: precise, but a lattice makes it repeat every cell
    diffuse: np.ndarray  # what lies between the reflections: defects and edges
    clarity: float  # the height of two views' correlation, in σ of its noise
    noise: np.ndarray  # the amplitude of one view's noise

    def chance(self, reference: np.ndarray) -> float:
        """The σ of a reference's correlation with a view of noise alone."""
        norm = np.linalg.norm(reference * self.whole * self.noise)
        return float(norm / np.sqrt(2) / reference.size)

    def for_defects(self, power: np.ndarray) -> np.ndarray:
        """The diffuse weights, without the reflections that are left in this power."""
        reflections = power > _REFLECTION * self.noise**2
        return self.diffuse * ~ndimage.maximum_filter(reflections, _REFLECTION_BINS)

    @classmethod
    def from_power(cls, power: np.ndarray, views: int) -> Weights:
        """From the summed power of so many views, which their shifts do not change."""
        unit = float(power.mean()) or 1
        power = ndimage.uniform_filter(power / unit, 3, mode=("wrap", "mirror"))
        frequency = np.hypot(*_frequencies(power))
        waves = frequency * min(len(power), 2 * power.shape[1] - 2)
        ring = np.rint(waves).astype(int)
        rings = np.asarray(ndimage.median(power, ring, np.arange(ring.max() + 1)))
        rings = ndimage.median_filter(rings, 5, mode="nearest")
        noise = max(float(np.median(power[frequency > _NOISE_FREQUENCY])), _LEAST_NOISE)
        floor = np.maximum(rings[ring], noise)
        diffuse = np.maximum(1 - noise / floor, _LEAST_DIFFUSE * (frequency < _NOISE_FREQUENCY / 2))
        # Scan lines are noise along the vertical axis.
        streak = ndimage.median_filter(power[:, :3], (_STREAK_BINS, 1), mode="wrap")
        floor[:, :3] = np.maximum(floor[:, :3], streak)

        # Smoothing the tapered spectrum averages about four independent bins.
        chance = 1 + _SIGNIFICANT_POWER / np.sqrt(4 * views)
        usable = waves > _SHADING_WAVES
        signal = usable * np.maximum(power - chance * noise, 0)
        whole = signal / (signal + noise) / floor
        spread = np.sqrt(np.sum((whole * power) ** 2 - (whole * signal) ** 2))
        return cls(
            whole.astype("f4"),
            (usable * diffuse / floor).astype("f4"),
            float(np.sum(whole * signal) / spread) if spread else 0.0,
            np.sqrt(floor * unit / views, dtype="f4"),
        )


class Correlation:
    """Two views' agreement, which is highest at the shift from the reference to the other."""

    def __init__(self, reference: np.ndarray, other: np.ndarray, weights: np.ndarray) -> None:
        self.values = fft.irfft2(reference.conj() * other * weights)

    @cached_property
    def noise(self) -> float:
        """The scatter at the shorter shifts, where the views overlap most and it is greatest."""
        rows, columns = (
            np.linspace(-side / 4, side / 4, _SAMPLED, dtype=int) for side in self.values.shape
        )
        return scatter(self.values[rows[:, None], columns])

    def at(self, shift: complex) -> float:
        rows, columns = self.values.shape
        return float(self.values[round(shift.imag) % rows, round(shift.real) % columns])

    def at_each(self, shifts: np.ndarray) -> np.ndarray:
        """The values at whole shifts, within half the view."""
        return self.values[shifts.imag.astype(int), shifts.real.astype(int)]

    def peaks(self, share: float) -> np.ndarray:
        """The whole shifts of the peaks with this share of the highest's height, shortest first."""
        around = ndimage.maximum_filter(self.values, 3, mode="wrap")
        shifts = self._shifts(
            np.flatnonzero((self.values == around) & (around > share * around.max()))
        )
        return shifts[abs(shifts).argsort()]

    def nearest_peak(self, share: float, slack: float = 0) -> complex:
        """The shortest shift to a peak with this share of the highest's height, less the slack."""
        top = self.values.max()
        shifts = self._shifts(np.flatnonzero(self.values >= min(share * top - slack, top)))
        return self.peak_above(shifts[abs(shifts).argmin()])

    def peak_above(self, shift: complex) -> complex:
        """The top of the hill on which a shift lies, to a fraction of a pixel."""
        steps = [0, *(complex(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1))]
        shift = complex(round(shift.real), round(shift.imag))
        while step := max(steps, key=lambda step: self.at(shift + step)):
            shift += step
        return shift + self._vertex(shift, 1) + self._vertex(shift, 1j)

    def _vertex(self, shift: complex, step: complex) -> complex:
        before, top, after = (self.at(shift + each * step) for each in (-1, 0, 1))
        bend = 2 * top - before - after
        return step * (after - before) / (2 * bend) if bend > 0 else 0

    def _shifts(self, indices: np.ndarray) -> np.ndarray:
        rows, columns = self.values.shape
        y, x = np.divmod(indices, columns)
        return (
            (x + columns // 2) % columns - columns // 2 + 1j * ((y + rows // 2) % rows - rows // 2)
        )
