"""Which of the image's peaks are waves on a lattice of atoms.

A wave of vector q lights a peak at q itself where it changes the density, and a pair of satellites
at G ± q about a reflection G where it changes or moves the atoms. Another crystal has neither: its
peaks lie as far out as the atoms' own, and on one side of them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.specimen import plane_families, reflection
from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.lobes import bins_apart
from lisa_stages.stages.signal.maxima import LISTED, MAIN_LOBE, RESOLUTION, Peaks
from lisa_stages.stages.signal.polar import PolarSpectrum

# A wave needs a peak of this many standard deviations, since rough images have some at 7. Its
# equivalents in other directions need only be certain.
_CLEAR = 8
# It also needs this share of the power of the atoms' strongest reflection: 7% of its amplitude.
_FAINTEST = 0.005
# Beside a stronger wave it needs this share of that one's power, or it may be one of its echoes.
_LESSER = 0.05
# Bends spread a reflection over this share of the shortest one.
_SPREAD = 0.05
# Creep and short-range order spread a wave's peak over this share of its length.
_SKIRT = 0.3
# Satellites closer to a reflection than this share of the shortest are the crystal's own strain.
_CLOSEST_SATELLITES = 0.12
# They count out to this many times the shortest reflection. Farther out the scan's jitter rules.
_FARTHEST_SATELLITES = 2.4
# The two of a pair, and equivalent waves, are within this factor in power.
_PAIRED = 10
# A wave that lies over the atoms has satellites of under this share of its power.
_SMOOTH = 0.25
# Fewer periods than this across the crystal are no wave.
_FEWEST_PERIODS = 5
# Steps and scratches streak towards the origin. A wave stands this far above its own ray.
_ABOVE_RAY = 4
# Waves in several directions are equivalent if their lengths agree to this share.
_EQUIVALENT = 0.12
# Compression and the tiles of a camera repeat in this many pixels.
_BLOCK_PIXELS = 16


class Patch(NamedTuple):
    atoms: Lattice
    size: float  # the side of a square as large as the crystal, which sets its peaks' width


@dataclass(frozen=True)
class Sighting:
    """One pair ±q, as the spectrum shows it."""

    q: complex
    peak: complex  # the strongest of q and its satellites G + q
    power: float  # of that peak, against the atoms' strongest reflection
    significance: float
    smooth: bool  # whether it lies over the atoms, and leaves their heights and places as they are
    lit: tuple[complex, ...]  # every peak that it accounts for, its harmonics too


def reduced(lattice: Lattice, waves: NDArray) -> NDArray[np.complex128]:
    """Each wave vector less the reflection nearest to it."""
    reciprocal = lattice.reciprocal()
    g1, g2 = reciprocal.b1, reciprocal.b2
    h, k = np.floor(reciprocal.indices(waves))
    corners = np.add.outer(-np.array([0, g1, g2, g1 + g2]), waves - h * g1 - k * g2)
    return np.take_along_axis(corners, abs(corners).argmin(axis=0)[None], 0)[0]


def sight_waves(
    spectrum: PolarSpectrum, peaks: Peaks, patch: Patch, others: Sequence[Patch]
) -> list[Sighting]:
    """Strongest first. `others` are the image's other crystals of atoms."""
    atoms, grid = patch.atoms, spectrum.grid
    k, shortest = peaks.wave_vector, abs(atoms.reciprocal().b1)

    def same(first: NDArray | complex, second: complex, within: float) -> Any:
        misses = reduced(atoms, np.array([first - second, first + second]))
        return ((abs(misses) < within) | (grid.bins(misses) < MAIN_LOBE)).any(axis=0)

    q = reduced(atoms, k)
    inner = abs(k) < abs(q) + _SPREAD * shortest  # at the zone's edge, either side is q itself
    reflections = ((abs(q) < _SPREAD * shortest) | (grid.bins(q) < MAIN_LOBE)) & ~inner
    if not reflections.any():
        return []
    power = peaks.power / peaks.power[reflections].max()
    free = ~reflections & (abs(q) * patch.size >= _FEWEST_PERIODS)
    for other in others if free.any() else ():
        free &= abs(reduced(other.atoms, k)) * other.size > MAIN_LOBE
    direct = free & inner & _stand_alone(spectrum, k, peaks.power, shortest)
    paired = free & ~inner & _are_satellites(spectrum, atoms, k, q, peaks.power)
    q = np.where(inner, k, q)

    first = np.outer([1, -1], reflection(atoms, *plane_families(atoms)[:3].T)).ravel()
    found: list[Sighting] = []
    for own in q[direct | paired]:
        family = same(q, own, _SPREAD * shortest) & free
        lead = (family & (abs(k) < _FARTHEST_SATELLITES * shortest)).argmax()
        around = same(q, own, _SKIRT * abs(own)) & free
        beside = around | (bins_apart(k, np.array([own]), grid)[:, 0] < 2 * MAIN_LOBE) & free
        if (beside & inner & ~direct)[: lead + 1].any():
            continue  # relief, its side lobe, or a satellite that comes of evening the contrast
        lit = tuple(k[around & (inner | paired)])
        significance = float(np.sqrt(peaks.ratio[family].max()))
        smooth = inner[lead] and spectrum.at(k[lead] + first).max() < _SMOOTH * peaks.power[lead]
        seen = Sighting(q[lead], k[lead], power[lead], significance, smooth, lit)
        sums = (a.q + s * b.q for a, b in combinations_with_replacement(found, 2) for s in (1, -1))
        least = max([_FAINTEST, *(_LESSER * each.power for each in found)])
        if any(same(seen.q, each.q, _SKIRT * abs(each.q)) for each in found):
            continue
        if any(_are_equivalent(seen, each) for each in found):
            found.append(seen)
        elif any(same(each, own, _SPREAD * shortest / 2) for each in sums):
            found[0] = replace(found[0], lit=found[0].lit + lit)
        elif significance >= _CLEAR and seen.power >= least:
            found.append(seen)
    return found


