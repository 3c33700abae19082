"""Which elements each of a crystal's layers holds."""

from __future__ import annotations

import gemmi
import numpy as np

from lisa_stages.analysis.phases.matching.ranking import Match
from lisa_stages.analysis.phases.matching.view import View
from lisa_stages.analysis.phases.structures.phase import Z_CONTRAST

# An atom is in the nearest column, if that is within so many times the blur, kept between these
# lengths in nm. That joins a pair that the image does not part, and leaves out oxygen beside it.
_REACH, _NEAREST, _FARTHEST = 1.5, 0.05, 0.12
_AROUND = np.mgrid[-1:2, -1:2].reshape(2, -1).T


def column_elements(view: View, match: Match) -> list[list[str] | None]:
    """For each layer, those that scatter most come first. Lengths alone do not place any."""
    structure, motif = match.zone.phase.structure, match.motif
    if motif is None:
        return [None] * len(view.sites)
    places = structure.places @ match.zone.indices.T + motif.origin
    apart = (places[:, None] - view.sites + 0.5) % 1 - 0.5
    distances = abs((apart[:, :, None] + _AROUND) @ view.basis).min(axis=2) * match.zone.scale
    within = distances.min(axis=1) < np.clip(_REACH * motif.blur, _NEAREST, _FARTHEST)
    weights = structure.weights(Z_CONTRAST) * within
    found: list[list[str] | None] = []
    for layer in range(len(view.sites)):
        sums = np.bincount(structure.numbers, weights * (distances.argmin(axis=1) == layer))
        numbers = np.argsort(-sums, kind="stable")[: np.count_nonzero(sums)]
        found.append([gemmi.Element(int(number)).name for number in numbers])
    return found
