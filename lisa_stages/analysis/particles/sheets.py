"""Each crystal's own image: the whole one, less the particles of any crystals stacked with it.

They are made one at a time, so that memory does not grow with the number of crystals.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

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
    return _sheets(model, owners, layout, frame, 1)


def measured_sheets(fit: Fit, layout: Layout, factor: float) -> Iterator[Frame]:
    """Of the recorded values above their ground, in units of `factor`."""
    whole = fit.model.levelled
    owners = np.concatenate([np.full(len(each.heights), each.crystal) for each in fit.layers])
    return _sheets(fit.model, owners, layout, replace(whole, image=whole.image / factor), factor)


def _sheets(
    model: Model, owners: NDArray, layout: Layout, whole: Frame, factor: float
) -> Iterator[Frame]:
    for number in range(len(layout.sheets)):
        if layout.is_stacked(number):
            image = model.dots.draw(model.heights * (owners == number))
            image -= model.smoothing(image * whole.used)
            image += model.residual
            image *= whole.valid
            image /= factor
            yield replace(whole, image=image)
        else:
            yield whole
