"""Open formats: each file is written by its own library and must give its pixels back."""

import h5py
import imagecodecs
import numpy as np
import pytest
import scipy.io
import tifffile
import xarray as xr
import zarr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from lisa_stages import LisaError, read_image
from lisa_stages.common.calibration import Calibration, image_calibration
from lisa_stages.io.images import extent, frame_count
from lisa_stages.settings import Settings


def hdf5(path, array, **attrs):
    with h5py.File(path, "w") as file:
        file.create_dataset("entry/image", data=array).attrs.update(attrs)


def mat73(path, array):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["image"] = array.T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def labelled(array):
    return xr.DataArray(array, dims=("time", "y", "x")[-array.ndim :], name="image")


def tiff(**options):
    return lambda path, array: tifffile.imwrite(path, array, **options)


def page_by_page(path, frames):
    for frame in frames.reshape(-1, *frames.shape[-2:]):
        tifffile.imwrite(path, frame, append=True)


def pillow(path, array):
    first, *rest = map(Image.fromarray, array.reshape(-1, *array.shape[-2:]))
    first.save(path, **({"save_all": True, "append_images": rest} if rest else {}))


def frames_last(array):
    return np.moveaxis(array, 0, -1) if array.ndim == 3 else array


STACK_WRITERS = {
    "plain.tif": tiff(),
    "imagej.tif": tiff(imagej=True),
    "one_header.tif": tiff(imagej=True, truncate=True),
    "a.ome.tiff": tiff(ome=True),
    "frames_last.tif": lambda path, array: tifffile.imwrite(path, frames_last(array)),
    "big.tif": tiff(bigtiff=True, byteorder=">"),
    "lzw.tif": tiff(compression="lzw", predictor=True),
    "tiled.tif": tiff(compression="zstd", tile=(16, 16)),
    "appended.tif": page_by_page,
    "pillow.TIF": pillow,
    "a.png": pillow,
    "a.gif": pillow,
    "a.npy": np.save,
    "by_column.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "frames_last.npy": lambda path, array: np.save(path, frames_last(array).copy()),
    "a.npz": lambda path, array: np.savez_compressed(path, image=array),
    "a.mat": lambda path, array: scipy.io.savemat(path, {"in": {"obs": frames_last(array)}}),
    "v73.mat": lambda path, array: mat73(path, frames_last(array)),
    "a.h5": hdf5,
    "a.nc": lambda path, array: labelled(array).to_netcdf(path, engine="h5netcdf"),
    "classic.nc": lambda path, array: labelled(array.astype("i2")).to_netcdf(path, engine="scipy"),
    "x_first.nc": lambda path, array: labelled(array).T.to_netcdf(path, engine="h5netcdf"),
    "a.zarr": lambda path, array: labelled(array).to_zarr(path, consolidated=False),
    "v2.zarr": lambda path, array: zarr.save_array(path, array, zarr_format=2),
}
WRITERS = STACK_WRITERS | {
    "a.bmp": pillow,
    "a.txt": np.savetxt,
    "png_by_another_name.tif": lambda path, array: Image.fromarray(array).save(path, "PNG"),
    "tiff_without_a_suffix": tiff(),
}


@pytest.mark.parametrize("name", WRITERS)
def test_an_image_comes_back_as_it_was_written(tmp_path, pixels, name):
    folder = tmp_path / "it's [a] {b} $HOME 試料*"
    folder.mkdir()
    WRITERS[name](folder / name, pixels)
    image = read_image(folder / name)
    assert image.dims == ("y", "x")
    assert_array_equal(image, pixels)
    assert image_calibration(image) is None
    assert extent(folder / name, Settings()).shape == pixels.shape


@pytest.mark.parametrize("name", STACK_WRITERS)
def test_a_stack_gives_each_of_its_frames(tmp_path, stack, name):
    STACK_WRITERS[name](tmp_path / name, stack)
    assert frame_count(tmp_path / name, Settings()) == 5
    for frame in (0, 3):
        assert_array_equal(read_image(tmp_path / name, frame), stack[frame])


