"""The particles as columns of numbers for a store, and as a table for people."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.columns.intensity import Profiles
from lisa_stages.analysis.columns.offsets import Offsets
from lisa_stages.analysis.particles.census import PLACED, Status
from lisa_stages.analysis.particles.positions import NO_LAYER, LayerParticles
from lisa_stages.analysis.units import unit_suffix
from lisa_stages.common.crystal import Crystal

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

_LAYER_COLUMNS = ("layer", "crystal", "overlaps_layer")
_FLAGS = ("bright", "polar")
_PM_A_NM = 1000


class Measures(NamedTuple):
    """What was measured on one layer's columns."""

    profiles: Profiles
    offsets: Offsets
    bright: NDArray[np.bool_]

    @classmethod
    def none(cls, count: int) -> Measures:
        return cls(Profiles.none(count), Offsets.none(count), np.zeros(count, bool))

    def columns(self, calibration: Calibration | None) -> dict[str, NDArray]:
        columns = self.profiles._asdict() | {"bright": self.bright}
        columns |= _lengths("offset_", self.offsets.vectors, None)
        columns |= _lengths("offset_", self.offsets.errors, None, "_se")
        if calibration and not calibration.reciprocal:
            vectors = _PM_A_NM * calibration.physical(self.offsets.vectors)
            columns |= {"offset_x_pm": vectors.real, "offset_y_pm": vectors.imag}
            errors = _PM_A_NM * calibration.physical(self.offsets.errors)
            columns |= {"offset_x_se_pm": errors.real, "offset_y_se_pm": errors.imag}
        return columns | {"polar": self.offsets.polar}


def particle_columns(
    layers: Sequence[LayerParticles],
    measures: Sequence[Measures],
    unassigned: tuple[NDArray, NDArray],
    crystals: Sequence[Crystal],
    calibration: Calibration | None,
    factor: float,
) -> dict[str, NDArray]:
    """A row for each site of each layer, then one for each unassigned particle; all numbers.

    Heights are `factor` times those of the preprocessed image.
    """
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
            "brightness": layer.heights / factor,
            "relative_brightness": layer.heights / (layer.typical if layer.typical > 0 else np.nan),
            **measures[number].columns(calibration),
            **_lengths("", layer.errors, calibration, "_se"),
        }
        parts.append(_filled_out(rows, layer.visible))
    positions, heights = unassigned
    rows = {
        "status": Status.UNASSIGNED,
        **dict.fromkeys(_LAYER_COLUMNS, NO_LAYER),
        **dict.fromkeys(["k1", "k2"], np.nan),
        **_lengths("", positions, calibration),
        **_lengths("displacement_", positions * np.nan, calibration),
        "brightness": heights / factor,
        "relative_brightness": np.nan,
        **Measures.none(len(positions)).columns(calibration),
        **_lengths("", positions * np.nan, calibration, "_se"),
    }
    parts.append(_filled_out(rows, np.ones(len(positions), bool)))
    kinds = dict.fromkeys(["status", *_FLAGS], np.int8) | dict.fromkeys(_LAYER_COLUMNS, np.int32)
    return {
        name: np.concatenate([part[name] for part in parts]).astype(kinds.get(name, float))
        for name in sorted(rows, key=lambda name: "_se" in name)  # errors follow all values
    }


def particle_table(columns: Mapping[str, NDArray]) -> pd.DataFrame:
    """The columns with their statuses in words, and whole numbers that can be missing."""
    table = pd.DataFrame(columns)
    return table.assign(
        status=pd.Categorical.from_codes(table["status"], [each.name.lower() for each in Status]),
        **{n: table[n].astype("Int32").mask(table[n] == NO_LAYER) for n in _LAYER_COLUMNS},
        **{name: table[name].astype("Int32") for name in ("k1", "k2")},
        **{name: table[name] > 0 for name in _FLAGS if name in table},
    )


def particle_variables(
    columns: Mapping[str, NDArray], calibration: Calibration | None
) -> dict[str, tuple]:
    """The columns as a dataset's variables."""
    units = {"px": "px", "pm": "pm", "deg": "degree", "intensity": "input", "intensity_se": "input"}
    if calibration:
        units[unit_suffix(calibration.unit)] = calibration.unit

    def attrs(name: str) -> dict[str, str]:
        if name == "status":
            return {"units": "1", "flag_meanings": " ".join(each.name.lower() for each in Status)}
        return {"units": next((unit for end, unit in units.items() if name.endswith(end)), "1")}

    return {f"particle_{name}": ("particle", each, attrs(name)) for name, each in columns.items()}


def stored_particles(analysis: xr.Dataset) -> dict[str, NDArray]:
    """The columns again, from the dataset that stores them."""
    return {
        str(name).removeprefix("particle_"): variable.values
        for name, variable in analysis.variables.items()
        if variable.dims == ("particle",)
    }


def layer_measures(analysis: xr.Dataset) -> list[dict[str, Any]]:
    """For each layer, what its filled sites measure on the whole; NaN where none was measured."""
    table = stored_particles(analysis)
    offsets = {
        f"offset_{unit}": np.hypot(table[f"offset_x_{unit}"], table[f"offset_y_{unit}"])
        for unit in ("px", "pm")
        if f"offset_x_{unit}" in table
    }

    def over(values: NDArray, statistic: Callable) -> float:
        known = values[np.isfinite(values)]
        return float(statistic(known)) if len(known) else np.nan

    rows = []
    for layer in range(analysis.sizes["layer"]):
        own = (table["layer"] == layer) & np.isin(table["status"], PLACED)
        caged, polar = own & np.isfinite(offsets["offset_px"]), own & (table["polar"] > 0)
        rows.append(
            {
                "intensity": over(table["intensity"][own], np.median),
                "intensity_sd": over(table["intensity"][own], np.std),
                "ellipticity": over(table["ellipticity"][own], np.median),
                "polar_share": over(table["polar"][caged], np.mean),
                **{name: over(sizes[polar], np.median) for name, sizes in offsets.items()},
            }
        )
    return rows


def _filled_out(rows: Mapping[str, Any], wanted: NDArray[np.bool_]) -> dict[str, NDArray]:
    return {name: np.broadcast_to(values, wanted.shape)[wanted] for name, values in rows.items()}


def _lengths(
    prefix: str, vectors: NDArray, calibration: Calibration | None, infix: str = ""
) -> dict[str, NDArray]:
    scaled = {"px": vectors}
    if calibration:
        scaled[unit_suffix(calibration.unit)] = calibration.physical(vectors)
    return {
        f"{prefix}{axis}{infix}_{unit}": values
        for unit, each in scaled.items()
        for axis, values in (("x", each.real), ("y", each.imag))
    }
