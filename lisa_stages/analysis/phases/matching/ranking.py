"""Which phases and axes fit a crystal, and in what order. All that decides is here."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import permutations
from typing import NamedTuple

import numpy as np

from lisa_stages.analysis.phases.matching.motif import Motif, fit_motif, unseen_share
from lisa_stages.analysis.phases.matching.view import View
from lisa_stages.analysis.phases.matching.zones import Zone, find_zones, surprise
from lisa_stages.analysis.phases.structures.phase import USUAL_BLUR, Phase

# So many zones have their motif fitted, the cheapest. It bounds the time for any library.
_MOST_FITS = 400
# The contrast is Z contrast if round dots leave less than this share of the cell's power, and are
# narrower than this, in nm. Phase contrast rings or blurs columns, and probe microscopes blur them.
_LEFT_BY_DOTS, _WIDEST_COLUMN = 0.02, 0.06
# It is so too if a phase, with such columns, leaves less than this.
_LEFT_BY_PHASE = 0.005
# A motif fits if it leaves less than the first share of the power, and so many times what free
# dots leave, but never more than the last.
_MISFIT, _BEYOND_DOTS, _MOST_MISFIT = 0.025, 3, 0.1
# The model itself is wrong by about this share, with Z contrast and without.
_MODEL_ERROR = {True: 0.003, False: 0.02}
# Some axis of high indices fits any cell. A match must cost less than this, which is lower by the
# logarithm of the number of phases, up to the second figure.
_CHANCE, _MANY_PHASES = 10.0, 20
# Each reflection beyond the two anchors tests the motif. Their errors are not independent, so one
# counts for this much, up to the second figure in all, which Z contrast always has.
_PER_REFLECTION, _MOST_WEIGHT = 0.25, 3.0
# By lengths alone, a zone may hide this share of its power between the image's reflections.
_MOST_UNSEEN = 0.15
# Columns' widths spread by about this much in their logarithm.
_BLUR_SPREAD = 0.35
# Other things being equal, a layered phase is this much likelier to be more than one sheet thick.
_BULK_ODDS = 2
# Crystals of one image agree on the pixel size to about this share.
_SAME_SCALE = 0.01
# A crystal is this unlikely to be of a phase that disagrees with its neighbours' pixel size.
_STRANGER_ODDS = 1 / 50
# Matches are listed down to this share of the best one's likelihood.
_LISTED = 1e-3


@dataclass(frozen=True)
class Match:
    zone: Zone
    motif: Motif | None  # None if only the lengths fit
    cost: float


class Ranking(NamedTuple):
    matches: list[Match]  # best first
    refused: list[Match]  # those with the right lengths and the wrong columns


def rank(
    view: View, phases: Sequence[Phase], allowed: Callable[[Zone], bool] | None = None
) -> Ranking:
    """Every way of laying a phase on the crystal that fits."""
    chance = np.inf if allowed else _chance(view, phases)
    zones = [zone for phase in phases for zone in find_zones(view, phase)]
    zones = sorted(filter(allowed, zones), key=lambda zone: zone.cost)[:_MOST_FITS]

    def likely(costs: Iterable[tuple[Zone, Motif | None, float]]) -> list[Match]:
        return [
            Match(zone, motif, zone.cost + cost + _prior(zone.phase))
            for zone, motif, cost in costs
            if zone.cost + cost < chance
        ]

    by_lengths = likely((zone, None, _lengths_cost(view, zone)) for zone in zones)
    if view.signature is None:
        return Ranking(_in_order(by_lengths), [])
    motifs = [fit_motif(view, zone) for zone in zones]
    sharp = _is_z_contrast(view, zones, motifs)
    fitting = likely(
        (zone, motif, _motif_cost(view, motif, sharp))
        for zone, motif in zip(zones, motifs, strict=True)
    )
    taken = {match.zone for match in fitting}
    others = [match for match in by_lengths if match.zone not in taken]
    if sharp:
        return Ranking(_in_order(fitting), _in_order(others))
    return Ranking(_in_order(fitting + others), [])


def with_one_scale(ranked: Sequence[list[Match]]) -> list[list[Match]]:
    """An uncalibrated image's crystals ranked anew, given that they share a pixel size."""

    scales = [np.log([match.zone.scale for match in each]) for each in ranked]
    costs = [np.array([match.cost for match in each]) for each in ranked]
    totals = [each.copy() for each in costs]
    for own, other in permutations([n for n, each in enumerate(ranked) if each], 2):
        apart = surprise(scales[own][:, None] - scales[other], _SAME_SCALE)
        objection = (apart + costs[other] - costs[other][0]).min(axis=1)
        totals[own] += np.minimum(objection, -np.log(_STRANGER_ODDS))
    return [
        _in_order([replace(match, cost=cost) for match, cost in zip(own, total, strict=True)])
        for own, total in zip(ranked, totals, strict=True)
    ]


def _is_z_contrast(view: View, zones: list[Zone], motifs: list[Motif]) -> bool:
    """The dots are the search's own, or a phase's, which may part a pair that those join."""
    left, width = view.as_dots
    # Without a calibration, the likeliest zone says how wide they are.
    scale = zones[0].scale if zones and not view.tolerance else 1
    if left < _LEFT_BY_DOTS and width * scale < _WIDEST_COLUMN:
        return True
    return any(it.misfit < _LEFT_BY_PHASE and it.blur < _WIDEST_COLUMN for it in motifs)


def _chance(view: View, phases: Sequence[Phase]) -> float:
    """Without a size, the question is only which axis it is, if it is one of these phases."""
    names = len({phase.name for phase in phases}) if view.tolerance else 1
    return _CHANCE - np.log(np.clip(names, 1, _MANY_PHASES))


def _lengths_cost(view: View, zone: Zone) -> float:
    unseen = unseen_share(view, zone) / _MOST_UNSEEN
    return unseen if unseen < 1 else np.inf


def _motif_cost(view: View, motif: Motif, sharp: bool) -> float:
    limit = min(_MISFIT + _BEYOND_DOTS * view.as_dots[0], _MOST_MISFIT)
    if motif.misfit >= limit:
        return np.inf
    tests = _PER_REFLECTION * max(len(view.notable) - 2, 0)
    weight = _MOST_WEIGHT if sharp else min(tests, _MOST_WEIGHT)
    error = _MODEL_ERROR[sharp] + view.noise / np.sqrt(len(view.indices))
    odd_width = (np.log(motif.blur / USUAL_BLUR) / _BLUR_SPREAD) ** 2 / 2
    return weight * np.log((motif.misfit + error) / (limit + error)) + sharp * odd_width


def _prior(phase: Phase) -> float:
    """A zone stands for all that symmetry makes equal to it, and so a symmetric phase is likelier.

    It counts by the root, since a phase of less symmetry has several zones in that one's place.
    """
    # Pressed flat, a sheet has each operation twice.
    equals = len(phase.turns) / (1 + phase.monolayer)
    return phase.monolayer * np.log(_BULK_ODDS) - np.log(equals) / 2


def _in_order(matches: list[Match]) -> list[Match]:
    matches = sorted(matches, key=lambda match: match.cost)
    return [match for match in matches if match.cost < matches[0].cost - np.log(_LISTED)]