@pytest.mark.parametrize("name", [name for name in WRITERS if not name.endswith(".zarr")])
def test_a_file_cut_short_is_refused_in_one_line(tmp_path, pixels, name, capfd):
    path = tmp_path / name
    WRITERS[name](path, pixels)
    whole = path.read_bytes()
    for length in (0, 7, len(whole) // 3):
        path.write_bytes(whole[:length])
        with pytest.raises(LisaError, match=rf"\Acannot read {name}: .*\Z"):
            read_image(path)
    assert capfd.readouterr().err == ""


@pytest.mark.parametrize("name", ["plain.tif", "imagej.tif", "one_header.tif", "pillow.TIF"])
def test_a_stack_cut_short_does_not_pass_for_a_shorter_one(tmp_path, stack, name):
    path = tmp_path / name
    WRITERS[name](path, stack)
    path.write_bytes(path.read_bytes()[: stack.nbytes * 2 // 3])
    with pytest.raises(LisaError, match="cut short"):
        frame_count(path, Settings())


def test_a_jpeg_comes_back_to_within_its_loss(tmp_path, pixels):
    Image.fromarray(pixels).save(tmp_path / "a.JPG", quality=100, dpi=(300, 300))
    image = read_image(tmp_path / "a.JPG")
    assert_allclose(image, pixels, atol=2)
    assert image_calibration(image) is None


@pytest.mark.parametrize("dtype", ["?", "i1", ">i2", ">u4", "<u8", "f2", ">f4", ">f8"])
@pytest.mark.parametrize("name", ["a.npy", "plain.tif", "a.h5"])
def test_every_number_type_and_byte_order_is_kept(tmp_path, pixels, name, dtype):
    stored = (pixels // 2 - 20).astype(dtype)
    WRITERS[name](tmp_path / name, stored)
    image = read_image(tmp_path / name)
    assert_array_equal(image, stored)
    assert image.dtype == stored.dtype.newbyteorder("=")


@pytest.mark.parametrize("name", ["a.png", "a.tif"])
@pytest.mark.parametrize("mode", ["RGB", "RGBA", "LA", "P"])
def test_grey_saved_as_colour_is_the_same_grey(tmp_path, pixels, name, mode):
    picture = Image.fromarray(pixels).convert(mode)
    if mode == "P":
        order = np.random.default_rng(1).permutation(256).astype(np.uint8)
        picture = Image.fromarray(np.argsort(order).astype(np.uint8)[pixels])
        picture.putpalette(np.repeat(order, 3).tobytes())
    picture.save(tmp_path / name)
    image = read_image(tmp_path / name)
    assert_allclose(image / image.max(), pixels / pixels.max())
    assert image.notes == "[]"


def test_16_bit_colour_keeps_its_lower_bits(tmp_path, pixels):
    counts = 30_000 + pixels.astype(np.uint16)
    (tmp_path / "a.png").write_bytes(imagecodecs.png_encode(np.dstack([counts] * 3)))
    assert_array_equal(read_image(tmp_path / "a.png"), counts)


def test_false_colour_is_read_as_luminance_and_says_so(tmp_path, pixels):
    Image.fromarray(np.dstack([pixels, pixels, 255 - pixels])).save(tmp_path / "a.png")
    image = read_image(tmp_path / "a.png")
    assert_allclose(image, 0.9278 * pixels + 0.0722 * (255 - pixels), rtol=1e-5)
    assert "luminance" in image.notes


def test_transparent_pixels_have_no_value(tmp_path, pixels):
    Image.fromarray(np.dstack([pixels] * 3 + [(pixels > 9) * np.uint8(255)])).save(
        tmp_path / "a.png"
    )
    assert_array_equal(read_image(tmp_path / "a.png"), np.where(pixels > 9, pixels, np.nan))


def test_a_tiff_in_which_zero_is_white_is_read_as_it_is_shown(tmp_path, pixels):
    tifffile.imwrite(tmp_path / "a.tif", 255 - pixels, photometric="miniswhite")
    assert_array_equal(read_image(tmp_path / "a.tif"), pixels)


def test_three_frames_stored_as_colour_planes_are_a_stack(tmp_path, stack):
    frames = stack[:3]
    tifffile.imwrite(tmp_path / "a.tif", frames, photometric="rgb", planarconfig="separate")
    assert_array_equal(read_image(tmp_path / "a.tif", frame=2), frames[2])


def with_coordinates(array):
    x, y = np.arange(24) * 2e-11, 5 - np.arange(20) * 0.3
    return labelled(array).assign_coords(x=("x", x, {"units": "m"}), y=("y", y, {"units": "Å"}))


def ome_zarr(path, array):
    group = zarr.open_group(path)
    group["0"], group["1"] = array, array[2:, 2:]
    levels = [
        {"path": str(level), "coordinateTransformations": [{"type": "scale", "scale": scale}]}
        for level, scale in enumerate([[0.03, 0.02], [0.06, 0.04]])
    ]
    axes = [{"name": name, "unit": "nanometer"} for name in "yx"]
    group.attrs["ome"] = {"multiscales": [{"axes": axes, "datasets": levels}]}


CALIBRATED = {
    "imagej.tif": tiff(
        imagej=True, resolution=(5, 1 / 30), metadata={"unit": "\\u00C5", "yunit": "pm"}
    ),
    "a.ome.tif": tiff(
        metadata={"PhysicalSizeX": 2e-5, "PhysicalSizeY": 0.03, "PhysicalSizeYUnit": "nm"}
    ),
    "gatan.tif": tiff(
        extratags=[
            (65003, "s", 0, "nm"),
            (65004, "s", 0, "nm"),
            (65009, "d", 1, 0.02),
            (65010, "d", 1, 0.03),
        ]
    ),
    "fei.tif": tiff(
        extratags=[(34682, "s", 0, "[Scan]\r\nPixelWidth=2e-011\r\nPixelHeight=3e-011\r\n")]
    ),
    "per_cm.tif": tiff(resolution=(500_000_000, 333_333_333), resolutionunit="centimeter"),
    "a.nc": lambda path, array: with_coordinates(array).to_netcdf(path, engine="h5netcdf"),
    "scales.h5": lambda path, array: with_coordinates(array).to_netcdf(path, engine="h5netcdf"),
    "a.zarr": lambda path, array: with_coordinates(array).to_zarr(path, consolidated=False),
    "a.ome.zarr": ome_zarr,
    "attrs.h5": lambda path, array: hdf5(path, array, pixel_size=[30, 20], units="pm"),
    "a.npz": lambda path, array: np.savez(path, image=array, pixel_size_nm=[0.03, 0.02]),
    "a.mat": lambda path, array: scipy.io.savemat(
        path, {"im": array, "dx": 0.2, "dy": 0.3, "unit": "A"}
    ),
    "a.txt": lambda path, array: np.savetxt(path, array, header="Width: 0.48 nm\nHeight: 0.6 nm"),
}


@pytest.mark.parametrize("name", CALIBRATED)
def test_a_pixel_that_is_not_square_comes_through(tmp_path, pixels, name):
    CALIBRATED[name](tmp_path / name, pixels)
    image = read_image(tmp_path / name)
    found = image_calibration(image)
    assert (found.x, found.y, found.unit) == (pytest.approx(0.02), pytest.approx(0.03), "nm")
    assert_array_equal(image, pixels)


def test_a_zeiss_pixel_is_stated_for_a_width_of_1024(tmp_path, pixels):
    tag = (34118, "s", 0, "0\r\n0\r\n0\r\n3e-009\r\n")
    tifffile.imwrite(tmp_path / "a.tif", pixels, extratags=[tag])
    assert image_calibration(read_image(tmp_path / "a.tif")) == Calibration(128, 128, "nm")


@pytest.mark.parametrize(
    "options",
    [
        {"resolution": (72, 72), "resolutionunit": "inch"},
        {"resolution": (472.4, 472.4), "resolutionunit": "centimeter"},
        {"imagej": True, "resolution": (300, 300), "metadata": {"unit": "inch"}},
        {"imagej": True, "resolution": (1, 1), "metadata": {"unit": "pixel"}},
    ],
)
def test_a_printers_resolution_is_no_calibration(tmp_path, pixels, options):
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    assert read_image(tmp_path / "a.tif").x.units == "px"


def test_a_pixel_size_without_a_unit_is_mentioned_but_not_used(tmp_path, pixels):
    np.savez(tmp_path / "a.npz", image=pixels, pixel_size=0.22)
    image = read_image(tmp_path / "a.npz")
    assert image_calibration(image) is None
    assert "0.22 without a unit; set pixel_size" in image.notes
