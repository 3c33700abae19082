"""How well a zone's projected atoms account for the averaged cell.

The model is Z contrast: each atom scatters as a power of its atomic number, and all are blurred
alike. Its origin, power and blur are fitted. A reflection of the zone that lies between the image's
was seen to be nothing, so extinct ones and those of unseen light atoms cost nothing.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.phases.matching.view import View
from lisa_stages.analysis.phases.matching.zones import Zone
from lisa_stages.analysis.phases.structures.phase import Z_CONTRAST, blurred

# From bright field and ptychography, where oxygen shows, to Rutherford's scattering.
_EXPONENTS = np.array([0.4, 0.8, 1.2, 1.45, Z_CONTRAST, 2.0])
# Columns' standard deviations, in nm.
_BLURS = np.geomspace(0.02, 0.16, 28)


@dataclass(frozen=True)
class Motif:
    misfit: float  # the share of the cell's power that the model leaves
    origin: NDArray[np.float64]  # where the phase's origin is in the image's cell
    blur: float


def fit_motif(view: View, zone: Zone) -> Motif:
    factors, frequencies = _factors(view, zone, _EXPONENTS)
    own = factors[0, :-1]
    # The two anchors' phases fix the origin, but for a choice among the cells that they span.
    anchors = view.indices[view.anchors]
    turns = np.angle(own[view.anchors] / view.coefficients[view.anchors, None]).T / (2 * np.pi)
    inverse = np.linalg.inv(anchors).T
    choices = _choices(round(abs(np.linalg.det(anchors))), inverse)
    shifted = np.conj(view.coefficients[:, None]) * own * _waves(view.indices, turns @ inverse)
    agreement = (shifted.T[:, None] * _waves(view.indices, choices).T).real

    envelopes = blurred(frequencies[..., None], _BLURS)
    power = np.tensordot(abs(factors) ** 2, envelopes**2, axes=([0, 1], [0, 1]))
    explained = (agreement @ envelopes[0, :-1]).clip(0) ** 2 / (power[:, None] + 1e-300)
    exponent, choice, blur = np.unravel_index(explained.argmax(), explained.shape)
    origin = turns[exponent] @ inverse + choices[choice]
    return Motif(max(1 - explained.max() - view.noise, 0), origin, float(_BLURS[blur]))


def unseen_share(view: View, zone: Zone) -> float:
    """The least share of the zone's power that lies between the image's reflections."""
    if len(zone.cosets) == 1:
        return 0.0
    factors, frequencies = _factors(view, zone, _EXPONENTS)
    power = ((abs(factors) * blurred(frequencies)[..., None]) ** 2).sum(axis=1)
    return float(1 - (power[0] / (power.sum(axis=0) + 1e-300)).max())


def _factors(view: View, zone: Zone, exponents: NDArray) -> tuple[NDArray, NDArray]:
    """Structure factors by coset, reflection and exponent, and their frequencies in 1/nm.

    Cosets come in opposite pairs, so one of each pair of the image's reflections serves them all.
    The last "reflection" is the origin, where each coset but the first has half of a pair.
    """
    structure = zone.phase.structure
    places = structure.places @ zone.indices.T
    indices, cosets = np.vstack([view.indices, [0, 0]]), (zone.cosets + 0.5) % 1 - 0.5
    atoms = _waves(cosets, places)[..., None] * structure.weights(exponents[:, None]).T
    factors = _waves(indices, places) @ atoms
    factors[:, -1] *= cosets.any(axis=1, keepdims=True) / np.sqrt(2)
    return factors, abs((indices + cosets[:, None]) @ view.reciprocal) / zone.scale


def _waves(indices: NDArray, places: NDArray) -> NDArray[np.complex128]:
    return np.exp(-2j * np.pi * (indices @ places.T))


def _choices(count: int, inverse: NDArray) -> NDArray[np.float64]:
    whole = np.rint(inverse * count).astype(int)
    found = {(*(each @ whole % count),) for each in product(range(count), repeat=2)}
    return np.array(sorted(found)) / count
