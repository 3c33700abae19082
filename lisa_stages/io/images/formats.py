"""Which reader opens a file. A reader's library is imported only when a file needs it."""

import re
from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import import_module
from itertools import count, takewhile
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lisa_stages.errors import LisaError
from lisa_stages.io.images.electron.side_notes import side_note

if TYPE_CHECKING:
    from lisa_stages.io.images.entry import Entry


class Format(NamedTuple):
    name: str
    # The module and the function that open it.
    reader: str
    suffixes: str
    # How such a file starts, where no other format starts so.
    signatures: tuple[bytes, ...] = ()
    stacks: bool = True
    # What must follow soon after, where a text matrix could start so too.
    mark: bytes = b""
    # Whether its reader loads all of a stack to give one frame.
    whole: bool = False

    def opener(self) -> Callable[[Path], AbstractContextManager[list["Entry"]]]:
        module, function = self.reader.rsplit(".", 1)
        return getattr(import_module(f"{__package__}.{module}"), function)


def _probe(name: str, reader: str, suffixes: str, *signatures: bytes) -> Format:
    return Format(name, f"probes.{reader}", suffixes, signatures, stacks=False)


TEXT = Format("a text matrix", "matrices.open_text", ".txt .csv .tsv .dat .asc", stacks=False)
ZARR = Format("Zarr", "containers.zarr.open_zarr", ".zarr")
_HDF5 = Format("HDF5", "containers.hdf5.open_hdf5", ".h5 .hdf5 .hdf .he5 .nxs .nc .nc4 .cdf")
# These two end in a channel's name, so folders are searched for them by their content.
_WSXM = _probe("WSxM", "wsxm.open_wsxm", "", b"WSxM file copyright")._replace(
    mark=b"SxM Image file"
)
_MATRIX = _probe("Omicron Matrix", "matrix.open_matrix", "", b"ONTMATRX0101")
_FORMATS = [
    Format(
        "TIFF", "tiff.open_tiff", ".tif .tiff .btf .tf8", (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
    ),
    Format("PNG", "pictures.open_picture", ".png", (b"\x89PNG",)),
    Format("JPEG", "pictures.open_picture", ".jpg .jpeg", (b"\xff\xd8\xff",), stacks=False),
    Format("BMP", "pictures.open_picture", ".bmp", stacks=False),
    Format("GIF", "pictures.open_picture", ".gif", (b"GIF87a", b"GIF89a")),
    Format("npy", "arrays.open_npy", ".npy", (b"\x93NUMPY",)),
    Format("npz", "arrays.open_npz", ".npz"),
    Format("MATLAB", "matlab.open_mat", ".mat", whole=True),
    TEXT,
    _HDF5,
    Format("classic netCDF", "containers.netcdf.open_netcdf", "", (b"CDF\x01", b"CDF\x02")),
    ZARR,
    Format("DigitalMicrograph", "electron.rosetta.open_dm", ".dm3 .dm4"),
    Format("EMD", "electron.rosetta.open_emd", ".emd"),
    Format("TIA", "electron.rosetta.open_tia", ".ser .emi", whole=True),
    Format("HyperSpy", "electron.rosetta.open_hspy", ".hspy"),
    Format("MRC", "electron.mrc.open_mrc", ".mrc .mrcs"),
    _probe("Nanonis", "nanonis.open_sxm", ".sxm", b":NANONIS_VERSION:"),
    _probe("Gwyddion", "gwyddion.open_gwy", ".gwy", b"GWYPGwy"),
    _probe("RHK", "rhk.open_sm4", ".sm4", b"8\0" + "STiMage 005".encode("utf-16-le")),
    _probe(
        "Createc", "createc.open_dat", "", b"[Paramco32]", b"[Paramet32]", b"[Parameter]"
    )._replace(mark=b"Num.X"),
    _probe("ISO 28600", "iso28600.open_iso", "", b"ISO/TC 201 SPM"),
    _probe("Bruker", "bruker.open_spm", ".spm", b"\\*File list", b"\\*EC File", b"\\*Force file"),
    _probe("Nanosurf", "nanosurf.open_nid", ".nid", b"[DataSet]\r\n")._replace(mark=b"GroupCount"),
    _WSXM,
    _MATRIX,
    Format("Igor", "probes.igor.open_ibw", ".ibw", whole=True),
    Format("JPK", "tiff.open_tiff", ".jpk .jpk-qi-image", stacks=False),
]
# Sound files that no reader here opens, by how they start: what each is, and the remedy.
_CONVERT = "open it in Gwyddion and save it as gwy"
_UNREAD = {
    rb"\x0e\x03\x13\x01": "HDF4, an older format than HDF5; convert it with h4toh5",
    rb"CDF\x05": "netCDF's 64-bit data variant; convert it with `nccopy -k nc4`",
    rb"\xcd\xf3\x00\x01|\xcd\xf2\x60\x02": "NASA's CDF, not netCDF; save it as netCDF or HDF5",
    rb"# Created by Octave|Octave-1-": "in Octave's own format; save it with `save -v7`",
    rb"GWYO": f"in the older format of Gwyddion 1; {_CONVERT}",
    rb"STiMage 3|..S\0T\0i\0M\0a\0g\0e\0 \0000\0000\0004": f"RHK's older SM2 or SM3; {_CONVERT}",
    rb"\?\*File list": f"NanoScope's older variant with its pixels as text; {_CONVERT}",
    rb"WSxM file copyright[^\n]*\n(Movie|General Spectroscopy|[\w ]*curve)": (
        "a movie or spectra of WSxM; save one image from it"
    ),
    rb"\x1f\x8b\x08": "compressed with gzip; unpack it",
}
_SIGNATURE_BYTES = 1024
_HDF5_SIGNATURE = b"\x89HDF\r\n"
BY_SUFFIX = {suffix: each for each in _FORMATS for suffix in each.suffixes.split()}
# Those that a microscope may describe in a text file beside them.
PICTURES = (".tif", ".tiff", ".bmp", ".jpg", ".jpeg", ".png")


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def first_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_SIGNATURE_BYTES)


