"""What a format can say besides its pixels: their order, scale, gaps and channels."""

import fcntl
import struct
import subprocess
import sys

import h5py
import mrcfile
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps
from rsciio import hspy
from scipy.io import savemat

from lisa_stages import LisaError, read_image
from lisa_stages.common.calibration import image_calibration
from lisa_stages.io.images import source_files
from lisa_stages.io.samples import list_samples
from lisa_stages.settings import RunSettings

X, Y = 0.02 * np.arange(24), 0.03 * np.arange(20)


def assert_calibrated(image, pixels):
    assert_array_equal(image, pixels)
    found = image_calibration(image)
    assert (found.x, found.y, found.unit) == (pytest.approx(0.02), pytest.approx(0.03), "nm")


def measured(group, name, values, unit="nm"):
    group[name] = values
    group[name].attrs["units"] = unit
    return group[name]


def nexus(group, axes=("v", "u"), edges=0):
    group.attrs.update(NX_class="NXdata", signal="image", axes=axes)
    group["errors"] = np.ones((20, 24))
    measured(group, "u", 0.02 * np.arange(24 + edges))
    measured(group, "v", Y * 10, b"angstrom")


def scales(group):
    for dim, name, values in zip(group["image"].dims, "vu", (Y, X), strict=True):
        scale = measured(group.file, name, values, np.array([b"nm"]))
        scale.make_scale()
        dim.attach_scale(scale)


STATEMENTS = {
    "NeXus": nexus,
    "NeXus with edges": lambda group: nexus(group, edges=1),
    "older NeXus": lambda group: nexus(group, "v:u"),
    "dimension scales": scales,
    "x and y beside it": lambda group: [measured(group, "x", X), measured(group, "y", Y)],
    "EMD": lambda group: [measured(group, "dim1", Y, "[n_m]"), measured(group, "dim2", X, "[n_m]")],
    "an array with units": lambda group: measured(group, "pixel_size", [30, 20], "pm"),
    "one for each axis": lambda group: [
        measured(group, "x_pixel_size", 2e-11, "m"),
        measured(group, "y_pixel_size", 3e-11, "m"),
    ],
    "text": lambda group: group.attrs.update({"Pixel Size": "0.02 x 0.03 nm"}),
    "a group above": lambda group: group.parent.attrs.update(nm_per_px=[0.03, 0.02]),
    "metadata": lambda group: group.create_group("/metadata").attrs.update(
        PixelWidth_nm=0.02, PixelHeight_nm=0.03
    ),
}


@pytest.mark.parametrize("way", STATEMENTS)
def test_hdf5_states_its_pixel_size_in_many_ways(tmp_path, pixels, way):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["entry/data/image"] = pixels
        STATEMENTS[way](file["entry/data"])
    assert_calibrated(read_image(tmp_path / "a.h5"), pixels)


def test_a_detectors_pixel_is_not_the_specimens(tmp_path, pixels):
    with h5py.File(tmp_path / "a.nxs", "w") as file:
        file["detector/data"] = pixels
        file["detector"].attrs["NX_class"] = "NXdetector"
        measured(file["detector"], "x_pixel_size", 75e-6, "m")
    assert image_calibration(read_image(tmp_path / "a.nxs")) is None


