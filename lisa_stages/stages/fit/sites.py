"""The sites of a crystal, from its averaged cell."""

from __future__ import annotations

from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from lisa_stages.stages.fit.dots import DotFit, Dots, fit_dots
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.maxima import CERTAIN
from lisa_stages.stages.signal.vectors import phasor
from lisa_stages.stages.tolerances import BESIDE, MOSTLY, NEGLIGIBLE

# A site has at least this share of the brightest one's height. Below it lie ringing, the tails
# of the probe and the marks that other layers leave.
DIMMEST = 0.12
# The same, roughly, once the grey levels are logarithms.
DIMMEST_IF_LOGARITHMIC = 0.5
# A site without a maximum of its own must cut the misfit by this factor...
HIDDEN_GAIN = 6.0
# ...and lie this many widths from the others, since closer pairs look like one oval particle.
CLOSEST = 1.7
# Sites below this share of the brightest must rise by that share of their own height, and cut the
# misfit by this factor: a halo or a fringe has maxima too.
FAINT, FAINT_GAIN = 0.3, 1.7
# A misfit below this share of the cell's variance hides no site.
WELL_FITTED = 0.002
MOST_SITES = 48
# Sites describe a cell if they miss less than this share of its variance.
DESCRIBED = 0.15
# A maximum that rises by this share of the cell's range counts, however noisy the cell.
SURE_RISE = 0.15
# A blur by this share of the typical period parts what is coarse in a cell from what is fine.
BLUR = 0.27
# Heights in a cell are counted from this quantile of it.
GROUND = 0.1
# Sites within so many widths are one particle unless the cell dips between them by this share of
# its range, or they leave less than the last share of its variance, as only true pairs do.
FARTHEST_LOBE, LEAST_DIP, EXACT = 3.5, 0.02, 0.0015
# A short rod has lobes this nearly alike in height, and fits as exactly. So an even pair must be
# of round atoms that leave no more than so many times the noise, which counts as at least the last.
EVEN_LOBES, WITHIN_NOISE, LEAST_NOISE = 0.8, 1.4, 5e-5
# The shape of one particle lights the first few orders, as a lattice of up to so many sites would.
MOST_LOBES = 6
# A long particle is parted from all else by dips that are deeper by this much.
APART = 0.15

_found: WeakKeyDictionary[Pattern, Sites] = WeakKeyDictionary()


def sites_of(pattern: Pattern) -> Sites:
    if pattern not in _found:
        _found[pattern] = pattern.sites or _find_sites(pattern)
    return _found[pattern]


def layer_sites(pattern: Pattern, logarithmic: bool) -> Sites:
    """The sites that are bright enough to be reported as layers, one for each particle."""
    return whole_particles(bright_sites(pattern, logarithmic), pattern)


def bright_sites(pattern: Pattern, logarithmic: bool) -> Sites:
    dimmest = DIMMEST_IF_LOGARITHMIC if logarithmic else DIMMEST
    return distinct(sites_of(pattern), pattern.basis, dimmest)


