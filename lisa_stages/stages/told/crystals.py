"""Fit told lattices: each with its region and bends, and all of them stacked or side by side."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from lisa_stages.geometry import Lattice
from lisa_stages.stages.fit.growth import Seed, grow, refit
from lisa_stages.stages.fit.regions import outlined
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.told.aiming import ERROR, REACH, miss, orient, seeds
from lisa_stages.stages.told.description import Fitted, Told
from lisa_stages.stages.told.evidence import BORNE_OUT, evidence, off_row, times_too_large
from lisa_stages.stages.told.readings import everywhere, rigid, spread

# A fit that is this much farther off than a told basis may be is as likely another lattice, unless
# the two slip by less than so many cells across its region.
ASTRAY, UNRESOLVED = 0.009, 0.3
# Such a fit costs this share more than it draws, so that it loses even to a faint one that is near.
FORFEIT = 0.15
# Two crystals are neighbours if parting them loses less than this share of what they give up.
REGAINED = 0.5
# Outlines fray, so two crystals that share less of the smaller one are neighbours already.
FRAYED = 0.1


@dataclass(frozen=True, eq=False)
class Fit:
    """The rough bases and the patterns so far, by the crystal's number, and what they leave."""

    residual: Residual
    bases: dict[int, NDArray]
    patterns: dict[int, Pattern]

    @cached_property
    def cost(self) -> float:
        """The misfit, and what a pattern draws as far as it is not the told crystal.

        It may have gone over to another lattice, or lie thinly over many grains that are near it.
        """
        grid, cost = self.residual.grid, self.residual.variance
        for number, each in self.patterns.items():
            cover = float(np.sum(each.amplitude**2)) * each.nodes.dx * each.nodes.dy
            allowed = max(1.1 * ERROR, UNRESOLVED * np.sqrt(each.lattice.area / each.area))
            near = 1 / (1 + (max(miss(each, self.bases[number]) - allowed, 0) / ASTRAY) ** 4)
            clear = np.sqrt(each.power / (each.power + self.residual.variance))
            drawn = each.power * min(cover / (grid.width * grid.height), 1)
            cost += drawn * (1 - near * clear + FORFEIT * (1 - near))
        return cost

    def having(self, new: dict[int, Pattern]) -> Fit:
        old = [self.patterns[number] for number in new if number in self.patterns]
        return Fit(
            self.residual.exchanged(old, list(new.values())), self.bases, self.patterns | new
        )

    def tried(self, new: dict[int, Pattern]) -> list[Fit]:
        """With these patterns, unless one has faded or is far from what was told."""
        near = (it.shows and miss(it, self.bases[n]) < 2 * REACH for n, it in new.items())
        return [self.having(new)] if all(near) else []

    def added(self, number: int, basis: NDArray, bend: bool) -> Fit:
        fit, left = replace(self, bases=self.bases | {number: basis}), self.residual
        starts = seeds(left, Lattice(*basis))
        found = [grow(left, it)[0][0] if bend else rigid(left, it) for it in starts if left.power]
        fits = [each for pattern in found for each in fit.tried({number: pattern})]
        return _best([*fits, fit.having({number: everywhere(left, starts[0])})])

    def refitted(self, numbers: list[int], apart: bool = False) -> Fit:
        fit = self
        for number in numbers:
            others = [fit.patterns[each] for each in numbers if apart and each != number]
            fit = _best(
                [fit, *fit.tried({number: refit(fit.residual, fit.patterns[number], others)})]
            )
        return fit

    def parted(self, first: int, second: int) -> Fit:
        """With the ground that two share given to one of them, if that loses little."""
        guest, host = sorted([first, second], key=lambda each: self.patterns[each].area)
        one, other = self.patterns[guest], self.patterns[host]
        fits = []
        # To the stronger at each node; or to the smaller, which may be only what differs there.
        for favour in (np.sqrt(one.power / other.power), 1e6) * (one.overlap(other) > FRAYED):
            halves = {guest: _ceded(one, other, favour), host: _ceded(other, one, 1 / favour)}
            for cut in self.tried(halves):
                mended = cut.refitted([guest, host], apart=True)
                if mended.cost - self.cost < REGAINED * (cut.cost - self.cost):
                    fits.append(mended)
        return _best(fits or [self])

    def paired(self, first: int, second: int) -> Iterator[Fit]:
        """Two sheets that are turned by less than the spectrum resolves are fitted together."""
        one, other = self.patterns[first], self.patterns[second]
        if miss(one, other.basis) < 2 * REACH:
            bare = self.residual.exchanged([one, other], [])
            for pair in grow(bare, Seed(one.lattice))[1:]:
                for each in self.tried(dict(zip((first, second), pair, strict=True))):
                    yield each.matched().refitted([first, second])

    def whole(self) -> Fit:
        """A lone crystal takes in a film that is strained from it, but no grain that is turned."""
        (pattern,), left = self.patterns.values(), self.residual
        for fit in self.tried({0: (wider := spread(left, pattern))}):
            turn = np.angle(wider.basis / pattern.basis).mean()
            if fit.residual.power < left.power and abs(turn) < ERROR / 4:
                return fit
        return self

    def matched(self) -> Fit:
        """With each pattern under the number of the told basis that it is nearest to."""
        found = [self.patterns[number] for number in sorted(self.patterns)]
        misses = [
            [min(miss(it, self.bases[n]), 1) ** 2 for it in found] for n in sorted(self.bases)
        ]
        places = linear_sum_assignment(misses)[1]
        return replace(self, patterns={n: found[place] for n, place in enumerate(places)})


def fit_told(image: Residual, told: list[Told], as_one: bool) -> Iterator[Fitted]:
    """`as_one` has the crystals turn and grow together, as those of a template do."""
    bases = orient(image, told) if as_one else None
    # A crystal that may bend at once can reach over its neighbour, or mimic the sheet on it.
    fit = _best([_fitted(image, told, bases, bend) for bend in (True, False)])
    fit = fit.whole() if len(told) == 1 else fit
    for number, pattern in sorted(fit.patterns.items()):
        weights = evidence(pattern, fit.residual)
        shown = bool(off_row(pattern.wave_vectors, weights) > BORNE_OUT)
        times = times_too_large(pattern.orders, weights) if shown else 1
        others = [each for each in fit.patterns.values() if each is not pattern]
        yield Fitted(outlined(pattern, others), fit.bases[number], shown, times)


def _fitted(image: Residual, told: list[Told], bases: list[NDArray] | None, bend: bool) -> Fit:
    fit, numbers = Fit(image, {}, {}), list(range(len(told)))
    # Fine cells go first, since a multiple of one would take its peaks.
    areas = np.array([each.area for each in told])
    for number in sorted(numbers, key=lambda each: round(areas[each] / areas.min())):
        basis = bases[number] if bases else orient(fit.residual, [told[number]])[0]
        fit = fit.added(number, basis, bend)
    for pair in combinations(numbers, 2):
        fit = fit.parted(*pair) if not bend else fit
    fit = fit.matched().refitted(numbers)
    for pair in combinations(numbers, 2):
        fit = _best([fit, *fit.paired(*pair)]).parted(*pair)
    return fit


def _best(fits: list[Fit]) -> Fit:
    return min(fits, key=lambda each: each.cost)


def _ceded(pattern: Pattern, other: Pattern, favour: float) -> Pattern:
    there = other.on(pattern.nodes)
    kept = ~there.region | (pattern.region & (favour * pattern.amplitude > there.amplitude))
    return replace(pattern, amplitude=pattern.amplitude * kept, region=pattern.region & kept)
