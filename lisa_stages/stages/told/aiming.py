"""From a rough basis to the peaks that it means, and to the place where they are clearest."""

from __future__ import annotations

from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from lisa_stages.geometry import Lattice
from lisa_stages.stages.fit.growth import Seed
from lisa_stages.stages.fit.reflections import Reflections, demodulate
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.signal.indexing import half_plane
from lisa_stages.stages.signal.polar import polar_spectrum
from lisa_stages.stages.signal.vectors import cross, dot, phasor
from lisa_stages.stages.told.description import STEP, Told
from lisa_stages.stages.told.evidence import off_row

# A told vector is good to 2%, which in a skew cell moves a peak by up to this share.
ERROR, REACH = 0.02, 0.035
# So many reflections steer, each with so many of the maxima within its reach.
GUIDES, MAXIMA = 12, 3
# A follower keeps its template's size and turn unless another gathers this many times as much.
STAYING = 1.3


def orient(residual: Residual, crystals: list[Told]) -> list[NDArray]:
    """The basis of each, at the one turn and magnification that gathers most for them all."""
    if crystals[0].bases(crystals[0].changes).size == 2:
        return [crystals[0].bases(1)[0]]
    changes, heights = crystals[0].changes, _peak_heights(residual)
    scores = [_gathered(each, heights, residual.grid.nyquist) for each in crystals]
    total = np.sum([each.max(axis=1) for each in scores], axis=0)
    if not np.allclose(abs(changes), 1):
        total *= 1 + (STAYING - 1) * np.exp(-((np.log(abs(changes)) / 0.15) ** 2))
    best = total.argmax() if total.any() else abs(changes - 1).argmin()
    pairs = zip(crystals, scores, strict=True)
    return [each.bases(changes[best])[score[best].argmax()] for each, score in pairs]


def _peak_heights(residual: Residual) -> NDArray[np.float32]:
    """The most that stands above the floor near each step of angle, and of frequency downwards."""
    spectrum = polar_spectrum(residual.pixels, residual.grid)
    heights = np.maximum(np.sqrt(spectrum.power) - 2 * np.sqrt(spectrum.floor), 0)
    rays, rings = heights.shape
    rows = (np.arange(0, np.pi, STEP) / np.pi * rays).astype(int)
    columns = np.rint(rings * np.exp(-np.arange(np.log(rings), 0, -STEP))).astype(int)
    pooled = np.maximum.reduceat(np.maximum.reduceat(heights, rows), columns.clip(0, rings - 1), 1)
    return ndimage.uniform_filter(ndimage.maximum_filter(pooled[:, ::-1], 3, mode="wrap"), 3)


def _gathered(told: Told, heights: NDArray, nyquist: float) -> NDArray[np.float64]:
    """By (change, shape): the heights of its reflections, weighed by those that its sites give."""
    orders, weights = half_plane(4, 4), np.ones(40)
    if isinstance(told.sites, Sites) and told.sites.width:
        orders, shape = half_plane(12, 12), told.shapes[0] / np.sqrt(abs(cross(*told.shapes[0])))
        blur = np.exp(-2 * (np.pi * told.sites.width * abs(orders @ reciprocal(shape))) ** 2)
        weights = blur * abs(phasor(orders @ told.sites.position.T) @ told.sites.height)
        strongest = np.argsort(-weights)[: 2 * GUIDES]
        orders, weights = orders[strongest], weights[strongest]
    waves = reciprocal(told.bases(told.changes)) @ orders.T
    rows = (np.angle(waves) % np.pi / STEP).astype(int).clip(0, len(heights) - 1)
    columns = (np.log(nyquist / abs(waves)) / STEP).astype(int)
    return (heights[rows, columns.clip(0, heights.shape[1] - 1)] * (columns > 0)) @ weights


def reciprocal(bases: NDArray) -> NDArray[np.complex128]:
    """The wave vectors of bases along the last axis; and the bases of wave vectors."""
    return 1j * bases[..., ::-1] * [-1, 1] / cross(bases[..., :1], bases[..., 1:])


