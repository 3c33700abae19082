"""The sites whose offsets make the domains."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lisa_stages.analysis.columns.offsets import Offsets, measure_offsets
from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey


def polar_sites(survey: Survey, layer: int | None, cage: int | None) -> pd.DataFrame | None:
    """Those of `layer`, or of each crystal's first polar one. None if no offset stands out.

    The cage is the brightest layer's, unless another is given. Domains are often crystals of their
    own, so a given layer stands for that of the same rank in every crystal with as many.
    """
    fitted = survey.measured.layers
    offsets = dict(enumerate(survey.offsets))
    if cage is not None and (len(_own(survey, cage)) < 2 or layer in _alike(survey, cage)):
        raise LisaError(f"layer {cage} can be the cage only of its crystal's other layers")
    if cage is None:
        # The table's cages end with their crystal, and so would miss a wall between two.
        polar = {_own(survey, n)[0] for n, each in offsets.items() if each.polar.any()}
        cages = [each for each in sorted(polar) if len(_alike(survey, each)) > 1]
    else:
        cages, offsets = _alike(survey, cage), {}
    for number in cages:
        offsets |= _in_cage(survey, number)
    chosen = offsets.keys() if layer is None else _alike(survey, layer)
    first: dict[int, int] = {}
    for number, each in offsets.items():
        if each.polar.any() and number in chosen:
            first.setdefault(fitted[number].crystal, number)
    tables = [
        pd.DataFrame(
            {
                "crystal": crystal,
                "layer": number,
                "x_px": fitted[number].positions.real,
                "y_px": fitted[number].positions.imag,
                "offset_x_px": offsets[number].vectors.real,
                "offset_y_px": offsets[number].vectors.imag,
                "polar": offsets[number].polar,
            }
        )[np.isfinite(offsets[number].vectors)]
        for crystal, number in first.items()
    ]
    return pd.concat(tables, ignore_index=True) if tables else None


def _own(survey: Survey, layer: int) -> list[int]:
    """The layers of this one's crystal."""
    fitted = survey.measured.layers
    return [index for index, each in enumerate(fitted) if each.crystal == fitted[layer].crystal]


def _alike(survey: Survey, layer: int) -> list[int]:
    own = _own(survey, layer)
    crystals = {tuple(_own(survey, index)) for index in range(len(survey.measured.layers))}
    return sorted(each[layer - own[0]] for each in crystals if len(each) == len(own))


def _in_cage(survey: Survey, cage: int) -> dict[int, Offsets]:
    """By number, the offsets of its crystal's other layers, caged by this one and its like."""
    fitted, own = survey.measured.layers, _own(survey, cage)
    number = fitted[cage].crystal
    shared = [fitted[index] for index in _alike(survey, cage)]
    arrays = [name for name, value in vars(fitted[cage]).items() if isinstance(value, np.ndarray)]
    joined: dict[str, Any] = {n: np.concatenate([getattr(e, n) for e in shared]) for n in arrays}
    bars = replace(fitted[cage], **joined)
    *before, crystal = survey.crystals[: number + 1]

    def around(index: int) -> Offsets:
        """As if the crystal had only these two layers, the cage first."""
        pair = replace(crystal, layers=tuple(crystal.layers[n - own[0]] for n in (cage, index)))
        layers = [*fitted[: own[0]], bars, fitted[index]]
        return measure_offsets(survey.recording.frame, layers, [*before, pair], survey.layout)[-1]

    return {index: around(index) for index in own if index != cage}
