"""What TIFF's dialects say of a pixel's size, and of the frames' times."""

import re
from collections.abc import Callable
from typing import Any
from xml.etree import ElementTree

from tifffile import RESUNIT

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.times import Clock, clock

# No printer or screen has pixels under 2 µm (12,700 dpi), so finer ones are the specimen's.
_FINEST_PRINT_NM = 2000
_RESOLUTION_NM = {RESUNIT.INCH: 2.54e7, RESUNIT.CENTIMETER: 1e7, 4: 1e6, 5: 1e3}
# DigitalMicrograph's private tags for the (step, unit) of x, of y and of the stack.
_GATAN_TAGS = ((65009, 65003), (65010, 65004), (65011, 65005))
_OLYMPUS_TAG, _TESCAN_TAG, _THERMO_TAG = 33560, 50431, 34683
# Zeiss states its pixel size for an image this wide.
_ZEISS_WIDTH = 1024
_OTHER_DIALECT = (LookupError, TypeError, ValueError, ArithmeticError, ElementTree.ParseError)

_Sizes = list[tuple[Any, Any]]


class Tags:
    """Those of one series. Each dialect raises, or gives nothing, for a file in another."""

    def __init__(self, tiff: Any, page: Any, number: int) -> None:
        self._tiff, self._page, self._number = tiff, page, number

    def steps(self) -> tuple[Step | None, Step | None]:
        """The first calibration found, from the most specific source to the most general."""
        makers = (self._gatan, self._fei, self._thermo, self._tescan, self._olympus, self._zeiss)
        for source in (self._ome, self._imagej, *makers, self._resolution):
            steps = [Step.from_file(*axis) for axis in _tried(source) or ()]
            if len(steps) == 2 and all(steps):
                return steps[0], steps[1]
        return None, None

    def frame_times(self, frames: int, is_timed: bool) -> Clock | None:
        """OME's times are those of its T axis, and say nothing of a stack along another."""
        return (
            _tried(lambda: self._ome_clock(frames) if is_timed else None)
            or _tried(self._imagej_clock)
            or _tried(lambda: clock(*self._values(_GATAN_TAGS[2])[::-1]))
        )

    def channel_labels(self) -> tuple[str, ...]:
        channels = _tried(lambda: self._ome_pixels().findall("{*}Channel")) or ()
        return tuple(channel.get("Name", "") for channel in channels)

    def _values(self, codes: tuple[int, ...]) -> tuple[Any, ...]:
        return tuple(self._page.tags[code].value for code in codes)

    def _ome_pixels(self) -> ElementTree.Element:
        images = ElementTree.fromstring(self._tiff.ome_metadata or "").findall(".//{*}Pixels")
        return images[self._number]

    def _ome(self) -> _Sizes:
        pixels = self._ome_pixels()
        return [
            (pixels.get(f"PhysicalSize{axis}"), pixels.get(f"PhysicalSize{axis}Unit", "µm"))
            for axis in "XY"
        ]

    def _ome_clock(self, frames: int) -> Clock | None:
        pixels = self._ome_pixels()
        planes = [plane for plane in pixels.findall("{*}Plane") if plane.get("DeltaT")]
        # A moment's first plane gives its time.
        moments = {int(it.get("TheT", 0)): float(it.attrib["DeltaT"]) for it in reversed(planes)}
        if moments.keys() == set(range(frames)):
            listed = [moments[frame] for frame in range(frames)]
            if found := clock(planes[0].get("DeltaTUnit", "s"), moments=listed):
                return found
        return clock(pixels.get("TimeIncrementUnit", "s"), pixels.get("TimeIncrement"))

    def _imagej(self) -> _Sizes:
        metadata = self._tiff.imagej_metadata or {}
        units = metadata["unit"], metadata.get("yunit", metadata["unit"])
        sizes = [(1 / per, unit) for per, unit in zip(self._page.resolution, units, strict=True)]
        # ImageJ turns a printer's resolution into centimetres.
        return [] if units[0] == "cm" else sizes

    def _imagej_clock(self) -> Clock | None:
        """Its `fps` is only how fast the movie is played."""
        metadata = self._tiff.imagej_metadata or {}
        return clock(metadata.get("tunit", "s"), metadata["finterval"])

    def _gatan(self) -> _Sizes:
        return [self._values(codes) for codes in _GATAN_TAGS[:2]]

    def _fei(self) -> _Sizes:
        scan = self._tiff.fei_metadata["Scan"]
        return [(scan[key], "m") for key in ("PixelWidth", "PixelHeight")]

    def _thermo(self) -> _Sizes:
        """Velox's and Phenom's XML."""
        root = ElementTree.fromstring(self._page.tags[_THERMO_TAG].value)
        sizes = root.findall("BinaryResult/PixelSize/*") or [
            size for name in ("pixelWidth", "pixelHeight") for size in root.findall(name)
        ]
        return [(size.text, size.get("unit")) for size in sizes]

    def _tescan(self) -> _Sizes:
        header = bytes(self._page.tags[_TESCAN_TAG].value)
        return [(re.findall(rb"PixelSize%c=([-+.\deE]+)" % at, header)[0], "m") for at in b"XY"]

    def _olympus(self) -> _Sizes:
        fields = self._page.tags[_OLYMPUS_TAG].value
        return [(fields[key], "m") for key in ("pixelsizex", "pixelsizey")]

    def _zeiss(self) -> _Sizes:
        return [(self._tiff.sem_metadata[""][3] * _ZEISS_WIDTH / self._page.imagewidth, "m")] * 2

    def _resolution(self) -> _Sizes:
        unit = self._page.resolutionunit
        sizes = [_RESOLUTION_NM[unit] / per_unit for per_unit in self._page.resolution]
        return [(it, "nm") for it in sizes if it < _FINEST_PRINT_NM or unit == RESUNIT.MICROMETER]


def _tried(read: Callable[[], Any]) -> Any:
    try:
        return read()
    except _OTHER_DIALECT:
        return None
