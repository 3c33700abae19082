import numpy as np
import pytest
import xarray as xr

from lisa_stages import LisaError
from lisa_stages.cleaning import as_image, clean
from lisa_stages.common.calibration import (
    Calibration,
    Step,
    parse_pixel_size,
    stored_calibration,
    unit_name,
)
from lisa_stages.settings import Settings

SPELLINGS = {
    "µm": ["µm", "μm", "um", "micron", "Microns", "micrometer", "[u_m]", "\\u00B5m", b"um"],
    "Å": ["\u00c5", "\u212b", "A", "angstrom", "Ångström", "Angstroem", "\\u00C5"],
    "nm": ["nm", "n_m", "[n_m]", "NM", " nanometres ", "nm/px"],
    "1/nm": ["1/nm", "1 / nm", "nm^-1", "nm-1", "nm⁻¹", "[n_m^-1]", "nm$^{-1}$", "/nm"],
    "1/Å": ["1/Å", "A^-1", "Å⁻¹"],
    None: ["", "[]", "px", "pixel", "inch", "eV", "a.u.", "s", "1/mrad", None],
}


@pytest.mark.parametrize("unit", SPELLINGS)
def test_a_unit_is_known_by_all_its_spellings(unit):
    assert {unit_name(spelling) for spelling in SPELLINGS[unit]} == {unit}


@pytest.mark.parametrize(
    ("size", "unit"), [(1, ""), (8, ""), (1, "m"), (0, "nm"), (np.nan, "nm"), (None, "nm")]
)
def test_a_placeholder_is_no_calibration(size, unit):
    assert Step.from_file(size, unit) is None


@pytest.mark.parametrize(
    ("text", "calibration"),
    [
        ("0.02 nm", Calibration(0.02, 0.02, "nm")),
        ("0,2Å", Calibration(0.02, 0.02, "nm")),
        ("2e-11 m", Calibration(0.02, 0.02, "nm")),
        ("0.02x0.03nm", Calibration(0.02, 0.03, "nm")),
        ("20 pm × 0.3 Å", Calibration(0.02, 0.03, "nm")),
        ("0.01 1/Å", Calibration(0.1, 0.1, "1/nm")),
        ("0.5 mrad", Calibration(0.5, 0.5, "mrad")),
    ],
)
def test_a_pixel_size_is_read_into_one_unit(text, calibration):
    assert parse_pixel_size(text) == calibration


@pytest.mark.parametrize(
    "text", ["0.02", "-1 nm", "0 nm", "2 px", "1 nm x 1 1/nm", "1x2x3 nm", "1,000 nm"]
)
def test_a_pixel_size_that_could_be_misread_is_refused(text):
    with pytest.raises(LisaError):
        parse_pixel_size(text)


def calibration_of(pixels, x, y, **settings):
    coords = {"x": ("x", x[0], {"units": x[1]}), "y": ("y", y[0], {"units": y[1]})}
    image = xr.DataArray(pixels, dims=("y", "x"), coords=coords)
    return stored_calibration(clean(as_image(image), Settings(**settings)))


def test_axes_in_different_units_give_the_true_geometry(pixels):
    found = calibration_of(pixels, (np.arange(24) * 0.2, "Å"), (9 - np.arange(20) * 30.0, "pm"))
    assert found.physical(3 + 2j) == pytest.approx(0.06 + 0.06j)
    assert not found.reciprocal


def test_the_setting_overrides_the_file(pixels):
    axes = (np.arange(24), "nm"), (np.arange(20), "nm")
    found = calibration_of(pixels, *axes, pixel_size="0.1 1/nm")
    assert found == Calibration(0.1, 0.1, "1/nm")
    assert found.reciprocal


@pytest.mark.parametrize(
    "y", [(np.arange(20), "1/nm"), (np.arange(20) ** 2, "nm"), (np.arange(20), "s")]
)
def test_axes_that_do_not_span_a_plane_give_no_calibration(pixels, y):
    assert calibration_of(pixels, (np.arange(24), "nm"), y) is None
