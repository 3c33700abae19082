"""The crystals found so far, and the residual that they leave."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.cells import contains, index_in, needs_its_cell
from lisa_stages.stages.model.growth import Seed, grow, refit
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.polish import polish
from lisa_stages.stages.model.reflections import Residual
from lisa_stages.stages.model.sites import find_sites
from lisa_stages.stages.model.verdict import ECHO_ANYWHERE, are_alike, objection, rivals

# Sweeps end once one lowers the residual's power by less than this share.
SWEEP_GAIN = 0.03
MOST_SWEEPS = 4
# A crystal is redundant if the others can take over all but this share of what it explains.
REDUNDANT = 0.3
# The share of its region that a crystal must lose to a new one to be fitted again.
TOUCHING = 0.05
# A candidate's lattice is known to about this many cells across the frame.
ROUGH = 0.6


class Mixture:
    def __init__(self, residual: Residual, patterns: list[Pattern]) -> None:
        self.residual, self.patterns = residual, patterns
        self._settled = set(patterns)
        self.opacity = 0.0
        self.log: list[str] = []

    def offer(self, seed: Seed, name: str) -> bool:
        """Fit a candidate, and keep what of it earns a place."""
        blank = Pattern.blank(seed.lattice, self.residual.grid)
        name = f"{name}, {_describe(seed.lattice)},"
        within = [each for each in self.patterns if contains(blank, each, ROUGH) and index_in(blank, each) > 1 and seed.radius == np.inf]
        if not within and self._outshines(seed):
            self.log.append(f"{name} is refused: it is too faint beside the crystals found.")
            return False
        if len(within) > 1 and within[0].overlap(within[1]) > 0.5:
            self.log.append(f"{name} is refused: it is where two crystals coincide.")
            return False
        # A larger cell must explain the smaller one's reflections too, so those go back first.
        smaller, unexplained = within[:1], self.residual.power / self.residual.pixels.size
        self._exchange(smaller, [])
        for reading in grow(self.residual, seed):
            reason = next(filter(None, (objection(each, self.patterns) for each in reading)), None)
            if not reason and smaller and not needs_its_cell(reading[0], smaller[0], self._is_stacked(smaller[0]), unexplained):
                reason = f"it adds too little to {_describe(smaller[0].lattice)}"
            if not reason:
                self._exchange([], reading)
                cells = " and ".join(_describe(each.lattice) for each in reading)
                instead = "".join(f", in place of {_describe(each.lattice)}" for each in smaller)
                self.log.append(f"{name} is kept as {cells}{instead}.")
                return True
        self._exchange([], smaller)
        self.log.append(f"{name} is refused: {reason}.")
        return False

    def covers(self, point: complex) -> bool:
        return any(each.covers(np.array(point)) for each in self.patterns)

    def revisit(self) -> None:
        """Fit each crystal again with the others taken away, and drop those no longer needed."""
        self._merge_nested()
        for _ in range(MOST_SWEEPS if len(self.patterns) > 1 else 0):
            before = self.residual.power
            self._sweep(self._disturbed())
            self._merge_nested()
            if self.residual.power > (1 - SWEEP_GAIN) * before:
                break
        for pattern in self._weakest_first():
            self._drop_if_redundant(pattern)
        for pattern in self._weakest_first():
            if reason := objection(pattern, self._others(pattern)):
                self._drop(pattern, reason)

    def settle_sites(self, image: NDArray) -> list[Sites]:
        """Each crystal's sites; stacked crystals are then fitted together as particles."""
        for _ in range(len(self.patterns)):
            self.patterns.sort(key=lambda each: -each.power * each.area)
            sites = [find_sites(pattern) for pattern in self.patterns]
            stacked = all(map(self._is_stacked, self.patterns))
            polished = polish(image, self.residual, self.patterns, sites) if stacked else None
            if not polished:
                return sites
            patterns, sites, opacity = polished
            # Fitted as particles, a false crystal fades away or falls onto a true one.
            needless = [
                old
                for old, new in zip(self.patterns, patterns, strict=True)
                if objection(new, [each for each in patterns if each is not new])
                or any(each.power > new.power and _is_part(new, each) for each in patterns)
            ]
            if not needless:
                self.patterns, self.opacity = patterns, opacity
                self.log.append(f"All layers are fitted together, with an opacity of {opacity:.2f}.")
                return sites
            self._drop(needless[-1], "the particles of the others explain it")
            self._sweep(self.patterns)
        return []

    def _disturbed(self) -> list[Pattern]:
        """The crystals that are new in this round, and those that share some of their regions."""
        fresh = [each for each in self.patterns if each not in self._settled]
        return [each for each in self.patterns if any(each.overlap(new) > TOUCHING for new in fresh)]

    def _weakest_first(self) -> Iterator[Pattern]:
        ranked = sorted(self._disturbed(), key=lambda each: each.power)
        return (each for each in ranked if each in self.patterns)

    def _sweep(self, patterns: list[Pattern]) -> None:
        for pattern in list(patterns):
            self._refit(pattern)

    def _drop_if_redundant(self, pattern: Pattern) -> None:
        """Try the mixture without the pattern, where others may be able to take its place."""
        others = rivals(pattern, self._others(pattern))
        # Two sheets with a small twist have already had to beat one.
        if not others or any(are_alike(pattern, each) and each.overlap(pattern) > 0.8 for each in others):
            return
        trial = Mixture(self.residual.copy(), list(self.patterns))
        trial._drop(pattern, "the crystals around it explain it as well")
        own = trial.residual.power - self.residual.power
        trial._sweep(others)
        if trial.residual.power - self.residual.power < REDUNDANT * own:
            self.residual, self.patterns = trial.residual, trial.patterns
            self.log += trial.log

    def _outshines(self, seed: Seed) -> bool:
        """Whether the seed can only be an echo, so that fitting it would be wasted."""
        covered = sum(each.area for each in self.patterns) >= self.residual.grid.width * self.residual.grid.height
        # Particles of one kind give harmonics in inverse proportion to the cell's area.
        return covered and all(
            seed.strength * seed.lattice.area < ECHO_ANYWHERE / 2 * abs(each.harmonics).max() * each.lattice.area
            for each in self.patterns
        )

    def _others(self, pattern: Pattern) -> list[Pattern]:
        return [other for other in self.patterns if other is not pattern]

    def _is_stacked(self, pattern: Pattern) -> bool:
        return any(max(pattern.overlap(other), other.overlap(pattern)) > 0.5 for other in self._others(pattern))

    def _exchange(self, old: list[Pattern], new: list[Pattern]) -> None:
        if old or new:
            self.residual.exchange(old, new)
            self.patterns = [each for each in self.patterns if each not in old] + new

    def _drop(self, pattern: Pattern, reason: str) -> None:
        self._exchange([pattern], [])
        self.log.append(f"{_describe(pattern.lattice)} is dropped: {reason}.")

    def _refit(self, pattern: Pattern) -> None:
        neighbours = [
            each
            for each in self._others(pattern)
            if are_alike(pattern, each) and 0 < min(pattern.overlap(each), each.overlap(pattern)) < 0.5
        ]
        new = refit(self.residual, pattern, neighbours)
        if reason := objection(new, []):
            self._drop(pattern, reason)
        else:
            self._exchange([pattern], [new])

    def _merge_nested(self) -> None:
        """A crystal whose reflections and region are another's too is a part of that one."""
        for part in self.patterns[::-1]:
            for host in self._others(part) if part in self.patterns else []:
                if _is_part(part, host):
                    self._drop(part, f"it is a part of {_describe(host.lattice)}")
                    self._refit(host)
                    break


def _is_part(part: Pattern, host: Pattern) -> bool:
    return contains(host, part) and min(host.overlap(part), part.overlap(host)) > 0.5


def _describe(lattice: Lattice) -> str:
    turn = np.degrees(np.angle(lattice.b1)) % 180
    return f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f} px at {turn:.2f}°"