def whole_particles(
    sites: Sites, pattern: Pattern, dip: float = LEAST_DIP, even_pairs: bool = True
) -> Sites:
    """With the round sites that draw one long particle as one: those with no dip between them."""
    count = len(sites.height)
    if count == 1 or pattern.sites:
        return sites
    cells = np.mgrid[-1:2, -1:2].reshape(2, -1).T
    apart = sites.position - sites.position[:, None]
    # Atoms on a wave's flanks have no dips either, but fill the cell as a finer lattice.
    if count > MOST_LOBES and abs(count * apart - np.rint(count * apart)).max() < BESIDE:
        return sites
    steps = (apart - np.rint(apart))[:, :, None] + cells
    distance = abs(steps @ pattern.basis)
    first, second, _ = close = np.nonzero((distance > 0) & (distance < FARTHEST_LOBE * sites.width))
    path = sites.position[first] + np.linspace(0, 1, 9)[:, None, None] * steps[close]
    level = 2 * (phasor(path @ pattern.orders.T) @ pattern.harmonics).real
    dips = (np.minimum(level[0], level[-1]) - level.min(axis=0)) / pattern.height
    first, second, steps, dips = (
        e[dips < dip + APART] for e in (first, second, steps[close], dips)
    )
    if not (dips < dip).any():
        return sites
    if sites.height.min() > EVEN_LOBES * sites.height.max():
        left = np.sum(abs(pattern.harmonics - _harmonics(sites, pattern)) ** 2)
        noise = max(pattern.variance.sum(), LEAST_NOISE * pattern.powers.sum())
        true_pairs = even_pairs and left < WITHIN_NOISE * noise
    else:
        true_pairs = _misfit(sites, pattern) < EXACT * pattern.power
    links = sparse.coo_array((dips < dip, (first, second)), (count, count))
    links.eliminate_zeros()
    labels, places, heights, spreads = csgraph.connected_components(links)[1], [], [], []
    for label in range(labels.max() + 1):
        own = np.flatnonzero(labels == label)
        offset = np.zeros((count, 2))
        for site, before in zip(*_walk(links, own[0]), strict=True):
            between = (first == before) & (second == site)
            offset[site] = offset[before] + steps[between][dips[between].argmin()]
        # Links that run on, however weak, are a net of atoms, and a dim lobe is another atom.
        beyond = (offset[second] - offset[first] - steps)[labels[first] == label]
        closed = np.allclose(beyond, 0)
        height = sites.height[own]
        if closed and height.min() > FAINT * height.max() and not (true_pairs and len(own) == 2):
            middle = height @ offset[own] / height.sum()
            places.append(sites.position[own[:1]] + middle)
            heights.append(height.max(keepdims=True))
            spreads.append(np.var(offset[own] @ pattern.basis))
        else:
            places.append(sites.position[own])
            heights.append(height)
    width = np.sqrt(sites.width**2 + min(spreads, default=0) / 2)
    return Sites(np.concatenate(places) % 1, np.concatenate(heights), float(width))


def _walk(links: sparse.coo_array, start: int) -> tuple[NDArray, NDArray]:
    """The sites that can be reached from one, each after the site that it is reached from."""
    order, before = csgraph.breadth_first_order(links, start)
    return order[1:], before[order[1:]]


def _find_sites(pattern: Pattern) -> Sites:
    """Round particles, in the first view of the cell that they describe.

    Atoms that ride on a wave are round once the wave is taken away. Rings, triangles and lobed
    molecules are round once they are blurred.
    """
    frequency = abs(pattern.wave_vectors)
    blur = BLUR / np.sqrt(pattern.powers @ frequency**2 / pattern.powers.sum())
    coarse = np.exp(-2 * (np.pi * blur * frequency) ** 2)
    for passed, blurs in [(1, 0), (1 - coarse, -1), (coarse, 1), (coarse**2, 2)]:
        view = replace(
            pattern, harmonics=pattern.harmonics * passed, variance=pattern.variance * passed**2
        )
        sites, misfit = _round_particles(view)
        if not blurs and (atoms := _atoms_on_flanks(pattern, sites)):
            return atoms
        # Many maxima of one width are hardly the inside of one particle, whatever their shape.
        lenience = np.sqrt(len(sites.height) / 2) if blurs < 0 else 1
        if misfit < DESCRIBED * lenience * view.power or (not blurs and len(sites.height) == 1):
            break
    width = np.sqrt(max(sites.width**2 - max(blurs, 0) * blur**2, sites.width**2 / 4))
    return Sites(sites.position, sites.height * (sites.width / width) ** 2, float(width))


def _atoms_on_flanks(pattern: Pattern, crests: Sites) -> Sites | None:
    """On a strong wave, atoms are no maxima. They are a finer lattice in what its crests leave."""
    left = replace(pattern, harmonics=pattern.harmonics - _harmonics(crests, pattern))
    if (
        left.subcells <= max(len(crests.height), MOST_LOBES)
        or left.power < NEGLIGIBLE * pattern.power
    ):
        return None
    on_atoms = left.on_subcell(left.wave_vectors)
    if left.powers @ on_atoms < MOSTLY * left.powers.sum():
        return None
    # A trace of the wave stays, so that the atom on the crest comes first.
    view = replace(pattern, harmonics=pattern.harmonics * np.where(on_atoms, 1, NEGLIGIBLE))
    atoms, _ = _round_particles(view)
    return atoms if len(atoms.height) == left.subcells else None


