"""A wave's complex amplitude from place to place, by lock-in detection against the atoms.

Its phase is taken on the straightened lattice, so the scan's drift and creep are not in it.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.specimen import cycles
from lisa_stages.analysis.measuring.recording import Recording
from lisa_stages.common.crystal import Crystal
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.polar import polar_spectrum, window
from lisa_stages.stages.signal.vectors import phasor

# A window of this many beat periods lets in a thousandth of the nearest other peak.
_RESOLVING = 0.6
# Windows widen by this factor until the wave is this many times the noise in them.
_WIDENING, _CLEAR = 1.3, 4
# The widest window is this share of the frame.
_WIDEST = 1 / 8
# Phases this far apart, as a share of the region, are compared at most...
_LONGEST_LAG = 1 / 3
# ...and only while they are correlated by this much.
_COHERENT = 0.5
# The error of q follows from how so many tiles a side disagree.
_TILES = 4
# Three standard errors of a median, in median deviations over the root of the count.
_APART = 5.6


@dataclass(frozen=True)
class LockIn:
    """One crystal's part of an image."""

    recording: Recording
    crystal: Crystal
    beat: float  # the longest period of a wave, or of its beat with another peak
    oblique: bool  # whether all waves cross the scan lines, whose offsets can then be taken out

    @property
    def frame(self) -> Frame:
        return self.recording.frame

    @cached_property
    def grid(self) -> Grid:
        return Grid(self.frame.x, self.frame.y)

    @property
    def has_room(self) -> bool:
        """A sliver is all edge."""
        return bool(self._weights.max() > 0.5)

    def envelope(self, peak: complex, width: float, nodes: Grid) -> NDArray[np.complex128]:
        """A·e^(iφ) of the wave A·cos(2π peak·r + φ), with r from a site; NaN off the crystal."""
        return self._smoothed(self._unwound(peak), width, nodes)

    def _unwound(self, peak: complex) -> NDArray[np.complex64]:
        return self._weighted * self.carrier(-peak, self.grid)

    def _smoothed(self, unwound: NDArray, width: float, nodes: Grid) -> NDArray[np.complex128]:
        sums = self.grid.blur(unwound, width, nodes)
        cover = self.grid.blur(self._weights, width, nodes)
        fields = self.crystal.fields
        inside = (fields.at(fields.region, nodes.points) >= 0.5) & (cover > 0)
        inside &= self.frame.shows(nodes.points, nodes.dx)
        return np.where(inside, 2 * sums / np.where(inside, cover, 1), np.nan * 1j)

    def unit(self, peak: complex) -> float:
        """From an envelope to the input's own values, which binning averaged."""
        kept = np.sinc([peak.real * self.grid.dx, peak.imag * self.grid.dy])
        return float(self.recording.unit * np.prod(np.sinc([peak.real, peak.imag]) / kept))

    def draw(self, peak: complex, width: float) -> NDArray[np.float32]:
        """The wave as the frame shows it."""
        nodes = self.grid.spaced(width / 2)
        envelope = np.nan_to_num(self.envelope(peak, width, nodes)).astype(np.complex64)
        return (nodes.resample(envelope, self.grid) * self.carrier(peak, self.grid)).real

    def carrier(self, wave_vector: complex, grid: Grid) -> NDArray[np.complex64]:
        fields = self.crystal.fields
        nodes, origin = Grid(fields.x, fields.y), self.crystal.layers[0].origin
        turns = nodes.resample(-cycles(wave_vector, fields.displacement).astype(np.float32), grid)
        turns += (wave_vector.real * (grid.x - origin.real) % 1).astype(np.float32)
        turns += (wave_vector.imag * (grid.y[:, None] - origin.imag) % 1).astype(np.float32)
        return phasor(turns)

    def noise(self, peak: complex, width: float) -> float:
        """The standard error of the envelope's amplitude, away from the edges."""
        density = np.interp(abs(peak), *self._noise_density)
        return float(np.sqrt(2 * density / (4 * np.pi * width**2)))

    def clear_width(self, peak: complex) -> float:
        """The narrowest window in which the wave stands clear of the noise."""
        width, widest = _RESOLVING * self.beat, _WIDEST * min(self.grid.width, self.grid.height)
        unwound = self._unwound(peak)
        while width * _WIDENING < widest:
            power = np.nanmean(
                abs(self._smoothed(unwound, width, self.grid.spaced(2 * width))) ** 2
            )
            if power > (_CLEAR**2 + 2) * self.noise(peak, width) ** 2:
                break
            width *= _WIDENING
        return width

    def refine(self, peak: complex, width: float) -> tuple[complex, complex, float]:
        """The peak at which the phase has no mean slope, its errors on x and y, and its amplitude.

        Phases ever farther apart are compared, so a diffuse wave gives its middle and a sharp one
        all its precision.
        """
        nodes = self.grid.spaced(width)
        field = np.nan_to_num(self.envelope(peak, width, nodes))
        errors = []
        for axis, (direction, step) in enumerate([(1j, nodes.dy), (1, nodes.dx)]):
            extent, lag, error = np.count_nonzero(field.any(axis=1 - axis)), 1, np.nan
            while lag <= max(_LONGEST_LAG * extent, 1):
                lines = np.moveaxis(field, axis, 0)
                products = lines[lag:] * np.conj(lines[:-lag])
                total = products.sum()
                if not abs(total) > _COHERENT * abs(products).sum():
                    break
                change = direction * np.angle(total) / (2 * np.pi * lag * step)
                peak, field = peak + change, field * np.conj(self.carrier(change, nodes))
                error = _angle_error(products / total) / (2 * np.pi * lag * step)
                lag *= 2
            errors.append(error)
        power = np.mean(abs(field[field != 0]) ** 2) - 2 * self.noise(peak, width) ** 2
        return complex(peak), complex(errors[1], errors[0]), float(np.sqrt(max(power, 0)))

    def usual_change(self, peak: complex, width: float) -> complex:
        """From the mean wave vector to the one that most places have, if slips set them apart."""
        nodes = self.grid.spaced(2 * width)
        field, change = self.envelope(peak, width, nodes), 0j
        for lines, direction in ((field, 1j / nodes.dy), (field.T, 1 / nodes.dx)):
            turns = np.angle(lines[1:] * np.conj(lines[:-1])) / (2 * np.pi)
            if len(turns := turns[np.isfinite(turns)]):
                usual = np.median(turns)
                if abs(usual) * np.sqrt(len(turns)) > _APART * np.median(abs(turns - usual)):
                    change += direction * usual
        return complex(change)

    @cached_property
    def _weights(self) -> NDArray[np.float32]:
        """They fade towards the crystal's edges, where a cut would spill the atoms' peaks."""
        fields = self.crystal.fields
        region = Grid(fields.x, fields.y).resample(fields.region.astype(np.float32), self.grid)
        inside = ((region >= 0.5) & self.frame.valid).astype(np.float32)
        faded = np.clip(2 * self.grid.blur(inside, self.beat / 2) - 1, 0, 1) ** 2
        return faded * inside * self.frame.used

    @cached_property
    def _weighted(self) -> NDArray[np.float32]:
        used, width = self.frame.used.astype(np.float32), _RESOLVING * self.beat
        image, cover = self.frame.image.copy(), self.grid.blur(used, width) + np.float32(1e-6)
        for _ in range(2):  # the second pass takes what a slope leaves at the edges
            image -= used * self.grid.blur(image, width) / cover
            if self.oblique:
                image -= used * (image.sum(axis=1) / np.maximum(used.sum(axis=1), 1))[:, None]
        return image * self._weights

    @cached_property
    def _noise_density(self) -> tuple[NDArray, NDArray]:
        """By frequency, the variance of the noise's mean over a unit of area."""
        spectrum = polar_spectrum(self._weighted, self.grid)
        down, across = (window(length) ** 2 for length in self.grid.shape)
        return spectrum.frequency, spectrum.floor * self.grid.dx * self.grid.dy / (
            down @ self._weights**2 @ across
        )


def _angle_error(shares: NDArray) -> float:
    """The standard error of the angle of a sum, from its terms as shares of it."""
    rows, columns = (np.flatnonzero(shares.any(axis=axis)) for axis in (1, 0))
    tiles = np.array(
        [
            shares[np.ix_(down, across)].sum()
            for down in np.array_split(rows, _TILES)
            for across in np.array_split(columns, _TILES)
        ]
    )
    count = np.count_nonzero(tiles)
    return float(np.sqrt(np.sum(tiles.imag**2) * count / (count - 1))) if count > 1 else np.nan