def by_signature(start: bytes) -> Format | None:
    fitting = (it for it in _FORMATS if start.startswith(it.signatures) and it.mark in start)
    return next(fitting, None)


def is_channel_file(path: Path) -> bool:
    """Whether it is a scan whose suffix names a channel, and not spectra or parameters."""
    suffix = path.suffix.lower()
    if suffix.endswith("_mtrx"):
        return "(" not in suffix
    return path.is_file() and by_signature(first_bytes(path)) is _WSXM


def format_of(path: Path) -> Format:
    """The format by the file's first bytes, since files get renamed, or else by its suffix."""
    if path.is_dir():
        if not is_zarr(path):
            raise LisaError("it is a folder; name one image in it, or give it to `lisa run`")
        return ZARR
    start = first_bytes(path)
    if not start:
        raise LisaError("the file is empty; copy or export it again")
    if start.startswith(b"version https://git-lfs"):
        raise LisaError("it is a Git LFS pointer, not the image; run `git lfs pull`")
    for signature, what in _UNREAD.items():
        if re.match(signature, start, re.DOTALL):
            raise LisaError(f"it is {what}")
    found = by_signature(start) or BY_SUFFIX.get(path.suffix.lower())
    # These two are HDF5 with a layout of their own.
    if start.startswith(_HDF5_SIGNATURE) and path.suffix.lower() not in (".emd", ".hspy"):
        return _HDF5
    if not found:
        raise LisaError(f"its format is not known; save it as one of {' '.join(BY_SUFFIX)}")
    return found


def tia_series(emi: Path) -> list[Path]:
    """The NAME_1.ser, NAME_2.ser, ... that hold the pixels of NAME.emi."""
    return sorted(path for path in emi.parent.iterdir() if tia_stem(path) == emi.stem)


def tia_stem(path: Path) -> str | None:
    """NAME, if the file is NAME_1.ser or the like."""
    stem, _, number = path.stem.rpartition("_")
    return stem if path.suffix.lower() == ".ser" and number.isdecimal() else None


def matrix_logs(scan: Path) -> list[Path]:
    """The NAME_0001.mtrx, NAME_0002.mtrx, ... that hold the parameters of NAME--1_1.Z_mtrx."""
    logs = (scan.with_name(f"{scan.name.rpartition('--')[0]}_{n:04}.mtrx") for n in count(1))
    return list(takewhile(Path.is_file, logs))


def source_files(path: str | Path) -> list[Path]:
    """Every file that reading an image touches, the named one first."""
    path = Path(path)
    if path.is_dir():
        return [path, *sorted(each for each in path.rglob("*") if each.is_file() and is_zarr(path))]
    if path.suffix.lower() == ".emi" and path.exists():
        return [path, *tia_series(path)]
    if BY_SUFFIX.get(path.suffix.lower()) is _HDF5:
        from lisa_stages.io.images.containers.hdf5 import linked_files

        return [path, *linked_files(path)]
    if stem := tia_stem(path):
        emis = (path.with_name(stem + suffix) for suffix in (".emi", ".EMI"))
        return [path, *[emi for emi in emis if emi.is_file()][:1]]
    if path.suffix.endswith("_mtrx"):
        return [path, *matrix_logs(path)]
    if path.suffix.lower() in PICTURES and (note := side_note(path)):
        return [path, note]
    return [path]
