"""A diffraction pattern's sites, with their spots placed on the recorded values."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from lisa_stages.analysis.measuring.recording import Recording
from lisa_stages.analysis.measuring.spots import FINEST_SHARE, spot_centres
from lisa_stages.analysis.particles.census import Status, Tally
from lisa_stages.analysis.particles.positions import LayerParticles


def centred_spots(
    tallies: Sequence[Tally], layers: Sequence[LayerParticles], preprocessed: xr.Dataset
) -> tuple[list[Tally], list[LayerParticles]]:
    """A spot that is clear enough to have a centre is present, however weak beside the others."""
    tried = [each.visible & (each.status != Status.OVERLAPPED) for each in layers]
    points = np.concatenate([each.positions[own] for each, own in zip(layers, tried, strict=True)])
    if not len(points):
        return list(tallies), list(layers)
    width = min(each.width for each in layers)
    frame = Recording.of(preprocessed, FINEST_SHARE * width).frame
    measured = np.array(spot_centres(frame, points, width))
    recounted, centred = [], []
    for tally, layer, own in zip(tallies, layers, tried, strict=True):
        centres, errors = both = np.full((2, len(own)), np.nan * 1j)
        both[:, own], measured = np.hsplit(measured, [np.count_nonzero(own)])
        found, status, counted = np.isfinite(centres), layer.status.copy(), tally.status.copy()
        status[found] = counted[layer.counted[found]] = Status.PRESENT
        positions = np.where(found, centres, layer.positions)
        recounted.append(replace(tally, status=counted))
        centred.append(replace(layer, positions=positions, errors=errors, status=status))
    return recounted, centred
