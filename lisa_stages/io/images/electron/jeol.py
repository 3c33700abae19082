"""JEOL's TIFF, whose description is XML and whose resolution is the camera's."""

from dataclasses import replace
from math import sqrt
from typing import Any
from xml.etree import ElementTree

from lisa_stages.common.calibration import Step
from lisa_stages.io.images.entry import Entry

_MILLIMETRES = {"mm": 1, "cm": 10, "m": 1000}
# By TIFF's number for the unit of resolution.
_RESOLUTION_NM = {2: 2.54e7, 3: 1e7}
# In eV·nm and eV.
_HC, _ELECTRON_MASS = 1239.84198, 510_998.95
_NOMINAL = (
    "The pixel size follows from JEOL's nominal magnification or camera length, which can be some "
    "per cent off; set pixel_size to use a measured one."
)
_NO_SIZE = "JEOL's tags give no pixel size that holds in this mode; set pixel_size."


def with_jeol_size(entry: Entry, page: Any) -> Entry:
    text = page.description
    if entry.x or entry.refusal or "<TemReporter" not in text[:100]:
        return entry
    try:
        # The XML may be padded with bytes that no XML holds.
        report = ElementTree.fromstring(text[: text.rindex(">") + 1].replace("\0", ""))
        sizes, unit = (_stated if report.tag.endswith("2") else _from_optics)(report, page)
    except (LookupError, ValueError, ArithmeticError, ElementTree.ParseError):
        sizes, unit = [0, 0], ""
    x, y = (Step.from_file(size, unit) for size in sizes)
    return replace(entry, x=x, y=y).noting(_NOMINAL) if x and y else entry.noting(_NO_SIZE)


def _stated(report: ElementTree.Element, page: Any) -> tuple[list[float], str]:
    """The newer report has a length, whose unit is known only for images."""
    kind, size = (
        report.findtext(f"{{*}}MeasurementReporter//{{*}}{name}", "")
        for name in ("MeasurementUnitType", "LengthPerPixel")
    )
    return [float(size)] * 2, "nm" if kind in ("UnitType_Length", "UnitType_Scanning") else ""


def _from_optics(report: ElementTree.Element, page: Any) -> tuple[list[float], str]:
    def field(name: str) -> str:
        return report.findtext(name, "")

    if field("Eos/EosMode") != "eosTEM":  # in a scan, the camera looks at the probe
        raise LookupError
    pitches = [_RESOLUTION_NM[page.resolutionunit] / per_unit for per_unit in page.resolution]
    setting = float(field("ImageFormingSystem/SelectorValue"))
    if (unit := field("ImageFormingSystem/SelectorUnitString")) not in _MILLIMETRES:
        is_image = "MAG" in field("ImageFormingSystem/ModeString").upper()
        return [pitch / setting for pitch in pitches], "nm" if is_image else ""
    volts = float(field("ElectronGun/AccelerationVoltage"))
    wavelength = _HC / sqrt(volts * (volts + 2 * _ELECTRON_MASS))
    camera_length = setting * _MILLIMETRES[unit] * 1e6
    return [pitch / camera_length / wavelength for pitch in pitches], "1/nm"
