"""The crystals found so far, and the residual that they leave."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.cells import contains, index_in, needs_its_cell
from lisa_stages.stages.model.growth import grow, refit
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.polish import polish
from lisa_stages.stages.model.reflections import Residual
from lisa_stages.stages.model.sites import find_sites
from lisa_stages.stages.model.verdict import objection

# Sweeps end once one lowers the residual's power by less than this share.
SWEEP_GAIN = 0.03
MOST_SWEEPS = 4
# A candidate's lattice is known to about this many cells across the frame.
ROUGH = 0.6


class Mixture:
    def __init__(self, residual: Residual, patterns: list[Pattern]) -> None:
        self.residual, self.patterns = residual, patterns
        self.opacity = 0.0
        self.log: list[str] = []

    def offer(self, lattice: Lattice, name: str) -> bool:
        """Fit a candidate, and keep what of it earns a place."""
        blank = Pattern.blank(lattice, self.residual.grid)
        name = f"{name}, {_describe(lattice)},"
        within = [each for each in self.patterns if contains(blank, each, ROUGH) and index_in(blank, each) > 1]
        if len(within) > 1 and within[0].overlap(within[1]) > 0.5:
            self.log.append(f"{name} is refused: it is where two crystals coincide.")
            return False
        # A larger cell must explain the smaller one's reflections too, so those go back first.
        smaller = within[:1]
        self._exchange(smaller, [])
        for reading in grow(self.residual, blank):
            reason = next(filter(None, (objection(each, self.patterns) for each in reading)), None)
            if not reason and smaller and not needs_its_cell(reading[0], smaller[0], self._is_stacked(smaller[0])):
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

    def revisit(self) -> None:
        """Fit each crystal again with the others taken away, and drop those no longer needed."""
        self._merge_nested()
        for _ in range(MOST_SWEEPS if len(self.patterns) > 1 else 0):
            before = self.residual.power
            for pattern in list(self.patterns):
                self._refit(pattern)
            self._merge_nested()
            if self.residual.power > (1 - SWEEP_GAIN) * before:
                break
        for pattern in sorted(self.patterns, key=lambda each: each.power):
            if reason := objection(pattern, self._others(pattern)):
                self._drop(pattern, reason)

    def settle_sites(self, image: NDArray) -> list[Sites]:
        """Each crystal's sites; stacked crystals are then fitted together as particles."""
        self.patterns.sort(key=lambda each: -each.power * each.area)
        sites = [find_sites(pattern) for pattern in self.patterns]
        self.opacity = 0.0
        if any(map(self._is_stacked, self.patterns)):
            polished = polish(image, self.residual, self.patterns, sites)
            if polished:
                self.patterns, sites, self.opacity = polished
                self.log.append(f"All layers are fitted together, with an opacity of {self.opacity:.2f}.")
        return sites

    def _others(self, pattern: Pattern) -> list[Pattern]:
        return [other for other in self.patterns if other is not pattern]

    def _is_stacked(self, pattern: Pattern) -> bool:
        return any(pattern.overlap(other) > 0.5 for other in self._others(pattern))

    def _exchange(self, old: list[Pattern], new: list[Pattern]) -> None:
        if old or new:
            self.residual.exchange(old, new)
            self.patterns = [each for each in self.patterns if each not in old] + new

    def _drop(self, pattern: Pattern, reason: str) -> None:
        self._exchange([pattern], [])
        self.log.append(f"{_describe(pattern.lattice)} is dropped: {reason}.")

    def _refit(self, pattern: Pattern) -> None:
        new = refit(self.residual, pattern)
        if reason := objection(new, []):
            self._drop(pattern, reason)
        else:
            self._exchange([pattern], [new])

    def _merge_nested(self) -> None:
        """A crystal whose reflections and region are another's too is a part of that one."""
        for part in self.patterns[::-1]:
            for host in self._others(part) if part in self.patterns else []:
                if contains(host, part) and min(host.overlap(part), part.overlap(host)) > 0.5:
                    self._drop(part, f"it is a part of {_describe(host.lattice)}")
                    self._refit(host)
                    break


def _describe(lattice: Lattice) -> str:
    turn = np.degrees(np.angle(lattice.b1)) % 180
    return f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f} px at {turn:.2f}°"
