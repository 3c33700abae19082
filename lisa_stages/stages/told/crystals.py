"""Fit told lattices: each with its region and bends, and all of them stacked or side by side."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.fit.growth import grow, refit
from lisa_stages.stages.fit.reflections import demodulate
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.signal.vectors import cross, dot
from lisa_stages.stages.told.aiming import REACH, orient, seeds
from lisa_stages.stages.told.description import Told

# A fit that ends farther than this from the told basis has gone over to another lattice.
ASTRAY = 1.5 * REACH
# Two crystals are neighbours if parting them loses less than this share of what they give up.
REGAINED = 0.5


class Fit:
    """The patterns so far, by the number of their told basis, and what they leave."""

    def __init__(self, residual: Residual, bases: dict[int, NDArray], patterns: dict[int, Pattern]):
        self.residual, self.bases, self.patterns = residual, bases, patterns

    def having(self, new: dict[int, Pattern]) -> Fit:
        old = [self.patterns[number] for number in new if number in self.patterns]
        residual = self.residual.exchanged(old, list(new.values()))
        return Fit(residual, self.bases, self.patterns | new)

    def holds(self, number: int, pattern: Pattern) -> bool:
        return pattern.shows and miss(pattern, self.bases[number]) < ASTRAY

    def added(self, number: int, basis: NDArray) -> Fit:
        start = Fit(self.residual, self.bases | {number: basis}, self.patterns)
        tried = seeds(self.residual, Lattice(*basis))
        readings = [each for seed in tried for each in grow(self.residual, seed) if len(each) == 1]
        fits = [start.having({number: each}) for (each,) in readings if start.holds(number, each)]
        fits.append(start.having({number: _rigid(self.residual, tried[0].lattice)}))
        return min(fits, key=lambda each: each.residual.power)

    def refitted(self, numbers: list[int], apart: bool = False) -> Fit:
        fit = self
        for number in numbers:
            others = [fit.patterns[each] for each in numbers if apart and each != number]
            pattern = refit(fit.residual, fit.patterns[number], others)
            fit = fit.having({number: pattern}) if fit.holds(number, pattern) else fit
        return fit

    def parted(self, first: int, second: int) -> Fit:
        """With the ground that two share given to one of them, if that loses little."""
        guest, host = sorted([first, second], key=lambda each: self.patterns[each].area)
        one, other = self.patterns[guest], self.patterns[host]
        if one.overlap(other) < 0.1:
            return self
        best, least = self, REGAINED
        # To the stronger at each node; or to the smaller, which may be only what differs there.
        for favour in (np.sqrt(one.power / other.power), 1e6):
            halves = {guest: _ceded(one, other, favour), host: _ceded(other, one, 1 / favour)}
            if all(each.shows for each in halves.values()):
                cut = self.having(halves)
                mended = cut.refitted([guest, host], apart=True)
                lost, given = (each.residual.power - self.residual.power for each in (mended, cut))
                if lost < least * given:
                    best, least = mended, lost / given
        return best


def fit_told(image: Residual, told: list[Told], as_one: bool) -> Fit:
    """`as_one` has the crystals turn and grow together, as those of a template do."""
    fit, bases = Fit(image, {}, {}), orient(image, told) if as_one else []
    numbers = list(range(len(told)))
    # Fine cells go first, since a multiple of one would take its peaks.
    areas = np.array([abs(cross(*each.bases(1)[0])) for each in told])
    for number in sorted(numbers, key=lambda each: round(areas[each] / areas.min())):
        basis = bases[number] if as_one else orient(fit.residual, [told[number]])[0]
        fit = fit.added(number, basis)
    if len(numbers) > 1:
        fit = fit.refitted(numbers)
        for pair in combinations(numbers, 2):
            fit = fit.parted(*pair)
    return fit


def nearest_basis(pattern: Pattern, basis: NDArray) -> NDArray[np.complex128]:
    """The vectors of the pattern's lattice that a rough basis stands for."""
    return np.rint(dot(basis[:, None], pattern.reciprocal)) @ pattern.basis


def miss(pattern: Pattern, basis: NDArray) -> float:
    minimal = Lattice(*basis)
    basis = np.array([minimal.b1, minimal.b2])
    found = nearest_basis(pattern, basis)
    same = abs(np.log(pattern.lattice.area / minimal.area)) < 1 / 3
    return float(abs(found / basis - 1).max()) if same else np.inf


def _ceded(pattern: Pattern, other: Pattern, favour: float) -> Pattern:
    there = other.on(pattern.nodes)
    kept = ~there.region | (pattern.region & (favour * pattern.amplitude > there.amplitude))
    return replace(pattern, amplitude=pattern.amplitude * kept, region=pattern.region & kept)


def _rigid(residual: Residual, lattice: Lattice) -> Pattern:
    """The lattice as it is, over the whole frame. It has an image even where nothing shows."""
    blank = Pattern.blank(lattice, residual.grid)
    reflections = demodulate(residual, blank)
    region = reflections.seen if reflections.seen.sum() > 3 else reflections.coverage >= 0
    blank = replace(blank.on(reflections.nodes), region=region, amplitude=np.float32(1) * region)
    if (pattern := reflections.fitted(blank)).shows:
        return pattern
    first = reflections.strongest(3)
    harmonics = first.harmonics(first.unwound(blank), blank.amplitude) + 1e-6
    variance = np.full(len(harmonics), abs(harmonics).max() ** 2)
    return replace(blank, orders=first.orders, harmonics=harmonics, variance=variance)
