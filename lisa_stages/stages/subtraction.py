"""Take the crystals from the image, and decide whether to go on."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lisa_stages.stages.model import storage
from lisa_stages.stages.model.polish import hidden_by_overlap
from lisa_stages.stages.signal.grid import Grid, remainder
from lisa_stages.stages.signal.levels import without_background

if TYPE_CHECKING:
    from lisa_stages.settings import Settings


def subtraction(
    preprocessed: xr.Dataset, previous: xr.Dataset, correction: xr.Dataset, settings: Settings
) -> xr.Dataset:
    grid, image = Grid.of(preprocessed), preprocessed["image"].values
    before = residual = remainder(previous)
    if correction.attrs["accepted"]:
        valid = preprocessed["valid"].values
        patterns = storage.from_dataset(correction)
        residual = image.copy()
        for pattern in patterns:
            pattern.add_to(residual, grid, -1)
        if correction.attrs["opacity"] > 0.1:
            hidden = correction.attrs["opacity"] * hidden_by_overlap(patterns, grid)
            sigma = preprocessed.attrs["background_sigma_px"]
            residual += without_background(hidden, valid.astype(np.float32), grid, sigma)
        residual *= valid

    number, count = correction.attrs["round"], correction.sizes["crystal"]
    # A round that only trades one crystal for another would be repeated for ever.
    progress = count > previous.sizes.get("crystal", 0) or _power(residual) < 0.9 * _power(before)
    capped = progress and number >= settings.max_rounds
    if capped:
        reason = f"Round {number} is the last allowed, and still found a lattice: raise max_rounds."
    elif progress:
        left = _power(residual) / _power(image)
        reason = f"This round found a lattice, so the {left:.0%} of the variance left is searched."
    else:
        reason = _why_nothing(correction, image.any())
    result = correction.assign({"residual": (("y", "x"), residual, {"units": "1"}), **grid.coords})
    result.attrs = {
        "round": number,
        "finished": int(capped or not progress),
        "capped": int(capped),
        "reason": reason,
    }
    return result


def _power(pixels: np.ndarray) -> float:
    return float(np.vdot(pixels, pixels))


def _why_nothing(correction: xr.Dataset, has_contrast: bool) -> str:
    where = "the residual" if correction.sizes["crystal"] else "the image"
    if not has_contrast:
        return "The image is flat."
    if json.loads(correction.attrs["changes"]):
        return f"No candidate in {where} holds up when fitted: the correction stage says why."
    if correction.attrs["certain_peaks"]:
        return f"The peaks of {where} run in one direction only, as fringes or scan lines do."
    return f"No peak of {where} stands out from its ring, as in noise, glass or a powder."
