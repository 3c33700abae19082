"""Take the crystals from the image, and decide whether to go on."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.common.datasets import unindexed
from lisa_stages.stages.model import storage
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.residual import residual_of
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.remainder import remainder

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def subtraction(
    preprocessed: xr.Dataset, previous: xr.Dataset, correction: xr.Dataset, settings: Settings
) -> xr.Dataset:
    grid, image = Grid.of(preprocessed), preprocessed["image"].values
    residual = remainder(previous)
    if correction.attrs["accepted"]:
        patterns, opacity = storage.from_dataset(correction), correction.attrs["opacity"]
        residual = residual_of(SearchedFrame.of(preprocessed), patterns, opacity).pixels

    number = correction.attrs["round"]
    progress = not correction.attrs["converged"]
    capped = progress and number >= settings.max_rounds
    if capped:
        reason = f"Round {number} is the last allowed, and still found a lattice: raise max_rounds."
    elif progress:
        left = _power(residual) / _power(image)
        reason = f"This round found a lattice, so the {left:.0%} of the variance left is searched."
    else:
        reason = correction.attrs.get("reason") or _why_nothing(correction, bool(image.any()))
    crystals = {name: correction.variables[name] for name in correction.data_vars}
    nodes = {name: correction.variables[name] for name in correction.coords}
    return xr.Dataset(
        {**crystals, "residual": (("y", "x"), residual, {"units": "1"})},
        coords=unindexed({**nodes, **grid.coords}),
        attrs={
            "round": number,
            "finished": int(capped or not progress),
            "capped": int(capped),
            "reason": reason,
            **{
                name: correction.attrs[name]
                for name in ("opacity", "energy", "doubts", "alternatives", "notes", "spots")
                if name in correction.attrs
            },
        },
    )


def _power(pixels: NDArray) -> float:
    return float(np.vdot(pixels, pixels))


def _why_nothing(correction: xr.Dataset, has_contrast: bool) -> str:
    where = "the residual" if correction.sizes["crystal"] else "the image"
    if not has_contrast:
        return "The image is flat."
    if correction.attrs["accepted"]:
        return "The search had ended, and the given cell was then taken."
    if rival := correction.attrs["rival"]:
        return f"What repeats in {where} is no more than {rival}."
    if json.loads(correction.attrs["changes"]):
        return f"No candidate in {where} holds up when fitted: the correction stage says why."
    if correction.attrs["certain_peaks"] and correction.sizes["crystal"]:
        return "The peaks of the residual are too faint or too fine, or run in one direction only."
    if correction.attrs["certain_peaks"]:
        return "The peaks of the image are too faint, or run in one direction only, as fringes do."
    return f"No peak of {where} stands out from its ring, as in noise, glass or a powder."
