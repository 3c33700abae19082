"""The measured columns as atoms, for ASE and as extended XYZ.

A column is one atom of its strongest element, or X if that is not known. x and y are the image's,
and z is 0, since an image gives no depth.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from lisa_stages.analysis.lattices.linear_map import LinearMap
from lisa_stages.analysis.phases.scan import to_specimen
from lisa_stages.analysis.phases.wording import best_match
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.wording import main_crystal
from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    import pandas as pd
    from ase import Atoms

_UNKNOWN = "X"
_NUMBERS = ("layer", "crystal")


def to_atoms(particles: pd.DataFrame, record: Record) -> Atoms:
    if record["diffraction"]:
        raise LisaError("a diffraction pattern's spots are not atoms; use `particles`")
    try:
        from ase import Atoms
    except ImportError:
        raise LisaError("to_atoms needs ASE; pip install 'lisa-stages[atoms]'") from None
    columns, cell, unit = _columns(particles, record)
    atoms = Atoms(columns.pop("species"), columns.pop("pos"), cell=cell, info={"unit": unit})
    for name, values in columns.items():
        atoms.new_array(name, np.array(values))
    return atoms


def xyz_lines(particles: pd.DataFrame, record: Record) -> Iterator[str]:
    columns, cell, unit = _columns(particles, record)
    yield str(len(columns["pos"]))
    yield (
        f'Lattice="{" ".join(f"{each:.5f}" for each in cell.ravel())}" pbc="F F F" unit={unit} '
        "Properties=species:S:1:pos:R:3:elements:S:1:layer:I:1:crystal:I:1"
    )
    for symbol, place, *others in zip(*columns.values(), strict=True):
        yield " ".join([symbol, *(f"{each:.5f}" for each in place), *map(str, others)])


def _columns(particles: pd.DataFrame, record: Record) -> tuple[dict[str, Any], np.ndarray, str]:
    """Each column of the file, the frame as a cell, and the unit of both."""
    seen = particles[(particles["status"] != "vacant") & particles["x_px"].notna()]
    numbers = {name: seen[name].fillna(-1).to_numpy(int) for name in _NUMBERS}
    # The last is for particles of no layer.
    held = [*(layer.get("elements") or [_UNKNOWN] for layer in record["layers"]), [_UNKNOWN]]
    onto, unit = _to_angstroms(record)
    places = onto(seen["x_px"].to_numpy(float) + 1j * seen["y_px"].to_numpy(float))
    across, down = onto(record["width_px"]), onto(1j * record["height_px"])
    columns = {
        "species": [held[layer][0] for layer in numbers["layer"]],
        "pos": np.column_stack([places.real, places.imag, np.zeros(len(places))]),
        "elements": ["+".join(held[layer]) for layer in numbers["layer"]],
        **numbers,
    }
    cell = np.array([[across.real, across.imag, 0], [down.real, down.imag, 0], [0, 0, 1]])
    return columns, cell, unit


def _to_angstroms(record: Record) -> tuple[LinearMap, str]:
    """By the standard, the calibration or the largest crystal's phase. Or else still in pixels."""
    calibration, match = record["calibration"], best_match(main_crystal(record) or {})
    if record.get("scan"):
        onto = to_specimen(record["scan"])
    elif calibration:
        onto = LinearMap.between(1, 1j, calibration["x"], 1j * calibration["y"])
    elif match:
        onto = LinearMap(match["pixel_size_nm"], 0)
    else:
        return LinearMap(1, 0), "px"
    return LinearMap(10, 0) @ onto, "angstrom"
