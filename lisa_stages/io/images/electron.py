"""Electron microscopes' own formats, through the libraries of the `microscopy` extra."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from lisa_stages.common.calibration import coordinate_step
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import SPECTRUM, SPECTRUM_IMAGE, Axis, Entry, array_entry, as_stack
from lisa_stages.io.images.formats import source_files


@contextmanager
def open_dm(path: Path) -> Iterator[list[Entry]]:
    from rsciio.digitalmicrograph import file_reader

    try:
        signals = file_reader(str(path), lazy=True)
    except ValueError as error:
        if "RGBA" not in str(error):
            raise
        signals = file_reader(str(path))  # Colour cannot be read lazily.
    yield [_entry(signal) for signal in signals]


@contextmanager
def open_emd(path: Path) -> Iterator[list[Entry]]:
    from rsciio.emd import file_reader

    # Velox's X-ray event streams are slow to decode, and never images.
    signals = file_reader(str(path), lazy=True, select_type="images", load_SI_image_stack=True)
    if not signals:
        raise LisaError("it holds only spectra or nothing, not an image; export an image from it")
    yield [_entry(signal) for signal in signals]


@contextmanager
def open_hspy(path: Path) -> Iterator[list[Entry]]:
    from rsciio.hspy import file_reader

    yield [_entry(signal) for signal in file_reader(str(path), lazy=True)]


@contextmanager
def open_tia(path: Path) -> Iterator[list[Entry]]:
    """A ser holds the pixels; only its emi says whether they are in real or reciprocal space."""
    from rsciio.tia import file_reader

    files = source_files(path)
    series = [file for file in files if file.suffix.lower() == ".ser"]
    emi = next((file for file in files if file not in series), None)
    if not series:
        raise LisaError(f"its pixels are in {path.stem}_1.ser, which is missing; put it beside it")
    entries = []
    for ser in series:
        # The reader pairs files by a pattern, which brackets and capitals in their names defeat.
        with TemporaryDirectory() as folder:
            plain = _alias(ser, Path(folder, "image_1.ser"))
            signals = file_reader(_alias(emi, Path(folder, "image.emi")) if emi else plain)
            entries += [replace(_entry(signal), name=ser.stem) for signal in signals]
    if emi is None:
        note = "Without its emi file, a ser file is taken to be an image in real space."
        entries = [replace(entry, notes=(note,)) for entry in entries]
    yield entries


def _alias(path: Path, alias: Path) -> str:
    try:
        alias.symlink_to(path.resolve())
    except OSError:  # Windows keeps links for administrators.
        shutil.copyfile(path, alias)
    return str(alias)


@contextmanager
def open_mrc(path: Path) -> Iterator[list[Entry]]:
    import mrcfile

    # Many microscopes leave out the header's identifying marks, which a strict read asks for.
    with mrcfile.mmap(path, permissive=True) as mrc:
        data = mrc.data
        if data is None:
            raise ValueError("the header does not match the data")
        # Bytes are signed by the standard, but were unsigned before it.
        if data.dtype == np.int8 and mrc.header.dmax > np.iinfo(np.int8).max:
            data = data.view(np.uint8)
        # The header is in ångströms, and has 1 there when the writer knew no size.
        sizes = {axis: float(mrc.voxel_size[axis]) / 10 for axis in "xyz"}
        unit = None if sizes["x"] == sizes["y"] == 0.1 else "nm"
        # It says which axis runs through the sections, the rows and the columns, if anything valid.
        order = [int(mrc.header[key]) for key in ("maps", "mapr", "mapc")]
        names = ["xyz"[axis - 1] for axis in order] if sorted(order) == [1, 2, 3] else "zyx"
        axes = [Axis(), *(Axis(name, sizes[name], unit) for name in names)]
        yield [array_entry("", data, axes[-data.ndim :])]


def _axis(axis: dict[str, Any]) -> Axis:
    """One of RosettaSciIO's axes, which may list its values instead of a step."""
    name, unit = str(axis.get("name") or ""), axis.get("units")
    if "scale" not in axis and "axis" in axis:
        return Axis(name, *coordinate_step(np.asarray(axis["axis"]), unit) or (None, unit))
    return Axis(name, axis.get("scale"), unit)


def _entry(signal: dict[str, Any]) -> Entry:
    """One of RosettaSciIO's signals."""
    data = signal["data"]
    axes = [_axis(axis) for axis in signal["axes"]]
    measured = [
        axis for axis in signal["axes"] if not axis.get("navigate") and axis.get("size") != 1
    ]
    if len(measured) == 2:
        # What is navigated is the stack, even a line of patterns along an axis named x.
        axes = [
            as_stack(axis) if each.get("navigate") else axis
            for axis, each in zip(axes, signal["axes"], strict=True)
        ]
    if data.dtype.names and {"R", "G", "B"} <= set(data.dtype.names):
        data = structured_to_unstructured(np.asarray(data)[["R", "G", "B"]])
        axes.append(Axis("samples"))
    title = str(signal["metadata"].get("General", {}).get("title") or "")
    entry = array_entry(title, _OneThread(data), axes)
    if len(measured) == 1:
        return replace(entry, refusal=SPECTRUM if data.ndim == 1 else SPECTRUM_IMAGE)
    return entry


class _OneThread:
    """Reads a Dask array in the calling thread: a job was given one core."""

    def __init__(self, array: Any) -> None:
        self.array, self.shape, self.dtype = array, array.shape, array.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        part = self.array[index]
        return np.array(part.compute(scheduler="synchronous") if hasattr(part, "compute") else part)