SAVERS = {
    "4.nc": lambda data, path: data.to_netcdf(path, engine="h5netcdf"),
    "3.nc": lambda data, path: data.to_netcdf(path, engine="scipy"),
    "2.zarr": lambda data, path: data.to_zarr(path, zarr_format=2, consolidated=False),
    "3.zarr": lambda data, path: data.to_zarr(path, zarr_format=3, consolidated=False),
}
PACKINGS = [
    {"dtype": "int16", "scale_factor": -0.5, "add_offset": 300.0, "_FillValue": 0},
    {"dtype": "int16", "missing_value": -1},
    {"dtype": "float32", "_FillValue": -9999.0},
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("packing", PACKINGS)
@pytest.mark.parametrize("name", SAVERS)
def test_packed_values_gaps_and_auxiliary_coordinates_come_back(tmp_path, pixels, name, packing):
    values = np.where(pixels > 240, np.nan, pixels // 8)
    coords = {"u": ("i", X, {"units": "nm"}), "v": ("j", Y, {"units": "nm"})}
    data = xr.Dataset(
        {"image": (("j", "i"), values)}, {**coords, "r": (("j", "i"), X + Y[:, None])}
    )
    data.image.encoding = dict(packing)
    SAVERS[name](data, tmp_path / name)
    assert_calibrated(read_image(tmp_path / name), values)


@pytest.mark.parametrize(("fill", "read"), [(0, 0), (-1, np.nan)])
def test_what_was_never_written_is_missing_if_it_has_its_own_value(tmp_path, pixels, fill, read):
    layout = {"shape": pixels.shape, "dtype": "i2", "chunks": (10, 24)}
    zarr.create_array(tmp_path / "a.zarr", fill_value=fill, **layout)[:10] = pixels[:10]
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("image", fillvalue=fill, **layout)[:10] = pixels[:10]
    for name in ("a.zarr", "a.h5"):
        assert_array_equal(read_image(tmp_path / name), [*pixels[:10], *np.full((10, 24), read)])


def test_links_are_followed_and_are_no_second_image(tmp_path, pixels):
    with h5py.File(tmp_path / "data.h5", "w") as file:
        file["raw/image"] = pixels
        file["alias"], file["raw/root"] = h5py.SoftLink("/raw/image"), h5py.SoftLink("/")
    with h5py.File(tmp_path / "master.h5", "w") as file:
        file["entry"] = h5py.ExternalLink("data.h5", "/raw")
    for name, dataset in (("data.h5", None), ("data.h5", "alias"), ("master.h5", None)):
        assert_array_equal(read_image(tmp_path / name, dataset=dataset), pixels)
    assert source_files(tmp_path / "master.h5") == [tmp_path / "master.h5", tmp_path / "data.h5"]
    (tmp_path / "data.h5").unlink()
    with pytest.raises(LisaError, match=r"link to data\.h5, which is missing; put"):
        read_image(tmp_path / "master.h5")


def test_a_virtual_dataset_has_gaps_where_it_has_no_source(tmp_path, stack):
    layout = h5py.VirtualLayout(stack.shape, stack.dtype)
    for name, part in (("a.h5", np.s_[::2, :10]), ("b.h5", np.s_[:, 10:])):
        with h5py.File(tmp_path / name, "w") as file:
            file["part"] = stack[part]
        layout[part] = h5py.VirtualSource(name, "part", stack[part].shape)
    with h5py.File(path := tmp_path / "all.h5", "w") as file:
        file.create_virtual_dataset("image", layout)
    gap = np.full((10, 24), np.nan)
    assert_array_equal(read_image(path, frame=2), stack[2])
    assert_array_equal(read_image(path, frame=1), [*gap, *stack[1, 10:]])
    assert [each.name for each in source_files(path)] == ["all.h5", "a.h5", "b.h5"]
    (tmp_path / "b.h5").unlink()
    assert_array_equal(read_image(path, frame=2), [*stack[2, :10], *gap])
    assert "b.h5" in read_image(path, frame=2).notes
    (tmp_path / "a.h5").unlink()
    with pytest.raises(LisaError, match="source is missing"):
        read_image(path, frame=2)


def ome_zarr(path, channels):
    """A pyramid with a scale of its own, and labels that are as large."""
    axes = [{"name": "c", "type": "channel"}, *({"name": it, "unit": "nanometer"} for it in "yx")]
    scale = lambda *sizes: {"coordinateTransformations": [{"type": "scale", "scale": sizes}]}  # noqa: E731
    pyramid = {"axes": axes, "datasets": [{"path": "0", **scale(1, 3, 2)}], **scale(1, 0.01, 0.01)}
    root = zarr.open_group(path, mode="w")
    for group, data in ((root, channels), (root.create_group("labels/atoms"), channels[:1] // 99)):
        group.create_array("0", shape=data.shape, dtype=data.dtype)[:] = data
        group.attrs["multiscales"] = [pyramid]
    root.attrs["omero"] = {"channels": [{"label": "BF"}, {"label": "HAADF"}][: len(channels)]}


def test_an_ome_pyramid_gives_its_image_and_not_its_labels(tmp_path, stack):
    ome_zarr(tmp_path / "a.zarr", stack[:1])
    assert_calibrated(read_image(tmp_path / "a.zarr"), stack[0])


CHANNELS = {
    "imagej.tif": lambda path, data: tifffile.imwrite(path, data, imagej=True),
    "a.ome.tif": lambda path, data: tifffile.imwrite(
        path, data, metadata={"axes": "CYX", "Channel": {"Name": ["BF", "HAADF"]}}
    ),
    "samples.tif": lambda path, data: tifffile.imwrite(
        path, np.dstack(data), photometric="minisblack", planarconfig="contig", metadata=None
    ),
    "a.ome.zarr": ome_zarr,
    "a.nc": lambda path, data: xr.DataArray(data, dims=("detector", "y", "x")).to_netcdf(
        path, engine="h5netcdf"
    ),
}


@pytest.mark.parametrize("name", CHANNELS)
def test_channels_are_picked_and_never_summed(tmp_path, stack, name):
    CHANNELS[name](path := tmp_path / name, stack[:2])
    with pytest.raises(LisaError, match=r"2 channels.*'channel 1"):
        read_image(path, sum_frames=True)
    assert_array_equal(read_image(path, frame=1), stack[1])
    dataset = "HAADF" if "ome" in name else "channel 1"
    assert_array_equal(read_image(path, dataset=dataset, sum_frames=True), stack[1])


def test_a_movie_of_several_channels_sums_one(tmp_path, stack):
    movie = np.stack([stack, stack // 2], axis=1)
    labelled = xr.DataArray(movie, dims=("time", "channel", "y", "x"))
    labelled.to_netcdf(tmp_path / "a.nc", engine="h5netcdf")
    total = read_image(tmp_path / "a.nc", dataset="channel 1", sum_frames=True)
    assert_array_equal(total, (stack // 2).sum(axis=0))


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("name", ["a.tif", "a.png"])
def test_an_image_is_read_as_its_orientation_tag_shows_it(tmp_path, pixels, name, orientation):
    picture = Image.fromarray(pixels)
    picture.getexif()[274] = orientation
    picture.save(tmp_path / name, exif=picture.getexif())
    assert_array_equal(read_image(tmp_path / name), ImageOps.exif_transpose(picture))


def test_the_pixel_turns_with_the_image(tmp_path, pixels):
    options = {"resolution": (1 / 0.03, 1 / 0.02), "metadata": {"unit": "nm"}}
    tags = [(274, "H", 1, 5)]
    tifffile.imwrite(tmp_path / "a.tif", pixels.T, imagej=True, extratags=tags, **options)
    assert_calibrated(read_image(tmp_path / "a.tif"), pixels)


def test_imagejs_inverting_table_leaves_the_counts_alone(tmp_path, pixels):
    options = {"description": "ImageJ=1.54f\n", "photometric": "miniswhite", "metadata": None}
    tifffile.imwrite(tmp_path / "a.tif", pixels, **options)
    image = read_image(tmp_path / "a.tif")
    assert_array_equal(image, pixels)
    assert "inverting" in image.notes


def test_an_mrc_is_read_in_the_order_of_its_axes(tmp_path, pixels):
    with mrcfile.new(tmp_path / "a.mrc", np.ascontiguousarray(pixels.T)) as file:
        file.header.mapc, file.header.mapr, file.header.mx, file.header.my = 2, 1, 24, 20
        file.voxel_size = (0.2, 0.3, 1)
    assert_calibrated(read_image(tmp_path / "a.mrc"), pixels)


def test_what_hyperspy_navigates_is_the_stack_whatever_its_name(tmp_path, pixels):
    frames = np.array([pixels + n for n in range(20)])
    axes = [
        {"name": "x", "size": 20, "scale": 5.0, "offset": 0, "units": "nm", "navigate": True},
        {"name": "v", "size": 20, "scale": 0.03, "offset": 0, "units": "nm", "navigate": False},
        {"name": "u", "size": 24, "axis": X, "units": "nm", "navigate": False},
    ]
    signal = {
        "data": frames,
        "axes": axes,
        "metadata": {"General": {"title": "line"}, "Signal": {}},
    }
    signal |= {
        key: {} for key in ("original_metadata", "tmp_parameters", "learning_results", "models")
    }
    signal |= {"attributes": {"_lazy": False}, "package_info": {"name": "", "version": ""}}
    hspy.file_writer(str(tmp_path / "a.hspy"), signal)
    assert_calibrated(read_image(tmp_path / "a.hspy", frame=3), frames[3])


def matlab_object():
    """A variable of the opaque class, as MATLAB saves a date."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    def flags(kind):
        return element(6, struct.pack("<II", kind, 0))

    names = b"".join(element(1, text) for text in (b"when", b"MCOS", b"datetime"))
    handle = (
        flags(13) + element(5, struct.pack("<ii", 1, 1)) + element(1, b"") + element(6, bytes(4))
    )
    return element(14, flags(17) + names + element(14, handle))


def test_matlab_objects_are_passed_over_or_named(tmp_path, pixels):
    for name, variables in (("both.mat", {"image": pixels}), ("only.mat", {})):
        savemat(tmp_path / name, variables, do_compression=True)
        with (tmp_path / name).open("ab") as file:
            file.write(matlab_object())
    assert_array_equal(read_image(tmp_path / "both.mat"), pixels)
    with pytest.raises(LisaError, match=r"MATLAB objects.*plain matrix"):
        read_image(tmp_path / "only.mat")


@pytest.mark.parametrize("swmr", [False, True])
def test_a_file_that_is_being_written_is_read_or_called_in_use(tmp_path, pixels, swmr):
    with h5py.File(path := tmp_path / "live.h5", "w", libver="latest") as file:
        file["image"] = pixels
        file.flush()
        if swmr:
            file.swmr_mode = True
        code = "import sys, lisa_stages; print(int(lisa_stages.read_image(sys.argv[1]).sum()))"
        done = subprocess.run([sys.executable, "-c", code, path], capture_output=True, text=True)
    assert int(done.stdout) == pixels.sum() if swmr else "it is in use" in done.stderr


@pytest.mark.parametrize(
    ("name", "start", "called"),
    [
        ("a.hdf", b"\x0e\x03\x13\x01", "HDF4"),
        ("a.nc", b"CDF\x05", "nccopy"),
        ("a.cdf", b"\xcd\xf3\x00\x01", "NASA"),
        ("a.mat", b"# Created by Octave 9", "Octave"),
        ("a.gwy", b"GWYOGwyContainer", "older"),
        ("a.sm4", b"8\0" + "STiMage 004.001".encode("utf-16-le"), "older"),
        ("a.mrc", b"\x1f\x8b\x08", "gzip"),
        ("a.spm", b"\\*Force file list\r\n\\*File list end", "force curves"),
        ("b.spm", b"\x19(C) STM Data", "neither"),
    ],
)
def test_a_sound_file_of_another_kind_is_called_by_its_name(tmp_path, name, start, called):
    (tmp_path / name).write_bytes(start + bytes(500))
    with pytest.raises(LisaError, match=called) as refusal:
        read_image(tmp_path / name)
    assert "damaged" not in str(refusal.value)


def test_a_compression_that_is_not_installed_is_no_damage(tmp_path, pixels):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        options = {"compression": 32008, "allow_unknown_filter": True, "chunks": pixels.shape}
        image = file.create_dataset("image", pixels.shape, pixels.dtype, **options)
        image.id.write_direct_chunk((0, 0), pixels.tobytes())
    tifffile.imwrite(tmp_path / "a.tif", pixels)
    with tifffile.TiffFile(tmp_path / "a.tif", mode="r+") as tiff:
        tiff.pages[0].tags["Compression"].overwrite(34661)
    for name in ("a.h5", "a.tif"):
        with pytest.raises(LisaError, match="compress") as refusal:
            read_image(tmp_path / name)
        assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize("name", ["link.h5", "virtual.h5"])
def test_the_file_behind_another_is_read_without_a_lock_too(tmp_path, pixels, name):
    with h5py.File(tmp_path / "source.h5", "w") as source, h5py.File(tmp_path / name, "w") as file:
        source["image"] = pixels
        if name == "link.h5":
            file["image"] = h5py.ExternalLink("source.h5", "image")
        else:
            layout = h5py.VirtualLayout(pixels.shape, pixels.dtype)
            layout[:] = h5py.VirtualSource(source["image"])
            file.create_virtual_dataset("image", layout)
    with (tmp_path / "source.h5").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert_array_equal(read_image(tmp_path / name), pixels)


def test_files_that_no_reader_opens_are_counted_aloud(tmp_path, pixels, caplog):
    np.save(tmp_path / "a.npy", pixels)
    for name in ("notes.txt", "README", "a.json"):
        (tmp_path / name).write_text("words")
    run = RunSettings(inputs=[tmp_path], out=tmp_path / "out")
    assert len(list_samples(run)) == 1
    assert not caplog.text
    for name in ("b.mdt", "c.MDT", "d.czi"):
        (tmp_path / name).write_bytes(bytes(99))
    assert len(list_samples(run)) == 1
    assert "not read: 2 .mdt, 1 .czi." in caplog.text
