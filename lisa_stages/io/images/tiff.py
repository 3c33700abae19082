"""TIFF in its many dialects, through tifffile."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, RESUNIT, TiffFile

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import Axis, Entry, array_entries
from lisa_stages.io.images.orientation import ORIENTATION_TAG, upright
from lisa_stages.io.images.probes.jpk import is_jpk, jpk_entries

_AXIS_NAMES = {"Y": "y", "X": "x", "S": "samples", "E": "wavelength"}
# No printer or screen has pixels under 2 µm (12,700 dpi), so finer ones are the specimen's.
_FINEST_PRINT_NM = 2000
_RESOLUTION_NM = {RESUNIT.INCH: 2.54e7, RESUNIT.CENTIMETER: 1e7, 4: 1e6, 5: 1e3}
# DigitalMicrograph's private tags for the (step, unit) of x and of y.
_GATAN_TAGS = ((65009, 65003), (65010, 65004))
# Zeiss states its pixel size for an image this wide.
_ZEISS_WIDTH = 1024


@contextmanager
def open_tiff(path: Path) -> Iterator[list[Entry]]:
    with path.open("rb") as file, TiffFile(file) as tiff:
        _refuse_truncated(tiff)
        if is_jpk(tiff):
            yield jpk_entries(tiff)
            return
        all_series: list[Any] = tiff.series
        if len(all_series) > 1 and _is_written_page_by_page(tiff):
            yield _entries(tiff, _Pages(list(tiff.pages), "I" + all_series[0].axes), "", 0)
        else:
            yield [
                entry
                for number, series in enumerate(all_series)
                for entry in _entries(tiff, _Pages.of(series), series.name, number)
            ]


class _Pages:
    """A series as an array that decodes only the page asked for."""

    def __init__(self, pages: Any, axes: str, shape: tuple[int, ...] = ()) -> None:
        self.pages, self.axes = pages, axes
        self.first = pages[0].keyframe
        self.shape = shape or (len(pages), *self.first.shape)
        self.dtype = self.first.dtype

    @classmethod
    def of(cls, series: Any) -> "_Pages":
        return cls(series, series.axes, series.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        # The leading axes count pages; the rest lie within one.
        inner = next(
            axis for axis in range(len(index)) if np.prod(self.shape[axis:]) == self.first.size
        )
        if slice(None) in index[:inner]:
            return self.pages.asarray()[index]
        number = int(np.ravel_multi_index(index[:inner], self.shape[:inner])) if inner else 0
        return self._page(number).reshape(self.shape[inner:])[index[inner:]]

    def _page(self, number: int) -> np.ndarray:
        if getattr(self.pages, "is_truncated", False):
            # ImageJ describes only the first page of a large stack; the others follow it.
            file = self.first.parent
            file.filehandle.seek(self.pages.dataoffset + number * self.first.nbytes)
            return file.filehandle.read_array(file.byteorder + self.dtype.char, self.first.size)
        return self.pages[number].asarray()


def _is_written_page_by_page(tiff: TiffFile) -> bool:
    """Frames appended one at a time come back as one nameless series each."""
    kinds = {(series.shape, series.dtype, series.name, len(series)) for series in tiff.series}
    return len(kinds) == 1 and kinds.pop()[2:] == ("", 1)


def _refuse_truncated(tiff: TiffFile) -> None:
    """tifffile passes over the pages that are missing, which would drop frames unnoticed."""
    if not tiff.series:
        raise ValueError("no image in it")
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    series = tiff.series[0]
    file, layout = tiff.filehandle, tiff.tiff
    file.seek(tiff.pages.next_page_offset or 0)
    dangling = int.from_bytes(
        file.read(layout.offsetsize), "big" if tiff.byteorder == ">" else "little"
    )
    if dangling >= file.size or series.size < promised * series.keyframe.size:
        raise ValueError("some of its frames are missing")


def _entries(tiff: TiffFile, pages: _Pages, name: str, number: int) -> list[Entry]:
    page = pages.first
    names = [_AXIS_NAMES.get(letter, letter) for letter in pages.axes]
    has_alpha = bool({EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA} & set(page.extrasamples))
    if page.photometric == PHOTOMETRIC.MINISBLACK and not has_alpha:
        names = ["plane" if each == "samples" else each for each in names]
    x, y = _steps(tiff, page, number)
    axes = [Axis(each, *({"x": x, "y": y}.get(each) or ())) for each in names]
    if tiff.is_shaped and pages.axes in ("QYX", "SYX"):
        # A bare array, whose axes tifffile only guessed: it takes 3 or 4 frames for colour planes.
        axes = [axis._replace(name="") for axis in axes]
    if "C" in names:
        axes[names.index("C")] = Axis("channel", labels=_channel_labels(tiff, number))
    return [
        upright(
            _as_displayed(replace(each, derived=page.is_reduced), page, tiff),
            page.tags.valueof(ORIENTATION_TAG),
        )
        for each in array_entries(name, pages, axes)
    ]


def _channel_labels(tiff: TiffFile, number: int) -> tuple[str, ...]:
    with suppress(LookupError, ElementTree.ParseError):
        channels = _ome_pixels(tiff, number).findall("{*}Channel")
        return tuple(channel.get("Name", "") for channel in channels)
    return ()


def _as_displayed(entry: Entry, page: Any, tiff: TiffFile) -> Entry:
    """Undo the encodings in which a larger number is not a brighter pixel."""
    stored = entry.read
    if page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej:
        # ImageJ's palette is only a look-up table over the measured values.
        return replace(entry, read=lambda frame: page.colormap.T[stored(frame).astype(np.uint16)])
    if page.photometric == PHOTOMETRIC.MINISWHITE and tiff.is_imagej:
        return entry.noting(
            "ImageJ shows it through an inverting look-up table, which was ignored."
        )
    # tifffile itself labels every Boolean array so, without inverting it.
    if page.photometric == PHOTOMETRIC.MINISWHITE and not (tiff.is_shaped and page.dtype == bool):
        invert = np.negative if page.dtype.kind == "f" else np.invert
        shown = replace(entry, read=lambda frame: invert(stored(frame)))
        return shown.noting("The file says that zero is white, so its values were inverted.")
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return replace(entry, read=lambda frame: _from_ink(stored(frame)))
    return entry


def _from_ink(cmyk: np.ndarray) -> np.ndarray:
    light = np.invert(cmyk).astype(np.float32)
    return light[..., :3] * light[..., 3:4]


def _steps(tiff: TiffFile, page: Any, number: int) -> tuple[Step | None, Step | None]:
    """The first calibration found, from the most specific source to the most general."""
    for source in (_ome, _imagej, _gatan, _scanning_microscope, _resolution):
        try:
            x, y = (Step.from_file(*axis) for axis in source(tiff, page, number))
        except (LookupError, TypeError, ValueError, ArithmeticError, ElementTree.ParseError):
            continue  # Not this dialect.
        if x and y:
            return x, y
    return None, None


_Sizes = list[tuple[Any, Any]]


def _ome_pixels(tiff: TiffFile, number: int) -> ElementTree.Element:
    return ElementTree.fromstring(tiff.ome_metadata or "").findall(".//{*}Pixels")[number]


def _ome(tiff: TiffFile, page: Any, number: int) -> _Sizes:
    pixels = _ome_pixels(tiff, number)
    return [
        (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
        for axis in "XY"
    ]


def _imagej(tiff: TiffFile, page: Any, number: int) -> _Sizes:
    metadata = tiff.imagej_metadata or {}
    units = metadata["unit"], metadata.get("yunit", metadata["unit"])
    sizes = [(1 / per_unit, unit) for per_unit, unit in zip(page.resolution, units, strict=True)]
    # ImageJ turns a printer's resolution into centimetres.
    return [] if units[0] == "cm" else sizes


def _gatan(tiff: TiffFile, page: Any, number: int) -> _Sizes:
    return [(page.tags[size].value, page.tags[unit].value) for size, unit in _GATAN_TAGS]


def _scanning_microscope(tiff: Any, page: Any, number: int) -> _Sizes:
    if tiff.is_fei:
        return [(tiff.fei_metadata["Scan"][key], "m") for key in ("PixelWidth", "PixelHeight")]
    if tiff.is_sis:
        return [(tiff.sis_metadata[key], "m") for key in ("pixelsizex", "pixelsizey")]
    return [(tiff.sem_metadata[""][3] * _ZEISS_WIDTH / page.imagewidth, "m")] * 2


def _resolution(tiff: TiffFile, page: Any, number: int) -> _Sizes:
    sizes = [_RESOLUTION_NM[page.resolutionunit] / per_unit for per_unit in page.resolution]
    stated_in_micrometres = page.resolutionunit == RESUNIT.MICROMETER
    return [(size, "nm") for size in sizes if size < _FINEST_PRINT_NM or stated_in_micrometres]
