"""The particles as columns of numbers for a store, and as a table for people."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.particles.census import (
    Status,
)
from lisa_stages.analysis.particles.positions import NO_LAYER, LayerParticles
from lisa_stages.analysis.units import unit_suffix
from lisa_stages.crystal import Crystal

if TYPE_CHECKING:
    from lisa_stages.calibration import Calibration

_LAYER_COLUMNS = ("layer", "crystal", "overlaps_layer")


def particle_columns(
    layers: Sequence[LayerParticles],
    unassigned: tuple[NDArray, NDArray],
    crystals: Sequence[Crystal],
    calibration: Calibration | None,
) -> dict[str, NDArray]:
    """A row for each site of each layer, then one for each unassigned particle; all numbers."""
    origins = [layer.origin for crystal in crystals for layer in crystal.layers]
    parts = []
    for number, (layer, origin) in enumerate(zip(layers, origins, strict=True)):
        k1, k2 = np.rint(crystals[layer.crystal].lattice.indices(layer.ideal - origin))
        rows = {
            "status": layer.status,
            "layer": number,
            "crystal": layer.crystal,
            "overlaps_layer": layer.overlaps,
            "k1": k1,
            "k2": k2,
            **_lengths("", layer.positions, calibration),
            **_lengths("displacement_", layer.positions - layer.ideal, calibration),
            "brightness": layer.heights,
            "relative_brightness": layer.heights / (layer.typical if layer.typical > 0 else np.nan),
        }
        parts.append(_filled_out(rows, layer.visible))
    positions, heights = unassigned
    rows = {
        "status": Status.UNASSIGNED,
        **dict.fromkeys(_LAYER_COLUMNS, NO_LAYER),
        **dict.fromkeys(["k1", "k2"], np.nan),
        **_lengths("", positions, calibration),
        **_lengths("displacement_", positions * np.nan, calibration),
        "brightness": heights,
        "relative_brightness": np.nan,
    }
    parts.append(_filled_out(rows, np.ones(len(positions), bool)))
    kinds = {"status": np.int8} | dict.fromkeys(_LAYER_COLUMNS, np.int32)
    return {
        name: np.concatenate([part[name] for part in parts]).astype(kinds.get(name, float))
        for name in rows
    }


def particle_table(columns: Mapping[str, NDArray]) -> pd.DataFrame:
    """The columns with their statuses in words, and whole numbers that can be missing."""
    table = pd.DataFrame(columns)
    return table.assign(
        status=pd.Categorical.from_codes(table["status"], [each.name.lower() for each in Status]),
        **{n: table[n].astype("Int32").mask(table[n] == NO_LAYER) for n in _LAYER_COLUMNS},
        **{name: table[name].astype("Int32") for name in ("k1", "k2")},
    )


def stored_particles(analysis: xr.Dataset) -> dict[str, NDArray]:
    """The columns again, from the dataset that stores them."""
    return {
        str(name).removeprefix("particle_"): variable.values
        for name, variable in analysis.variables.items()
        if variable.dims == ("particle",)
    }


def _filled_out(rows: Mapping[str, Any], wanted: NDArray[np.bool_]) -> dict[str, NDArray]:
    return {name: np.broadcast_to(values, wanted.shape)[wanted] for name, values in rows.items()}


def _lengths(prefix: str, vectors: NDArray, calibration: Calibration | None) -> dict[str, NDArray]:
    scaled = {"px": vectors}
    if calibration:
        scaled[unit_suffix(calibration.unit)] = calibration.physical(vectors)
    return {
        f"{prefix}{axis}_{unit}": values
        for unit, each in scaled.items()
        for axis, values in (("x", each.real), ("y", each.imag))
    }
