"""What strain is measured from: a box in the image, one of its crystals, or a cell."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr

from lisa_stages.analysis.lattices.linear_map import LinearMap, nearest_map
from lisa_stages.analysis.maps.strain import STRAINS, strain_variables
from lisa_stages.analysis.record import Record
from lisa_stages.common.calibration import Calibration
from lisa_stages.common.crystal import as_points
from lisa_stages.errors import LisaError
from lisa_stages.geometry import Lattice
from lisa_stages.settings.references import Box, Bulk, Cell, CrystalNumber, Reference

# A lattice stretched more than this along any axis is no strained copy of the reference.
_MOST_STRAIN = 0.2


def against_reference(
    maps: xr.Dataset,
    reference: Reference,
    calibration: Calibration | None,
    crystals: Sequence[Record] = (),
) -> xr.Dataset:
    """The maps, with strain and rotation measured from a reference and not the mean lattices.

    The record's `crystals` are needed only to measure from the bulk.
    """
    lattices = [Lattice(*basis) for basis in as_points(maps["mean_basis"])]
    xx, yy, xy = (maps[name].values.astype(float) / 100 for name in STRAINS)
    local = LinearMap.from_strain(xx, yy, xy, maps["rotation"].values.astype(float))
    # A pattern's references are reciprocal lattices, and its strain is the specimen's.
    dual = maps.attrs.get("diffraction")
    with np.errstate(invalid="ignore"):
        local = local.dual if dual else local
    match reference:
        case Box():
            offsets = _from_box(maps, local, lattices, reference)
        case CrystalNumber(number):
            model = _numbered(lattices, number)
            offsets = [_stretch(model, lattice) for lattice in lattices]
        case Cell():
            offsets = [_from_cell(reference, lattice, calibration) for lattice in lattices]
        case Bulk():
            offsets = _from_bulk([crystal.get("bulk_strain") for crystal in crystals])
    p, q = (np.array([getattr(each, name) for each in offsets])[:, None, None] for name in "pq")
    with np.errstate(invalid="ignore"):
        whole = local @ LinearMap(p, q)
        changed = maps.assign(strain_variables(whole.dual if dual else whole))
    return changed.assign_attrs(strain_reference=str(reference))


def cell_of(maps: xr.Dataset, number: int) -> Cell:
    """One crystal's mean cell, as a reference for other images."""
    lattice = _numbered([Lattice(*basis) for basis in as_points(maps["mean_basis"])], number)
    a, b, _, angle = lattice.four_tuple
    return Cell(a, b, maps["mean_basis"].attrs["units"], angle)


def _numbered(lattices: Sequence[Lattice], number: int) -> Lattice:
    if number >= len(lattices):
        choices = f"0 to {len(lattices) - 1}" if len(lattices) > 1 else "0"
        remedy = f"give crystal {choices}" if lattices else "the image has no lattice"
        raise LisaError(f"there is no crystal {number} to measure strain from; {remedy}")
    return lattices[number]


def _from_box(
    maps: xr.Dataset, local: LinearMap, lattices: Sequence[Lattice], box: Box
) -> list[LinearMap]:
    """A crystal that does not reach into the box is compared with the one that fills most of it."""
    x, y = maps["node_x"].values - box.left, maps["node_y"].values - box.top
    within = np.outer((y >= 0) & (y <= box.height), (x >= 0) & (x <= box.width))
    seen = within & np.isfinite(local.p)
    counts = seen.sum(axis=(1, 2))
    if not counts.any():
        raise LisaError(
            f"the reference box {tuple(box)} holds no cell of a crystal; give left, top, width "
            "and height in pixels, at least a cell across"
        )
    offsets = []
    for number, count in enumerate(counts):
        model = number if 2 * count >= counts.max() else counts.argmax()
        there = LinearMap(local.p[model][seen[model]].mean(), local.q[model][seen[model]].mean())
        offsets.append(nearest_map(lattices[model], lattices[number]) @ there.inverse)
    return offsets


def _from_cell(cell: Cell, lattice: Lattice, calibration: Calibration | None) -> LinearMap:
    """The cell has no direction, so it is turned onto the lattice, and its mirror image is too."""
    scale = 1.0
    if calibration and cell.unit == "px":
        scale = np.sqrt(calibration.x * calibration.y)
    elif cell.unit != (calibration.unit if calibration else "px"):
        raise LisaError(
            f"the reference cell is in {cell.unit}, and the image is not calibrated in it; "
            "set pixel_size, or give the cell in px"
        )
    angles = [cell.angle_deg] if cell.angle_deg else [90, 60] if cell.a == cell.b else [90]
    models = [
        Lattice.from_four_tuple(scale * cell.a, scale * cell.b, 0, sense * angle)
        for angle in angles
        for sense in (1, -1)
    ]
    onto = _stretch(min(models, key=lambda model: nearest_map(model, lattice).shear), lattice)
    return LinearMap(abs(onto.p), onto.q * np.exp(1j * np.angle(onto.p)))


def _from_bulk(strains: Sequence[Record | None]) -> list[LinearMap]:
    if not any(strains):
        raise LisaError(
            "no crystal has a bulk cell to measure strain from; set phases, and pixel_size if the "
            "image is not calibrated"
        )
    parts = ("xx_percent", "yy_percent", "xy_percent")
    shares = [[each[part] / 100 if each else np.nan for part in parts] for each in strains]
    return [LinearMap.from_strain(xx, yy, xy, 0) for xx, yy, xy in shares]


def _stretch(model: Lattice, lattice: Lattice) -> LinearMap:
    """The map from one lattice to the other, or NaN if they are unlike."""
    onto = nearest_map(model, lattice)
    alike = abs(abs(onto.p) - 1) + abs(onto.q) <= _MOST_STRAIN
    return onto if alike else LinearMap(np.nan * 1j, np.nan * 1j)
