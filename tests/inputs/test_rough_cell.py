import pytest

from lisa_stages import LisaError
from lisa_stages.common.calibration import Calibration
from lisa_stages.io.sheets import read_sheet
from lisa_stages.settings import Settings, parse_settings
from lisa_stages.settings.rough_cell import cell_in_pixels

FINE = Calibration(0.02, 0.02, "nm")


@pytest.mark.parametrize(
    ("typed", "calibration", "sides"),
    [
        ("14 px", None, (14, None)),
        ("14px", FINE, (14, None)),
        ("14 x 14 Pixels", None, (14, 14)),
        ("54 × 27,5 px", None, (27.5, 54)),
        ("27.5 PX X 54 PX", None, (27.5, 54)),
        ("27.5*54 px", None, (27.5, 54)),
        ("14 px, 120 deg", None, (14, 14)),
        ("10 x 14.1421356 px, 45°", None, (10, 10)),
        ("0.39 nm", FINE, (19.5, None)),
        ("3.9 Å x 552 pm", FINE, (19.5, 27.6)),
        ("0.4 nm", Calibration(0.01, 0.04, "nm"), (20, None)),
        ("2.5 1/nm", Calibration(0.1, 0.1, "1/nm"), (25, None)),
    ],
)
def test_a_cell_is_read_as_typed_and_brought_to_pixels(typed, calibration, sides):
    text = parse_settings({"cell": typed}).cell
    assert cell_in_pixels(text, calibration) == pytest.approx(sides)


@pytest.mark.parametrize(
    "typed",
    [14, "14", "big", "-3 px", "0 px", "0.39 px", "1 x 2 x 3 nm", "14 px x 2 nm", "9 px, 0 deg"],
)
def test_a_bad_cell_is_refused_with_the_remedy(typed):
    with pytest.raises(LisaError, match=r"setting 'cell' cannot be .*unit"):
        parse_settings({"cell": typed})


@pytest.mark.parametrize(
    ("calibration", "message"),
    [
        (None, "no calibration; give the cell in px, or set pixel_size"),
        (Calibration(0.1, 0.1, "1/nm"), "calibrated in 1/nm"),
        (Calibration(20, 20, "nm"), "no image can show"),
    ],
)
def test_a_cell_in_nm_needs_a_calibration_that_suits_it(calibration, message):
    with pytest.raises(LisaError, match=message):
        cell_in_pixels("0.39 nm", calibration)


def test_a_sheet_gives_each_image_its_cell(tmp_path):
    (tmp_path / "sheet.csv").write_text("path,Cell\na.tif,27.5 x 54 px\nb.tif,\n")
    rows = read_sheet(tmp_path / "sheet.csv", Settings(cell="0.39 nm"))
    assert [row.settings.cell for row in rows] == ["27.5 x 54 px", "0.39 nm"]
