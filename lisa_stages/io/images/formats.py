"""Which reader opens a file. A reader's library is imported only when a file needs it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from lisa_stages.errors import LisaError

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

    def opener(self) -> Callable[[Path], AbstractContextManager[list["Entry"]]]:
        module, function = self.reader.split(".")
        return getattr(import_module(f"{__package__}.{module}"), function)


TEXT = Format("a text matrix", "matrices.open_text", ".txt .csv .tsv .dat .asc", stacks=False)
ZARR = Format("Zarr", "containers.open_zarr", ".zarr")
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
    Format("MATLAB", "arrays.open_mat", ".mat"),
    TEXT,
    Format("HDF5", "containers.open_hdf5", ".h5 .hdf5 .hdf .he5 .nxs"),
    Format("netCDF", "containers.open_netcdf", ".nc .nc4 .cdf"),
    ZARR,
    Format("DigitalMicrograph", "electron.open_dm", ".dm3 .dm4"),
    Format("EMD", "electron.open_emd", ".emd"),
    Format("TIA", "electron.open_tia", ".ser .emi"),
    Format("HyperSpy", "electron.open_hspy", ".hspy"),
    Format("MRC", "electron.open_mrc", ".mrc .mrcs"),
    Format("Nanonis", "probe.open_sxm", ".sxm", (b":NANONIS_VERSION:",), stacks=False),
    Format("Gwyddion", "probe.open_gwy", ".gwy", (b"GWYPGwy",), stacks=False),
]
BY_SUFFIX = {suffix: each for each in _FORMATS for suffix in each.suffixes.split()}


def is_zarr(folder: Path) -> bool:
    return any((folder / name).is_file() for name in ("zarr.json", ".zgroup", ".zarray"))


def format_of(path: Path) -> Format:
    """The format by the file's first bytes, since files get renamed, or else by its suffix."""
    if path.is_dir():
        if not is_zarr(path):
            raise LisaError("it is a folder; name one image in it, or give it to `lisa run`")
        return ZARR
    with path.open("rb") as file:
        start = file.read(32)
    if not start:
        raise LisaError("the file is empty; copy or export it again")
    if start.startswith(b"version https://git-lfs"):
        raise LisaError("it is a Git LFS pointer, not the image; run `git lfs pull`")
    found = next((each for each in _FORMATS if start.startswith(each.signatures)), None)
    found = found or BY_SUFFIX.get(path.suffix.lower())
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


def source_files(path: str | Path) -> list[Path]:
    """Every file that reading an image touches, the named one first."""
    path = Path(path)
    if path.is_dir():
        return [path, *sorted(each for each in path.rglob("*") if each.is_file() and is_zarr(path))]
    if path.suffix.lower() == ".emi" and path.exists():
        return [path, *tia_series(path)]
    if stem := tia_stem(path):
        emis = (path.with_name(stem + suffix) for suffix in (".emi", ".EMI"))
        return [path, *[emi for emi in emis if emi.is_file()][:1]]
    return [path]
