"""Every choice revisited, with the other crystals taken away."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

from lisa_stages.stages.model.echoes import rivals
from lisa_stages.stages.model.joining import joined
from lisa_stages.stages.model.kinship import are_alike, is_part
from lisa_stages.stages.model.mixture import Mixture, describe
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.twins import without_twin
from lisa_stages.stages.model.verdict import objection

# Sweeps end once one lowers the residual's power by less than this share.
SWEEP_GAIN, MOST_SWEEPS = 0.03, 4
# The share of its region that a crystal must lose to a new one to be fitted again.
TOUCHING = 0.05
# A crystal is redundant if the others can take over all but this share of what it explains.
REDUNDANT = 0.3
# Alike crystals that share this much of their region are a bilayer, which has already beaten one.
BILAYER = 0.8


def revise(mixture: Mixture, earlier: list[Pattern]) -> Mixture:
    """Fit again what this round has added or touched, and drop what is no longer needed."""
    _merge_parts(mixture)
    # A lone crystal too: until it is subtracted, its reflections leak into each other at the edges.
    for _ in range(MOST_SWEEPS if mixture.patterns else 0):
        before = mixture.residual.power
        mixture.refit(_disturbed(mixture, earlier))
        _merge_parts(mixture)
        if mixture.residual.power > (1 - SWEEP_GAIN) * before:
            break
    _part_twins(mixture)
    _join_neighbours(mixture)
    for pattern in sorted(_disturbed(mixture, earlier), key=lambda each: each.power):
        if pattern in mixture.patterns:
            mixture = _without_if_redundant(mixture, pattern)
    for pattern in sorted(_disturbed(mixture, earlier), key=lambda each: each.power):
        if reason := objection(pattern, mixture.others(pattern)):
            mixture.drop(pattern, reason)
    return mixture


def _disturbed(mixture: Mixture, earlier: list[Pattern]) -> list[Pattern]:
    """The crystals that are new in this round, and those that share some of their regions."""
    fresh = [each for each in mixture.patterns if each not in earlier]
    return [each for each in mixture.patterns if any(each.overlap(new) > TOUCHING for new in fresh)]


def _merge_parts(mixture: Mixture) -> None:
    for part in mixture.patterns[::-1]:
        host = next((each for each in mixture.others(part) if is_part(part, each)), None)
        if host and part in mixture.patterns:
            mixture.drop(part, f"it is a part of {describe(host.lattice)}")
            mixture.refit([host])


def _pairs(mixture: Mixture) -> Iterator[tuple[Pattern, Pattern]]:
    """Every two crystals, the larger first, that are both still there when their turn comes."""
    for host, part in combinations(sorted(mixture.patterns, key=lambda each: -each.area), 2):
        if host in mixture.patterns and part in mixture.patterns:
            yield host, part


def _part_twins(mixture: Mixture) -> None:
    for host, part in _pairs(mixture):
        if rest := without_twin(host, part):
            mixture.log.append(f"{describe(host.lattice)} gives up the region of its twin.")
            mixture.exchange([host], [rest])
            mixture.refit([part, rest])


def _join_neighbours(mixture: Mixture) -> None:
    for host, part in _pairs(mixture):
        if whole := joined(host, part, mixture.residual.grid):
            mixture.drop(part, f"it runs on into {describe(host.lattice)}")
            mixture.exchange([host], [whole])
            mixture.refit([whole])


def _without_if_redundant(mixture: Mixture, pattern: Pattern) -> Mixture:
    """The mixture without the pattern if others can take its place, and otherwise as it is."""
    others = rivals(pattern, mixture.others(pattern))
    if not others or any(are_alike(pattern, o) and o.overlap(pattern) > BILAYER for o in others):
        return mixture
    trial = mixture.copy()
    trial.drop(pattern, "the crystals around it explain it as well")
    own = trial.residual.power - mixture.residual.power
    trial.refit(others)
    return trial if trial.residual.power - mixture.residual.power < REDUNDANT * own else mixture
