"""The maps of the studies that need no choice from the user, as `analysis` stores them."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lisa_stages.stages.signal.grid import Grid

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies

# Samples along the frame's longer side, of the maps that name a kind and cannot be interpolated.
_KIND_SAMPLES = 300
_KINDS = ("kind_y", "kind_x")


def study_variables(studies: Studies) -> dict[str, xr.Variable]:
    frame = Grid(studies.survey.frame.x, studies.survey.frame.y)
    fine = frame.spaced(max(frame.width, frame.height) / _KIND_SAMPLES)
    found = dict(_variables(studies, fine))
    if any(each.dims == _KINDS for each in found.values()):
        for name, axis in zip(_KINDS, (fine.y, fine.x), strict=True):
            found[name] = xr.Variable(name, axis, {"units": "px"})
    return found


def _variables(studies: Studies, fine: Grid) -> Iterator[tuple[str, xr.Variable]]:
    if studies.moires and studies.can_map(0) and not studies.survey.diffraction:
        moire = studies.moire(0, None)
        maps = moire.to_dataset(None)
        maps["twist"].attrs["noise"] = maps.attrs["twist_noise_deg"]
        maps["heterostrain"].attrs["noise"] = maps.attrs["heterostrain_noise_percent"]
        yield from _prefixed("moire", maps[["twist", "heterostrain"]])
        attrs = {"units": "1", "names": json.dumps(moire.stackings.names)}
        yield "stacking", xr.Variable(_KINDS, moire.stacking_on(fine).astype(np.int8), attrs)
    if studies.found_waves:
        maps = studies.waves(None, None)
        yield from _prefixed("wave", maps[["amplitude", "phase", "amplitude_noise"]])
    if (polar := studies.found_domains) and len(polar.walls):
        yield "polar_domain", xr.Variable(_KINDS, polar.labels_on(fine), {"units": "1"})


def _prefixed(prefix: str, maps: xr.Dataset) -> Iterator[tuple[str, xr.Variable]]:
    """Each study has nodes of its own."""
    names = {name: f"{prefix}_{str(name).removeprefix('node_')}" for name in maps.variables}
    return ((str(name), each) for name, each in maps.rename(names).variables.items())