def _are_equivalent(wave: Sighting, other: Sighting) -> bool:
    return abs(abs(wave.q / other.q) - 1) < _EQUIVALENT and wave.power * _PAIRED > other.power


def _stand_alone(
    spectrum: PolarSpectrum, k: NDArray, power: NDArray, shortest: float
) -> NDArray[np.bool_]:
    """Whether peaks inside the zone are sharp, and neither the scan lines' nor the detector's."""
    grid = spectrum.grid
    # From beyond the peak's own width, which bends make a tenth of its length, to short of its
    # harmonic. A flight of steps has peaks in between, and a wave's satellites lie farther out.
    clear = np.maximum(MAIN_LOBE / grid.bins(k), 0.15)
    apart = np.linspace(clear, np.maximum(clear, 0.55), 12, axis=-1)
    ray = k[:, None] * (1 + np.hstack([-apart, apart]))
    others = spectrum.at(ray) * (abs(ray) < np.maximum(abs(k[:, None]), shortest / 3))
    sharp = power > _ABOVE_RAY * others.max(axis=1)
    blocks = grid.bins(k - np.round(k * _BLOCK_PIXELS) / _BLOCK_PIXELS) < RESOLUTION / 2
    return sharp & ~blocks & (abs(k.real) * grid.width > RESOLUTION)


def _are_satellites(
    spectrum: PolarSpectrum, atoms: Lattice, k: NDArray, q: NDArray, power: NDArray
) -> NDArray[np.bool_]:
    grid, shortest = spectrum.grid, abs(atoms.reciprocal().b1)
    mirrored = spectrum.at(k - 2 * q)
    floor = np.interp(abs(k - 2 * q), spectrum.frequency, spectrum.floor)
    paired = (mirrored * _PAIRED > power) & (mirrored > LISTED * floor)
    placed = (abs(q) > _CLOSEST_SATELLITES * shortest) & (abs(k) < _FARTHEST_SATELLITES * shortest)
    # A hum shifts whole scan lines, which is a wave straight down the image. It cannot keep in
    # step with the atoms, as layers that repeat every few cells do.
    around = atoms.reciprocal().points(-shortest * (1.2 + 1.2j), shortest * (1.2 + 1.2j))
    upright = (abs((q[:, None] + around).real) * grid.width < RESOLUTION).any(axis=1)
    locked = [grid.bins(reduced(atoms, n * q)) / n < RESOLUTION / 4 for n in (2, 3, 4)]
    return paired & placed & (~upright | np.any(locked, axis=0))
