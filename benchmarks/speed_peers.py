"""Other tools driven to the same answer. Both are told the spacing, and give bases only."""

from __future__ import annotations

import contextlib
import io
import warnings

import numpy as np
from scipy import fft, ndimage

from lisa_stages import Lattice

# FullMatcher is given the strongest peaks of the first two rings or so.
PEAKS, RINGS = 36, (0.6, 2.1)


def full_matcher_lattices(image: np.ndarray, spacing: float) -> list[Lattice]:
    """LiberTEM-blobfinder's FullMatcher, behind a plain FFT peak finder."""
    from libertem_blobfinder.common.fullmatch import FullMatcher

    size = len(image)
    window = np.outer(np.hanning(size), np.hanning(size))
    magnitude = abs(fft.fftshift(fft.fft2((image - image.mean()) * window)))
    first = size / spacing
    radius = np.hypot(*(np.indices(image.shape) - size // 2)) / first
    tops = magnitude == ndimage.maximum_filter(magnitude, 5)
    places = np.argwhere(tops & (radius > RINGS[0]) & (radius < RINGS[1]))
    places = places[np.argsort(-magnitude[tuple(places.T)])[:PEAKS]]
    places = places[magnitude[tuple(places.T)] > 0.1 * magnitude[tuple(places[0])]]
    centroids = [
        np.add(ndimage.center_of_mass(magnitude[y - 1 : y + 2, x - 1 : x + 2] ** 2), (y - 1, x - 1))
        for y, x in places
    ]
    zero = np.full(2, size // 2, float)
    matcher = FullMatcher(tolerance=1, min_delta=0.6 * first, max_delta=1.3 * first)
    with warnings.catch_warnings(action="ignore"):
        matches, _, _ = matcher.full_match(np.array([zero, *centroids]), zero=zero)
    bases = ((complex(*each.a[::-1]) / size, complex(*each.b[::-1]) / size) for each in matches)
    return [Lattice(*basis).reciprocal() for basis in bases]


def atomap_lattice(image: np.ndarray, spacing: float) -> list[Lattice]:
    """Atomap's usual steps for one sublattice: find, refine twice, and build the zone axes."""
    import atomap.api as atomap
    from hyperspy.signals import Signal2D

    with contextlib.redirect_stderr(io.StringIO()), warnings.catch_warnings(action="ignore"):
        smooth = Signal2D(ndimage.gaussian_filter(image, 1.5))
        positions = atomap.get_atom_positions(smooth, separation=int(0.4 * spacing))
        sublattice = atomap.Sublattice(positions, image=image)
        sublattice.find_nearest_neighbors()
        sublattice.refine_atom_positions_using_center_of_mass(show_progressbar=False)
        sublattice.refine_atom_positions_using_2d_gaussian(show_progressbar=False)
        sublattice.construct_zone_axes()
    first, second = sublattice.zones_axis_average_distances[:2]
    return [Lattice(complex(*first), complex(*second))]
