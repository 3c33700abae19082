"""Which lattices are atoms, and which are a wave's crests or its larger cell."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import product

import numpy as np

from lisa_stages.analysis.lattices.layout import STACKED, Layout
from lisa_stages.analysis.lattices.specimen import likely_type, plane_families, reflection
from lisa_stages.common.crystal import Crystal
from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.indexing import nearest_reflections
from lisa_stages.stages.signal.polar import PolarSpectrum

# A wave's cell holds at least so many atoms' cells. Under three, its second order lies beyond the
# atoms' first, and might be missing only because the image is blurred.
_LEAST_CELLS = 2.8
# Particles have at least this share of their first order's power in a higher one. Crests do not.
_HARMONIC = 0.15
# Reflections up to this many times the shortest are of the first order, as in a sheared hexagon.
_FIRST_ORDER = 1.3
# Two sites are the same one of a smaller cell within this share of the gap to the nearest other...
_SAME_PLACE = 0.2
# ...and from this ratio of their heights. Columns of unlike elements differ by more.
_SAME_KIND = 0.45


def find_crests(
    crystals: Sequence[Crystal], layout: Layout, spectrum: PolarSpectrum
) -> dict[int, int]:
    """The crystals that are only a wave's crests, each with the crystal that it lies on."""
    crests = {}
    for pair in (pair for pair, how in layout.contacts.items() if how == STACKED):
        fine, coarse = sorted(pair, key=lambda number: crystals[number].lattice.area)
        atoms, other = crystals[fine].lattice, crystals[coarse].lattice
        if other.area > _LEAST_CELLS * atoms.area and _is_sinusoid(other, atoms, spectrum):
            crests[coarse] = fine
    return {crest: host for crest, host in crests.items() if host not in crests}


def _is_sinusoid(lattice: Lattice, atoms: Lattice, spectrum: PolarSpectrum) -> bool:
    orders = plane_families(lattice)[:6]
    waves = reflection(lattice, *np.concatenate([orders, 2 * orders[:3]]).T)
    first = abs(waves) < _FIRST_ORDER * abs(waves[0])
    own = spectrum.grid.bins(nearest_reflections(atoms, waves)[1]) > 2
    power = spectrum.at(waves)
    return bool(power[own & ~first].max(initial=0) < _HARMONIC * power[first].max())


def atomic_lattice(crystal: Crystal) -> Lattice:
    """The smallest cell on which the crystal's sites repeat, but for a modulation."""
    lattice = crystal.lattice
    if len(crystal.layers) < 3:
        return lattice
    sites = np.array([layer.origin for layer in crystal.layers]) - crystal.layers[0].origin
    heights = np.array([layer.brightness for layer in crystal.layers])
    corners = np.array([m * lattice.b1 + n * lattice.b2 for m, n in product((-1, 0, 1), repeat=2)])

    def gaps(step: complex) -> np.ndarray:
        between = sites[:, None] + step - sites
        k1, k2 = np.rint(lattice.indices(between))
        return abs((between - k1 * lattice.b1 - k2 * lattice.b2)[..., None] + corners).min(axis=-1)

    reach = _SAME_PLACE * gaps(0)[~np.eye(len(sites), dtype=bool)].min()
    alike = np.minimum.outer(heights, heights) >= _SAME_KIND * np.maximum.outer(heights, heights)
    # Each step was measured on two displaced sites, and is tried on two more.
    steps = np.array([s for s in sites if ((gaps(s) <= 2 * reach) & alike).any(axis=1).all()])
    count = len(steps)
    # Layered and tilted perovskites repeat a smaller motif two or three times, and are no waves.
    if count < min(len(sites), 4) or len(sites) % count:
        return lattice
    finer = _spanned(lattice, steps, corners)
    if round(lattice.area / finer.area) != count or abs(finer.b1) < 2 * reach:
        return lattice
    return lattice if count == len(sites) and _is_plain_motif(lattice, finer) else finer


def _spanned(lattice: Lattice, steps: np.ndarray, corners: np.ndarray) -> Lattice:
    """The lattice of these steps, each made an exact fraction of the cell."""
    count = len(steps)
    k1, k2 = np.rint(np.array(lattice.indices(steps)) * count) % count / count
    points = np.add.outer(k1 * lattice.b1 + k2 * lattice.b2, corners).ravel()
    points = points[np.argsort(abs(points))]
    points = points[points != 0]
    return Lattice(points[0], points[abs((points / points[0]).imag) > 1e-6][0])


def _is_plain_motif(lattice: Lattice, finer: Lattice) -> bool:
    """Ordinary crystals have sites at a cell's halves, or at a hexagonal cell's thirds."""
    count = round(lattice.area / finer.area)
    if likely_type(lattice, None) == "hexagonal":
        return count == 3 and likely_type(finer, None) == "hexagonal"
    doubled = 2 * np.array(lattice.indices([finer.b1, finer.b2]))
    return bool(np.allclose(doubled, np.rint(doubled)))
