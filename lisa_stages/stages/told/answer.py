"""The correction stage's work where crystals or sites are told."""

from __future__ import annotations

import json
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.calibration import stored_calibration
from lisa_stages.common.crystal import facing_forward
from lisa_stages.stages.fit.sites import layer_sites
from lisa_stages.stages.model import storage
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.signal.vectors import cross
from lisa_stages.stages.told.aiming import REACH, nearest_basis
from lisa_stages.stages.told.crystals import fit_told
from lisa_stages.stages.told.description import Fitted, Told, told_crystals, told_sites
from lisa_stages.stages.told.sites import counted_sites, placed_sites
from lisa_stages.stages.told.spots import fit_spots

if TYPE_CHECKING:
    from lisa_stages.settings import Settings

# Of the bases that its symmetry makes alike, a crystal keeps the least turned, unless the places of
# its sites match another this many times as well.
BETTER_MATCH = 1.05


def told_answer(preprocessed: xr.Dataset, candidates: xr.Dataset, settings: Settings) -> xr.Dataset:
    frame, told = (
        SearchedFrame.of(preprocessed),
        told_crystals(settings, stored_calibration(preprocessed)),
    )
    image = Residual(frame.image, frame.valid, frame.grid)
    fits = list(fit_spots(image, told)) if preprocessed.attrs["diffraction"] else []
    if not any(each.borne_out for each in fits):
        fits = list(fit_told(image, told, bool(settings.like)))
    cells = [_with_sites(each, it, frame) for each, it in zip(fits, told, strict=True)]
    placed = [isinstance(each.sites, Sites) for each in told]
    bases = [cell[0].basis if kept else None for cell, kept in zip(cells, placed, strict=True)]
    found = storage.to_dataset(cells, frame.grid, bases)
    for name in ("borne_out", "times_too_large"):
        values = np.array([getattr(each, name) for each in fits], np.uint8)
        found[name] = ("crystal", values, {"units": "1"})
    changes = [f"Crystal {number} is fitted as told." for number in range(len(told))]
    found.attrs = {
        "round": candidates.attrs["round"],
        "changes": json.dumps(changes),
        "certain_peaks": candidates.attrs["certain_peaks"],
        "accepted": len(cells),
        "opacity": 0.0,
        "converged": 1,
        "energy": image.exchanged([], [each.pattern for each in fits]).variance,
        "rival": "",
        "reason": "The crystals were told, so no others were sought.",
        **dict.fromkeys(("doubts", "alternatives", "notes"), "[]"),
    }
    return found


def reported_sites(pattern: Pattern, frame: SearchedFrame, settings: Settings) -> Sites:
    """The layers of a crystal that the search has found. Places are on its reported basis."""
    (told,) = told_sites(settings, 1)
    if not isinstance(told, Sites):
        return _layers(pattern, told, frame)
    lattice = facing_forward(pattern.lattice)
    change = pattern.change_to(np.array([lattice.b1, lattice.b2]))
    return placed_sites(pattern, replace(told, position=told.position @ np.linalg.inv(change).T))[0]


def _layers(pattern: Pattern, count: int | None, frame: SearchedFrame) -> Sites:
    return counted_sites(pattern, count) if count else layer_sites(pattern, frame.logarithmic)


def _with_sites(fit: Fitted, told: Told, frame: SearchedFrame) -> tuple[Pattern, Sites]:
    """The pattern, on the basis that any told places refer to, and its sites."""
    pattern, places = fit.pattern, told.sites
    if not isinstance(places, Sites):
        return pattern, _layers(pattern, places, frame)
    basis, best = nearest_basis(pattern, fit.basis), (-np.inf, pattern, places)
    for each in _alike(basis, told) if len(told.changes) > 1 else [basis]:
        turned = pattern.in_basis(each)
        sites, match = placed_sites(turned, places)
        if match > BETTER_MATCH * best[0]:
            best = (match, turned, sites)
    if pattern.sites and len(places.height) == 1:  # a spot, which the averaged cell may not show
        moved = pattern.sites.position @ pattern.change_to(best[1].basis).T
        return best[1], replace(pattern.sites, position=moved)
    return best[1:]


def _alike(basis: NDArray, told: Told) -> Iterator[NDArray]:
    """The bases of this lattice that have the shape of this one, the least turned first."""
    changes = np.reshape(list(product((-1, 0, 1), repeat=4)), (-1, 2, 2))
    others, unturned = changes[abs(np.linalg.det(changes)).round() == 1] @ basis, told.bases(1)
    for each in sorted(others, key=lambda each: abs(np.angle(each[0] / unturned[0, 0]))):
        skew = each[1] / each[0]
        mirrored = len(told.shapes) > 1 and skew.imag * cross(*basis) < 0
        shape = (skew.conj() if mirrored else skew) * basis[0] / basis[1]
        if abs(shape - 1) + abs(abs(each[0] / basis[0]) - 1) < 3 * REACH:
            yield each
