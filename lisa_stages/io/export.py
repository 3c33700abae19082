"""A sample's maps as calibrated TIFF files that Fiji opens, with its particles as CSV."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import tifffile
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.maps.pixels import on_input, on_pixels
from lisa_stages.analysis.maps.strain import STRAINS
from lisa_stages.analysis.particle_table import particle_table, stored_particles
from lisa_stages.analysis.phases.atoms import xyz_lines
from lisa_stages.analysis.record import Record
from lisa_stages.analysis.symmetry.averaged_cell import tile_cell
from lisa_stages.analysis.units import unit_suffix
from lisa_stages.cleaning.recording import PIXEL_USE, RECORDED
from lisa_stages.common.calibration import Calibration, stored_calibration
from lisa_stages.common.crystal import as_points
from lisa_stages.io.whole_files import replacing

# A thousandth of a pixel in a frame thousands wide.
_PARTICLE_DIGITS = "%.7g"
# The picture of an averaged cell spans so many of its longer edges, in so many pixels.
_CELLS_ACROSS, _CELL_PIXELS = 3, 384
_OVERLAY = "overlay"
# These hold numbers of things, which cannot be interpolated.
_LABELS = ("grains", "boundaries")


def export_maps(analysis: xr.Dataset, preprocessed: xr.Dataset, folder: Path) -> list[Path]:
    """Write the files of one sample's datasets into a folder, and return their paths."""
    calibration = stored_calibration(analysis) or Calibration(1, 1, "px")
    x, y = analysis["x"].values, analysis["y"].values
    written = []
    for name, planes, labels in _stacks(analysis, calibration):
        written.append(folder / f"{name}.tif")
        write_tiff(written[-1], planes, labels, x, y, calibration)
    written += _write_overlays(analysis, preprocessed, folder / _OVERLAY, calibration)
    cells = analysis.get("averaged_cell")  # the first release stored none
    if cells is not None and np.isfinite(cells).any():
        written.append(folder / "averaged_cells.tif")
        _write_cells(written[-1], cells.values, as_points(analysis["mean_basis"]), calibration)
    written.append(folder / "particles.csv")
    with replacing(written[-1]) as unfinished:
        table = particle_table(stored_particles(analysis))
        table.to_csv(unfinished, index=False, float_format=_PARTICLE_DIGITS, compression=None)
    return written


def _write_overlays(
    analysis: xr.Dataset, preprocessed: xr.Dataset, folder: Path, calibration: Calibration
) -> list[Path]:
    """The maps again on the input's own pixels, beside its recorded values."""
    x, y = (np.arange(preprocessed.attrs[f"input_{side}"]) for side in ("width", "height"))
    stacks = [
        (name, map(partial(on_input, analysis, (y, x), name in _LABELS), planes), labels)
        for name, planes, labels in _stacks(analysis, calibration)
    ]
    kept = [
        name for name in (RECORDED, PIXEL_USE) if name in preprocessed
    ]  # older stores lack them
    for name, planes, labels in [
        *stacks,
        *((n, iter([preprocessed[n].values]), [n]) for n in kept),
    ]:
        write_tiff(folder / f"{name}.tif", planes, labels, x, y, calibration)
    return [folder / f"{name}.tif" for name in (*(each[0] for each in stacks), *kept)]


def export_atoms(analysis: xr.Dataset, record: Record, folder: Path) -> list[Path]:
    """Write the columns as extended XYZ, if the sample has any, and return the file's path."""
    if record.get("diffraction") or not record["layers"]:
        return []
    lines = xyz_lines(particle_table(stored_particles(analysis)), record)
    with replacing(folder / "atoms.xyz") as partial:
        partial.write_text("\n".join(lines) + "\n", "utf-8")
    return [folder / "atoms.xyz"]


def _stacks(
    analysis: xr.Dataset, calibration: Calibration
) -> Iterator[tuple[str, Iterator[NDArray], list[str]]]:
    """Each file's name, its planes and their labels. Planes are made one at a time."""
    for name in ("image", "residual"):
        yield name, iter([analysis[name].values]), [name]
    if not analysis.sizes["layer"]:
        return

    def labels(dimension: str) -> list[str]:
        return [f"{dimension} {number}" for number in range(analysis.sizes[dimension])]

    def spread(name: str, scale: float = 1) -> Iterator[NDArray]:
        return (scale * on_pixels(analysis, name, n) for n in range(analysis.sizes["crystal"]))

    yield "layers", iter(analysis["separated"].values), labels("layer")
    if "separated_crystal" in analysis:
        yield "crystals", iter(analysis["separated_crystal"].values), labels("crystal")
    yield "grains", iter(analysis["grain"].values), labels("sheet")
    yield "boundaries", iter(analysis["boundary"].values), labels("sheet")
    for axis, scale in (("x", calibration.x), ("y", calibration.y)):
        name = f"displacement_{axis}"
        yield f"{name}_{unit_suffix(calibration.unit)}", spread(name, scale), labels("crystal")
    for name in STRAINS:
        yield f"{name}_percent", spread(name), labels("crystal")
    yield "rotation_deg", spread("rotation"), labels("crystal")


def _write_cells(path: Path, cells: NDArray, bases: NDArray, calibration: Calibration) -> None:
    """Each crystal's cell as it is on the specimen, repeated over a square."""
    side = _CELLS_ACROSS * abs(bases).max()
    planes = (
        tile_cell(cell, b1, b2, side, _CELL_PIXELS)
        for cell, (b1, b2) in zip(cells, bases, strict=True)
    )
    axis = np.arange(_CELL_PIXELS) + 0.5 - _CELL_PIXELS / 2
    step = side / _CELL_PIXELS
    labels = [f"crystal {number}" for number in range(len(cells))]
    write_tiff(path, planes, labels, axis, axis, Calibration(step, step, calibration.unit))


def write_tiff(
    path: Path,
    planes: Iterator[NDArray],
    labels: Sequence[str],
    x: NDArray,
    y: NDArray,
    calibration: Calibration,
) -> None:
    across, down = float(x[1] - x[0]), float(y[1] - y[0])
    metadata = {
        "axes": "ZYX",
        "unit": "pixel" if calibration.unit == "px" else calibration.unit,
        "Labels": list(labels),
        # With these, Fiji shows the input's own coordinates on a cropped or binned map.
        "xorigin": -float(x[0]) / across + 0.0,
        "yorigin": -float(y[0]) / down + 0.0,
    }
    with replacing(path) as unfinished:
        tifffile.imwrite(
            unfinished,
            (plane.astype(np.float32) for plane in planes),
            shape=(len(labels), len(y), len(x)),
            dtype=np.float32,
            imagej=True,
            resolution=(1 / (across * calibration.x), 1 / (down * calibration.y)),
            metadata=metadata,
        )