def _round_particles(pattern: Pattern) -> tuple[Sites, float]:
    """The prominent maxima and those hidden in their flanks, and the variance that they leave."""
    cell = pattern.cell(max(5 * abs(pattern.orders).max() // 2 + 3, 20))
    noise = float(np.sqrt(2 * pattern.variance.sum()))
    # A maximum rises above its saddle by more than noise does, unless that would leave none.
    least_rise = np.clip(
        np.sqrt(CERTAIN) * noise, DIMMEST / 3 * np.ptp(cell), SURE_RISE * np.ptp(cell)
    )
    tops, rise = _prominent_maxima(cell, float(least_rise))
    maxima, plain = _from_maxima(cell, pattern, tops, rise)
    fit = _fitted(maxima, cell, pattern)

    # The corners of a plateau are maxima too, parted by less than the particles miss of it.
    missed = np.sqrt(_misfit(_sites_of(fit), pattern))
    parted, parted_plain = _from_maxima(cell, pattern, tops, rise, missed)
    if len(parted.height) < len(maxima.height):
        maxima, plain, fit = parted, parted_plain, _fitted(parted, cell, pattern)

    if not plain.all():
        plainer = _fitted(
            Sites(maxima.position[plain], maxima.height[plain], maxima.width), cell, pattern
        )
        # Judged on the reflections that the pixels hold, since a cut-off series rings.
        with_faint, without = (_misfit(_sites_of(each), pattern) for each in (fit, plainer))
        if without < FAINT_GAIN * with_faint + DIMMEST**2 / 4 * pattern.power:
            fit = plainer

    while fit.energy > max(HIDDEN_GAIN / 2 * noise**2, WELL_FITTED * pattern.power):
        richer = _fitted(_one_more(fit, len(cell)), cell, pattern)
        count = len(_sites_of(richer).height)
        apart = len(distinct(_sites_of(richer), pattern.basis).height) == count
        if not apart or count > MOST_SITES or richer.energy * HIDDEN_GAIN > fit.energy:
            break
        if (
            count == 2
            and _misfit(_sites_of(fit), pattern)
            < richer.energy + noise**2 + DIMMEST**2 * pattern.power
        ):
            break
        fit = richer

    # A hole is no site, though a particle in it would make up for a dark ring around the others.
    sites = _sites_of(fit) if _sites_of(fit).height.any() else maxima
    level = cell[tuple(np.rint(sites.position.T * len(cell)).astype(np.intp) % len(cell))]
    lit = level >= min(cell.min() + DIMMEST / 2 * np.ptp(cell), level.max())
    return distinct(
        Sites(sites.position[lit], sites.height[lit], sites.width), pattern.basis
    ), fit.energy


def _from_maxima(
    cell: NDArray, pattern: Pattern, tops: NDArray, rise: NDArray, missed: float = 0.0
) -> tuple[Sites, NDArray]:
    """The maxima as particles, and which are too plain to be a halo or a fringe."""
    ground = min(np.quantile(cell, GROUND), -0.1 * cell.std())
    height = cell.ravel()[tops] - ground
    plain = (height >= FAINT * height[0]) & (rise > missed) | (rise > DIMMEST * np.ptp(cell))
    kept = plain | (rise > FAINT * height)
    kept &= height >= DIMMEST * height[0]
    # The cell's mean is zero, so this is the width that gives Gaussians their volume.
    width = np.sqrt(-ground * pattern.lattice.area / (2 * np.pi * height[kept].sum()))
    position = np.column_stack(np.divmod(tops[kept], len(cell))) / len(cell)
    return Sites(position, height[kept], float(width)), plain[kept]


def _fitted(sites: Sites, cell: NDArray, pattern: Pattern) -> DotFit:
    phase = np.indices(cell.shape, np.float32).reshape(2, -1) / np.float32(len(cell))
    dots = Dots(pattern.basis, phase, 1.0, sites, np.zeros((2, 0)))
    return fit_dots(cell.reshape(1, -1), [dots], 0.0, levers=phase[:0])


def _sites_of(fit: DotFit) -> Sites:
    return fit.crystals[0].sites


def _one_more(fit: DotFit, size: int) -> Sites:
    """A further site where most is missing; the others narrow to make room."""
    sites, place = _sites_of(fit), np.divmod(fit.misfit.argmax(), size)
    position = np.vstack([sites.position, np.divide(place, size)])
    return Sites(position, np.append(sites.height, 2 * fit.misfit.max()), 0.85 * sites.width)


def particle_share(pattern: Pattern) -> float:
    """How much of the pattern its sites explain: in all, or off its strongest row if less."""
    sites, power = sites_of(pattern), pattern.powers
    explained = power - abs(pattern.harmonics - _harmonics(sites, pattern)) ** 2
    off_row = pattern.rows != pattern.rows[power.argmax()]
    return min(explained.sum() / power.sum(), explained @ off_row / max(power @ off_row, 1e-30))


def _harmonics(sites: Sites, pattern: Pattern) -> NDArray[np.complexfloating]:
    return pattern.particle_harmonics(sites.width) * _structure(sites, pattern)


def _structure(sites: Sites, pattern: Pattern) -> NDArray[np.complexfloating]:
    return phasor(-pattern.orders @ sites.position.T) @ sites.height


def _misfit(sites: Sites, pattern: Pattern) -> float:
    """The variance that these sites leave, if drift or astigmatism may stretch them all alike."""
    structure = _structure(sites, pattern) + 1e-12
    x, y = pattern.wave_vectors.real, pattern.wave_vectors.imag
    design = np.column_stack([np.ones(len(x)), x * x, x * y, y * y])
    weight, height = abs(pattern.harmonics * structure), abs(pattern.harmonics / structure) + 1e-12
    shape = design @ np.linalg.lstsq(design * weight[:, None], np.log(height) * weight)[0]
    model = structure * np.exp(np.minimum(shape, np.log(height.max())))
    return float(2 * np.sum(abs(pattern.harmonics - model) ** 2))


def distinct(sites: Sites, basis: NDArray, dimmest: float = DIMMEST) -> Sites:
    """Brightest first, without those too dim, or too close to a brighter one, to be sites."""
    ranked = np.argsort(-sites.height, kind="stable")
    position, height = sites.position[ranked], sites.height[ranked]
    apart = position[:, None] - position
    crowded = np.tril(abs((apart - np.rint(apart)) @ basis) < CLOSEST * sites.width, -1)
    kept = (height >= dimmest * height[0]) & ~crowded.any(axis=1)
    return Sites(position[kept] % 1, height[kept], sites.width)


def _prominent_maxima(cell: NDArray, prominence: float) -> tuple[NDArray, NDArray]:
    """The maxima that rise this far above their saddle, highest first: flat indices, and rises."""
    size = len(cell)
    beside = (np.arange(size) - np.array([[-1], [0], [1]])) % size
    around = (size * beside[:, None, :, None] + beside[:, None]).reshape(9, -1)
    # Ranks break the ties of a symmetric cell.
    rank = np.argsort(np.argsort(cell.ravel(), kind="stable"))
    summit = around[rank[around].argmax(axis=0), np.arange(cell.size)]
    for _ in range(size.bit_length() + 1):
        summit = summit[summit]
    tops, basin = np.unique(summit, return_inverse=True)

    values = cell.ravel()
    saddle = np.full((len(tops), len(tops)), -np.inf, np.float32)
    for neighbour in around:
        np.maximum.at(saddle, (basin, basin[neighbour]), np.minimum(values, values[neighbour]))
    for via in range(len(tops)):  # the highest pass on any route
        saddle = np.maximum(saddle, np.minimum(saddle[:, via, None], saddle[via]))
    higher = rank[tops] > rank[tops][:, None]
    rise = values[tops] - np.where(higher, saddle, -np.inf).max(axis=1)
    ranked = np.argsort(-rank[tops])
    ranked = ranked[rise[ranked] > prominence][:MOST_SITES]
    return tops[ranked], rise[ranked]
