"""Each crystal's sites and primitive cell, once the round's crystals are chosen."""

from __future__ import annotations

from numpy.typing import NDArray

from lisa_stages.stages.model.cells import primitive
from lisa_stages.stages.model.kinship import is_part, is_stacked
from lisa_stages.stages.model.mixture import Mixture
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.polish import polish
from lisa_stages.stages.model.sites import distinct, find_sites
from lisa_stages.stages.model.verdict import objection


def settle(
    mixture: Mixture, image: NDArray, dimmest: float
) -> tuple[list[tuple[Pattern, Sites]], float]:
    """The final patterns with their sites, largest share first, and the particles' opacity.

    A site has at least the share `dimmest` of its crystal's brightest.
    """
    patterns, sites, opacity = _as_particles(mixture, image)
    cells = []
    for pattern, own in zip(patterns, sites, strict=True):
        bright, stacked = distinct(own, pattern.basis, dimmest), is_stacked(pattern, patterns)
        cell = primitive(pattern, bright, stacked, mixture.residual.variance)
        # Fringes can pass on a large cell, and show for what they are on their own.
        if reason := objection(cell[0]):
            mixture.note_drop(pattern, f"on its primitive cell, {reason}")
        else:
            cells.append(cell)
    return cells, opacity


def _as_particles(mixture: Mixture, image: NDArray) -> tuple[list[Pattern], list[Sites], float]:
    """Each pattern's sites, from a joint fit if all are stacked and that is better."""
    while True:
        patterns = sorted(mixture.patterns, key=lambda each: -each.power * each.area)
        sites = [find_sites(pattern) for pattern in patterns]
        stacked = patterns and all(is_stacked(each, patterns) for each in patterns)
        polished = polish(image, mixture.residual, patterns, sites) if stacked else None
        if not polished:
            return patterns, sites, 0.0
        fitted, _, opacity = polished
        needless = [old for old, new in zip(patterns, fitted, strict=True) if _fails(new, fitted)]
        if not needless:
            mixture.log.append(f"All layers are fitted together, with an opacity of {opacity:.2f}.")
            return polished
        mixture.drop(needless[-1], "the particles of the others explain it")
        mixture.refit(mixture.patterns)


def _fails(pattern: Pattern, patterns: list[Pattern]) -> bool:
    """Fitted as particles, a false crystal fades away or falls onto a true one."""
    others = [each for each in patterns if each is not pattern and each.power]
    return bool(objection(pattern, others)) or any(
        each.power > pattern.power and is_part(pattern, each) for each in others
    )
