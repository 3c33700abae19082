"""Each crystal's own image: the whole one, less the particles of any crystals stacked with it.

They are made one at a time, so that memory does not grow with the number of crystals.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout, cell_size
from lisa_stages.analysis.measuring.model import Model
from lisa_stages.analysis.particles.census import weigh_sites
from lisa_stages.analysis.particles.positions import Fit
from lisa_stages.analysis.particles.sites import crystal_sites
from lisa_stages.common.crystal import Crystal


def found_sheets(frame: Frame, crystals: Sequence[Crystal], layout: Layout) -> Iterator[Frame]:
    """Of the search's copy, with the particles where the search puts them."""
    if not any(map(layout.is_stacked, range(len(crystals)))):
        return iter([frame] * len(crystals))
    sites = [
        each
        for number, crystal in enumerate(crystals)
        for each in crystal_sites(frame, crystal, number, layout, None)
    ]
    model, _ = weigh_sites(frame, sites, max(map(cell_size, crystals)))
    owners = np.concatenate([np.full(len(each.expected), each.crystal) for each in sites])
    return (
        _sheet(model, owners == number, 1) if layout.is_stacked(number) else frame
        for number in range(len(crystals))
    )


def measured_sheets(fit: Fit, layout: Layout, factor: float) -> Iterator[Frame]:
    """Of the recorded values above their ground, in units of `factor`."""
    owners = np.concatenate([np.full(len(each.heights), each.crystal) for each in fit.layers])
    whole = cache(lambda: _scaled(fit.model.levelled, factor))
    return (
        _sheet(fit.model, owners == number, factor) if layout.is_stacked(number) else whole()
        for number in range(len(layout.sheets))
    )


def _sheet(model: Model, own: NDArray[np.bool_], factor: float) -> Frame:
    image = model.dots.draw(model.heights * own)
    model.smoothing.remove(image, model.recorded.valid)
    image += model.residual
    return _scaled(replace(model.recorded, image=image), factor)


def _scaled(frame: Frame, factor: float) -> Frame:
    np.divide(frame.image, factor, out=frame.image)
    return frame