def seeds(residual: Residual, lattice: Lattice) -> list[Seed]:
    """The lattice as the whole frame shows it, and as the disc that shows it best does."""
    rough = Pattern.blank(lattice, residual.grid)
    reflections = demodulate(residual, rough)
    rough, nodes = rough.on(reflections.nodes), reflections.nodes
    guides = reflections.strongest(4 * GUIDES)
    unwound = guides.unwound(rough)
    found = [Seed(_locked(guides, unwound, rough))]

    noise = np.median(abs(unwound) ** 2, axis=(1, 2), keepdims=True) + 1e-12
    best = (0.0, 0j, 0.0)
    for sigma in (n * nodes.dx for n in (1.5, 3, 6) if 6 * n < max(nodes.shape)):
        power = abs(nodes.blur(unwound, sigma)) ** 2 / np.sqrt(noise) * sigma
        across = off_row(guides.orders @ rough.reciprocal, power)
        best = max(best, (across.max(), nodes.points.flat[across.argmax()], 2 * sigma), key=_first)
    if best[0]:
        window = np.exp(-(abs((nodes.points - best[1]) / best[2]) ** 2) / 2).astype(np.float32)
        found.append(Seed(_locked(guides, unwound * window, rough), *best[1:]))
    return found


def _first(values: tuple) -> float:
    return values[0]


def _locked(guides: Reflections, unwound: NDArray, rough: Pattern) -> Lattice:
    """Each two maxima near two reflections fix a lattice. The one that gathers most is taken."""
    nodes, orders = guides.nodes, guides.orders
    shape = [fft.next_fast_len(max(3 * length, 64)) for length in nodes.shape]
    heights = abs(fft.fft2(unwound, shape))
    offsets = fft.fftfreq(shape[1], nodes.dx) + 1j * fft.fftfreq(shape[0], nodes.dy)[:, None]
    reach = REACH * abs(orders @ rough.reciprocal)
    within = heights * (abs(offsets) <= reach[:, None, None])
    chosen = np.argsort(-within.max(axis=(1, 2)))[:GUIDES]
    maxima = {}
    for each in chosen:
        tops = within[each] * (
            ndimage.maximum_filter(heights[each], 3, mode="wrap") == heights[each]
        )
        places = np.flatnonzero(tops)
        maxima[each] = [0, *offsets.flat[places[np.argsort(-tops.flat[places])[:MAXIMA]]]]
    moves = [np.zeros((1, 2), complex)]
    for one, other in combinations(chosen, 2):
        if round(np.linalg.det(pair := orders[[one, other]])):
            both = np.reshape(np.meshgrid(maxima[one], maxima[other]), (2, -1))
            moves.append(np.linalg.solve(pair, both).T)
    move = np.concatenate(moves)
    miss = abs(move / rough.reciprocal).max(axis=1) / REACH
    shift = move @ orders.T
    rows, columns = np.rint([shift.imag * shape[0] * nodes.dy, shift.real * shape[1] * nodes.dx])
    found = heights[
        np.arange(len(orders)), rows.astype(int) % shape[0], columns.astype(int) % shape[1]
    ]
    excess = np.maximum(found - np.median(heights, axis=(1, 2)), 0).sum(axis=1)
    best = (excess / (1 + miss**4)).argmax()
    return Lattice(*reciprocal(rough.reciprocal + move[best]))


def nearest_basis(pattern: Pattern, basis: NDArray) -> NDArray[np.complex128]:
    """The vectors of the pattern's lattice that a rough basis stands for."""
    return np.rint(dot(basis[:, None], pattern.reciprocal)) @ pattern.basis


def miss(pattern: Pattern, basis: NDArray) -> float:
    """The share by which a rough basis is off the pattern's; 1 if it spans another lattice."""
    found = nearest_basis(pattern, basis)
    same = np.rint(abs(cross(*found)) / pattern.lattice.area) == 1
    return float(abs(found / basis - 1).max()) if same else 1
