"""Sizes and times that instruments and programs put in common formats."""

import h5py
import numpy as np
import pytest
import tifffile
import xarray as xr
from PIL import Image

from lisa_stages import read_image
from lisa_stages.common.calibration import image_calibration
from lisa_stages.io.images import source_files


def size(image):
    found = image_calibration(image)
    return found and (pytest.approx(found.x, rel=1e-3), found.unit)


def sightx(eos, mode, value, unit):
    return (
        '<?xml version="1.0"?>\r\n<TemReporter>'
        "<ElectronGun><AccelerationVoltage>200000</AccelerationVoltage></ElectronGun>"
        f"<Eos><EosMode>{eos}</EosMode></Eos><ImageFormingSystem><ModeString>{mode}</ModeString>"
        f"<SelectorValue>{value}</SelectorValue><SelectorUnitString>{unit}</SelectorUnitString>"
        "</ImageFormingSystem></TemReporter>\0\0\x01"
    )


def tem_center(kind):
    return (
        '<TemReporter2 xmlns="report"><MeasurementReporter xmlns:a="part">'
        "<a:MeasureLengthPerPixelReporter><a:LengthPerPixel>0.02</a:LengthPerPixel>"
        f"</a:MeasureLengthPerPixelReporter><a:MeasurementUnitType>UnitType_{kind}"
        "</a:MeasurementUnitType></MeasurementReporter></TemReporter2>"
    )


@pytest.mark.parametrize(
    ("report", "expected"),
    [
        (sightx("eosTEM", "MAG", 500_000, "X"), (0.02, "nm")),
        # Electrons of 200 keV have a wavelength of 2.508 pm.
        (sightx("eosTEM", "DIFF", 40, "cm"), (1e4 / 4e8 / 2.508e-3, "1/nm")),
        (sightx("eosASID", "MAG", 500_000, "X"), None),
        (tem_center("Scanning"), (0.02, "nm")),
        (tem_center("Diffraction"), None),
    ],
    ids=["image", "diffraction", "ronchigram", "stated", "stated without a unit"],
)
def test_a_jeol_tiff_gives_its_size_or_says_that_it_has_none(tmp_path, pixels, report, expected):
    camera = {"resolution": (2540, 2540), "metadata": None}  # pixels of 10 µm
    tifffile.imwrite(tmp_path / "a.tif", pixels, description=report.encode(), **camera)
    image = read_image(tmp_path / "a.tif")
    assert size(image) == expected and "JEOL" in image.attrs["notes"]


@pytest.mark.parametrize(
    ("code", "kind", "text"),
    [
        (50431, 7, b"\x10\0[MAIN]\r\nPixelSizeX=20.0e-12\r\nPixelSizeY=20.0e-12\r\n"),
        (
            34683,
            2,
            b'<Metadata><BinaryResult><PixelSize><X unit="m">2E-11</X><Y unit="m">2E-11</Y>'
            b"</PixelSize></BinaryResult></Metadata>",
        ),
        (
            34683,
            2,
            b'<FeiImage><pixelWidth unit="nm">0.02</pixelWidth>'
            b'<pixelHeight unit="nm">0.02</pixelHeight></FeiImage>',
        ),
    ],
    ids=["Tescan", "Velox", "Phenom"],
)
def test_a_makers_private_tag_gives_the_size(tmp_path, pixels, code, kind, text):
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[(code, kind, len(text), text)])
    assert size(read_image(tmp_path / "a.tif")) == (0.02, "nm")


@pytest.mark.parametrize("name", ["a.tif", "a.bmp"])
@pytest.mark.parametrize(
    ("text", "encoding", "expected"),
    [
        ("$CM_FORMAT \n$$SM_MICRON_BAR 50\n$$SM_MICRON_MARKER 0.001µm", "latin-1", (0.02, "nm")),
        ("[SemImageFile]\nDataSize=24x20\nPixelSize=0.02\n", "utf-16", (0.02, "nm")),
        ("[SemImageFile]\nDataSize=48x40\nPixelSize=0.02\n", "utf-8", None),
    ],
    ids=["JEOL", "Hitachi", "resized"],
)
def test_the_text_file_beside_a_picture_gives_its_size(
    tmp_path, pixels, name, text, encoding, expected
):
    Image.fromarray(pixels).save(tmp_path / name)
    (tmp_path / "a.txt").write_text(text, encoding)
    image = read_image(tmp_path / name)
    assert size(image) == expected and "a.txt" in image.attrs["notes"]
    assert source_files(tmp_path / name) == [tmp_path / name, tmp_path / "a.txt"]


def test_a_colour_rendering_gives_way_to_the_values_beside_it(tmp_path, pixels):
    with tifffile.TiffWriter(tmp_path / "a.tif") as tiff:
        tiff.write(np.dstack([pixels] * 3), metadata=None)
        tiff.write(pixels * np.uint16(9), metadata=None)
    assert (read_image(tmp_path / "a.tif") == pixels * np.uint16(9)).all()


UNEVEN = [10, 10.5, 11, 13, 14]


def tiff(**options):
    return lambda path, stack: tifffile.imwrite(path, stack, **options)


def netcdf(path, stack):
    time = np.datetime64("2024-01-01") + (np.array(UNEVEN) * 1000).astype("timedelta64[ms]")
    xr.DataArray(stack, {"time": time}, ("time", "y", "x"), "movie").to_netcdf(
        path, engine="h5netcdf"
    )


def nexus(path, stack):
    with h5py.File(path, "w") as file:
        file["movie"], file["elapsed"] = np.moveaxis(stack, 0, -1), np.array(UNEVEN) / 60
        file.attrs.update(signal="movie", axes=[".", ".", "elapsed"])
        file["elapsed"].attrs["units"] = "min"


@pytest.mark.parametrize(
    ("name", "write", "expected"),
    [
        ("a.tif", tiff(imagej=True, metadata={"axes": "TYX", "finterval": 0.5}), 1.5),
        ("a.tif", tiff(imagej=True, metadata={"axes": "ZYX", "finterval": 2, "tunit": "ms"}), 6e-3),
        ("a.tif", tiff(imagej=True, metadata={"axes": "TYX", "fps": 7}), None),
        ("a.ome.tif", tiff(metadata={"axes": "TYX", "TimeIncrement": 0.5}), 1.5),
        ("a.ome.tif", tiff(metadata={"axes": "ZYX", "TimeIncrement": 0.5}), None),
        ("a.ome.tif", tiff(metadata={"axes": "TYX", "Plane": {"DeltaT": UNEVEN}}), 3),
        ("a.nc", netcdf, 3),
        ("a.nxs", nexus, 3),
    ],
)
def test_a_frame_has_its_time_from_the_first(tmp_path, stack, name, write, expected):
    write(tmp_path / name, stack)
    assert read_image(tmp_path / name, frame=3).attrs.get("time_s") == pytest.approx(expected)
    assert "time_s" not in read_image(tmp_path / name, sum_frames=True).attrs
