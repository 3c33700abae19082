"""The crystals found so far, and the residual that they leave."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.cells import contains, larger_cell
from lisa_stages.stages.model.growth import grow, refit
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.polish import polish
from lisa_stages.stages.model.reflections import Residual
from lisa_stages.stages.model.sites import find_sites
from lisa_stages.stages.model.verdict import objection

# Sweeps end once one lowers the residual's power by less than this share.
SWEEP_GAIN = 0.03
MOST_SWEEPS = 4
MOST_ENLARGEMENTS = 2


class Mixture:
    def __init__(self, residual: Residual, patterns: list[Pattern]) -> None:
        self.residual, self.patterns = residual, patterns
        self.log: list[str] = []

    def offer(self, lattice: Lattice, name: str) -> bool:
        """Fit a candidate, and keep what of it earns a place."""
        grown = grow(self.residual, Pattern.blank(lattice, self.residual.grid))
        objections = [objection(each, self.patterns) for each in grown]
        if not grown or any(objections):
            reason = next(filter(None, objections), "its reflections do not appear in the same place")
            self.log.append(f"{name}, {_describe(lattice)}, is refused: {reason}.")
            return False
        self._exchange([], grown)
        cells = " and ".join(_describe(each.lattice) for each in grown)
        self.log.append(f"{name}, {_describe(lattice)}, is kept as {cells}.")
        return True

    def revisit(self) -> None:
        """Fit each crystal again with the others taken away, and drop those no longer needed."""
        self._merge_nested()
        for _ in range(MOST_SWEEPS if len(self.patterns) > 1 else 0):
            before = self.residual.power
            for pattern in list(self.patterns):
                self._refit(pattern, pattern)
            self._merge_nested()
            if self.residual.power > (1 - SWEEP_GAIN) * before:
                break
        for pattern in self.patterns[::-1]:
            self._drop_unless_earned(pattern, pattern)
        for pattern in list(self.patterns):
            self._enlarge(pattern)

    def settle_sites(self, image: NDArray) -> list[Sites]:
        """Each crystal's sites; stacked crystals are then fitted together as particles."""
        self.patterns.sort(key=lambda each: -each.power * each.area)
        sites = [find_sites(pattern) for pattern in self.patterns]
        if any(map(self._is_stacked, self.patterns)):
            polished = polish(image, self.residual, self.patterns, sites)
            if polished:
                self.patterns, sites, opacity = polished
                self.log.append(f"All layers are fitted together, with an opacity of {opacity:.2f}.")
        return sites

    def _others(self, pattern: Pattern) -> list[Pattern]:
        return [other for other in self.patterns if other is not pattern]

    def _is_stacked(self, pattern: Pattern) -> bool:
        return any(pattern.overlap(other) > 0.5 for other in self._others(pattern))

    def _exchange(self, old: list[Pattern], new: list[Pattern]) -> None:
        self.residual.exchange(old, new)
        place = self.patterns.index(old[0]) if old else len(self.patterns)
        self.patterns[place : place + len(old)] = new

    def _refit(self, old: Pattern, start: Pattern) -> Pattern | None:
        """Replace `old` by a fresh fit from `start`, which draws the same image."""
        new = refit(self.residual, start)
        if self._drop_unless_earned(old, new):
            return None
        self._exchange([old], [new])
        return new

    def _drop_unless_earned(self, old: Pattern, new: Pattern) -> bool:
        reason = objection(new, self._others(old))
        if reason:
            self._exchange([old], [])
            self.log.append(f"{_describe(old.lattice)} is dropped: {reason}.")
        return bool(reason)

    def _merge_nested(self) -> None:
        for dense in self.patterns[::-1]:
            host = next((each for each in self._others(dense) if contains(each, dense)), None)
            if host and dense in self.patterns:
                self._exchange([dense], [])
                self._refit(host, host)
                self.log.append(f"{_describe(dense.lattice)} joins {_describe(host.lattice)}.")

    def _enlarge(self, pattern: Pattern) -> None:
        for _ in range(MOST_ENLARGEMENTS):
            larger = larger_cell(self.residual, pattern, self._is_stacked(pattern))
            refitted = larger and self._refit(pattern, larger)
            if not refitted:
                return
            self.log.append(
                f"{_describe(pattern.lattice)} has further reflections: "
                f"its primitive cell is {_describe(refitted.lattice)}."
            )
            pattern = refitted


def _describe(lattice: Lattice) -> str:
    turn = np.degrees(np.angle(lattice.b1)) % 180
    return f"{abs(lattice.b1):.2f} × {abs(lattice.b2):.2f} px at {turn:.2f}°"
