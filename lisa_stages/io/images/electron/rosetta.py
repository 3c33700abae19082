"""The formats that RosettaSciIO reads."""

import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from lisa_stages.errors import LisaError
from lisa_stages.io.hdf5_files import open_unlocked
from lisa_stages.io.images.electron.signals import signal_entry
from lisa_stages.io.images.entry import Entry
from lisa_stages.io.images.formats import source_files
from lisa_stages.io.images.times import clock

# Velox's X-ray event streams are slow to decode, and never images.
_EMD_OPTIONS = {"lazy": True, "select_type": "images", "load_SI_image_stack": True}


@contextmanager
def _reader(plugin: str) -> Iterator[Any]:
    """A format's `file_reader`, kept from logging to standard output as the library has it do."""
    read = import_module(f"rsciio.{plugin}").file_reader
    logger = logging.getLogger("rsciio")
    own, logger.handlers = logger.handlers, [logging.NullHandler()]
    try:
        yield read
    finally:
        logger.handlers = own


@contextmanager
def open_dm(path: Path) -> Iterator[list[Entry]]:
    with _reader("digitalmicrograph") as read:
        try:
            signals = read(str(path), lazy=True)
        except ValueError as error:
            if "RGBA" not in str(error):
                raise
            signals = read(str(path))  # Colour cannot be read lazily.
    yield [signal_entry(signal) for signal in signals]


@contextmanager
def open_hspy(path: Path) -> Iterator[list[Entry]]:
    # Given a path, the library would lock the file and never close it.
    with _reader("hspy") as read, open_unlocked(path) as file:
        # It reads lazily only what is stored in chunks, as HyperSpy's own files are.
        lazy = all(each["data"].chunks for each in file["Experiments"].values() if "data" in each)
        yield [signal_entry(signal) for signal in read(file.id, lazy=lazy)]


@contextmanager
def open_emd(path: Path) -> Iterator[list[Entry]]:
    with _reader("emd") as read, open_unlocked(path) as file:
        is_map = "Data/SpectrumImage" in file
        signals = _images_beside_spectra(file) if is_map else read(file.id, **_EMD_OPTIONS)
        if not signals:
            raise LisaError("it holds only spectra or nothing, not an image; export an image")
        entries = [signal_entry(signal) for signal in signals]
        groups = list(file.get("Data/Image", {}).values())
        yield list(map(_stamped, entries, groups)) if len(groups) == len(entries) else entries


def _images_beside_spectra(file: Any) -> list[dict[str, Any]]:
    """Having read these, the library asks for `sparse`, which only the spectra would need."""
    from rsciio.emd._emd_velox import FeiEMDReader

    reader = FeiEMDReader(**_EMD_OPTIONS)
    try:
        reader.read_file(file)
    except ModuleNotFoundError as error:
        if "sparse" not in str(error):
            raise
    return reader.dictionaries


def _stamped(entry: Entry, group: Any) -> Entry:
    """A Velox camera stamps each frame. The library's interval is only its exposure."""
    with suppress(LookupError, ValueError):
        if entry.frames > 1 and group["Metadata"].shape[1] == entry.frames:
            stamps = clock("µs", moments=_Stamps(group["Metadata"]))
            return replace(entry, time=stamps or entry.time)
    return entry


class _Stamps:
    """Each is read when it is asked for, from the JSON that a frame has in a column of bytes."""

    def __init__(self, columns: Any) -> None:
        self._columns = columns

    def __getitem__(self, frame: int) -> int:
        metadata = json.loads(self._columns[:, frame].tobytes().rstrip(b"\0"))
        name = f"Detectors[{metadata['BinaryResult']['Detector']}].TimeStamp"
        return int(metadata["CustomProperties"][name]["value"])


@contextmanager
def open_tia(path: Path) -> Iterator[list[Entry]]:
    """A ser holds the pixels; only its emi says whether they are in real or reciprocal space."""
    files = source_files(path)
    series = [file for file in files if file.suffix.lower() == ".ser"]
    emi = next((file for file in files if file not in series), None)
    if not series:
        raise LisaError(f"its pixels are in {path.stem}_1.ser, which is missing; put it beside it")
    entries = []
    for ser in series:
        # The reader pairs files by a pattern, which brackets and capitals in their names defeat.
        with _reader("tia") as read, TemporaryDirectory() as folder:
            plain = _alias(ser, Path(folder, "image_1.ser"))
            signals = read(_alias(emi, Path(folder, "image.emi")) if emi else plain)
            entries += [_tia_entry(signal, ser.stem) for signal in signals]
    if emi is None:
        note = "Without its emi file, a ser file is taken to be an image in real space."
        entries = [replace(entry, notes=(note,)) for entry in entries]
    yield entries


def _tia_entry(signal: dict[str, Any], name: str) -> Entry:
    """Frames are stamped in whole seconds, which time a series only if they all differ."""
    stamps = np.ravel(signal["original_metadata"].get("ser_header_parameters", {}).get("Time", ()))
    entry = signal_entry(signal)
    is_timed = len(stamps) == entry.frames and (stamps[1:] > stamps[:-1]).all()
    return replace(entry, name=name, time=clock("s", moments=stamps) if is_timed else None)


def _alias(path: Path, alias: Path) -> str:
    try:
        alias.symlink_to(path.resolve())
    except OSError:  # Windows keeps links for administrators.
        shutil.copyfile(path, alias)
    return str(alias)
