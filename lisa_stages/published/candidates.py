"""Step 2: a lattice for each pair of peaks, its translation, and its energy."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import xarray as xr
from scipy import fft

from lisa_stages.common.crystal import as_pairs, as_points
from lisa_stages.geometry import Lattice
from lisa_stages.published.particles import HALF_HEIGHT, Image, Particles, find_particles, refined
from lisa_stages.published.peaks import FEWEST_PERIODS
from lisa_stages.settings import Settings

# An even vector is already near the first singular vector of an image of scattered particles.
_POWER_STEPS = 20
# Under-fit counts slivers too, down to that of a miss by σ/3, so that it prefers the closer fit.
_SLIVER = 0.2
# The corners of one cell. Fewer particles have a spectrum with peaks, but span no lattice.
_FEWEST_PARTICLES = 4


@dataclass(frozen=True)
class Candidate:
    """T_μ Λ, with the two terms of its energy."""

    lattice: Lattice
    origin: complex
    under_fit: float
    over_fit: float
    energy: float


def candidates(
    previous: xr.Dataset, spectrum: xr.Dataset, peaks: xr.Dataset, settings: Settings
) -> xr.Dataset:
    particles = Particles.from_dataset(previous)
    ranked = rank_candidates(particles, peaks, settings)
    dataset = tabulate(list(ranked.values()), particles.corner, "candidate")
    pairs = np.array(list(ranked), np.int32).reshape(-1, 2)
    dataset["peak_pair"] = (("candidate", "pair"), pairs, {"units": "1"})
    return dataset.assign_attrs(round=int(spectrum.attrs["round"]))


def rank_candidates(
    particles: Particles, peaks: xr.Dataset, settings: Settings
) -> dict[tuple[int, int], Candidate]:
    """The candidate of each pair of peaks, lowest energy first."""
    if len(particles.points) < _FEWEST_PARTICLES:
        return {}
    waves = as_points(peaks["wave_vector"])
    found = {}
    for first, second in combinations(range(len(waves)), 2):
        lattice = lattice_of(waves[first], waves[second], min(particles.image.shape))
        if lattice is not None:
            origin = translation(particles, lattice)
            found[first, second] = evaluate(particles, lattice, origin, settings)
    return dict(sorted(found.items(), key=lambda item: item[1].energy))


def lattice_of(omega1: complex, omega2: complex, side: int) -> Lattice | None:
    """The lattice with this reciprocal basis; None if the peaks are so nearly in line that the
    frame holds too few of its cells."""
    if abs((omega1.conjugate() * omega2).imag) * side**2 < 1:
        return None
    lattice = Lattice(omega1, omega2).reciprocal()
    return lattice if FEWEST_PERIODS * abs(lattice.b2) <= side else None


def translation(particles: Particles, lattice: Lattice) -> complex:
    """μ: the maximum of the cross-correlation with U, over the cell at the frame's middle."""
    # The correlation has the lattice's period, and no point is farther than this from a site.
    reach = int(np.ceil(np.hypot(abs(lattice.b1), abs(lattice.b2)) / 2)) + 1
    template = particles.draw(lattice, particles.middle, margin=reach)
    shape = [fft.next_fast_len(size, real=True) for size in template.shape]
    product = fft.rfft2(template, shape) * fft.rfft2(particles.image, shape).conj()
    correlation = fft.irfft2(product, shape)[: 2 * reach + 1, : 2 * reach + 1]
    row, column = np.divmod([correlation[1:-1, 1:-1].argmax()], 2 * reach - 1)
    shift = reach * (1 + 1j) - refined(correlation, row + 1, column + 1)[0]
    k1, k2 = np.rint(lattice.indices(shift))
    return complex(particles.middle + shift - k1 * lattice.b1 - k2 * lattice.b2)


def evaluate(
    particles: Particles, lattice: Lattice, origin: complex, settings: Settings
) -> Candidate:
    """E = ‖F(U − TΛ) ⊙ F(U)‖₂ + γ |#TΛ / (#F(TΛ ⊙ U) + ε) − 1|, where U is already F(U)."""
    layer = particles.draw(lattice, origin)
    left = particles.normalised(particles.minus(layer), _SLIVER)
    under_fit = matrix_norm(left.image * particles.image)
    filled = len(find_particles(layer * particles.image, HALF_HEIGHT))
    over_fit = abs(particles.count(lattice, origin) / (filled + settings.epsilon) - 1)
    return Candidate(lattice, origin, under_fit, over_fit, under_fit + settings.gamma * over_fit)


def matrix_norm(matrix: Image) -> float:
    """‖·‖₂ of a matrix without negative entries: its largest singular value, by power iteration."""
    vector, square = np.ones(matrix.shape[1], np.float32), 0.0
    for _ in range(_POWER_STEPS):
        vector = (matrix @ vector) @ matrix
        square = float(np.linalg.norm(vector))
        if not square:
            break
        vector /= square
    return math.sqrt(square)


def tabulate(found: Sequence[Candidate], corner: complex, dimension: str) -> xr.Dataset:
    vectors = {
        "b1": [each.lattice.b1 for each in found],
        "b2": [each.lattice.b2 for each in found],
        "origin": [each.origin + corner for each in found],
    }
    dataset = xr.Dataset()
    for name, values in vectors.items():
        dataset[name] = ((dimension, "xy"), as_pairs(values), {"units": "px"})
    for name in ("under_fit", "over_fit", "energy"):
        dataset[name] = (dimension, [getattr(each, name) for each in found], {"units": "1"})
    return dataset
