"""Fit the best candidates, keep those that earn their place, and revisit all that were kept."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import xarray as xr

from lisa_stages.stages.model import storage
from lisa_stages.stages.model.admission import admit
from lisa_stages.stages.model.mixture import Mixture
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.model.revision import revise
from lisa_stages.stages.model.settling import settle
from lisa_stages.stages.model.sites import DIMMEST, DIMMEST_IF_LOGARITHMIC
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.remainder import remainder

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def correction(
    preprocessed: xr.Dataset, previous: xr.Dataset, candidates: xr.Dataset, settings: Settings
) -> xr.Dataset:
    grid, earlier = Grid.of(preprocessed), storage.from_dataset(previous)
    mixture = Mixture(Residual(remainder(previous), preprocessed["valid"].values, grid), earlier)

    accepted, opacity = admit(mixture, candidates), 0.0
    if accepted or not earlier:
        mixture = revise(mixture, earlier)
        dimmest = DIMMEST_IF_LOGARITHMIC if preprocessed.attrs["logarithmic"] else DIMMEST
        cells, opacity = settle(mixture, preprocessed["image"].values, dimmest)
        found = storage.to_dataset(cells, grid)
    else:
        found = previous.drop_vars(["residual", "x", "y"])

    found.attrs = {
        "round": candidates.attrs["round"],
        "changes": json.dumps(mixture.log, ensure_ascii=False),
        "certain_peaks": candidates.attrs["certain_peaks"],
        "accepted": accepted,
        "opacity": opacity,
    }
    return found
