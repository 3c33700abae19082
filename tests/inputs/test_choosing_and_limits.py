import json
import pickle
import struct
import subprocess
import sys
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal

from lisa_stages import LisaError, read_image
from lisa_stages.io.images import extent, read_sample
from lisa_stages.settings import Settings

IMAGE = np.random.default_rng(0).integers(0, 256, (80, 96), dtype=np.uint8)


def test_previews_transforms_masks_and_tables_are_passed_over(tmp_path):
    others = {
        "Thumbnail": IMAGE + 1,
        "image FFT": IMAGE + 2,
        "small": IMAGE[::4, ::4],
        "wave": IMAGE * 1j,
        "mask": IMAGE > 9,
        "positions": np.ones((500, 2)),
        "spectrum": np.ones(2048),
        "title": "a sample",
    }
    np.savez(tmp_path / "a.npz", **others, scan=IMAGE)
    image = read_image(tmp_path / "a.npz")
    assert_array_equal(image, IMAGE)
    assert "'scan' was used" in image.notes
    assert_array_equal(read_image(tmp_path / "a.npz", dataset="image FFT"), IMAGE + 2)


def test_a_tiffs_reduced_copy_is_no_second_frame(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif") as file:
        file.write(IMAGE[:60, :70], subfiletype=1, metadata=None)
        file.write(IMAGE, metadata=None)
    assert_array_equal(read_image(tmp_path / "a.tif"), IMAGE)


@pytest.fixture
def two_detectors(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["scan/DF2"], file["scan/BF"], file["scan/eds"] = IMAGE, ~IMAGE, np.ones(64)
    return tmp_path / "a.h5"


@pytest.mark.parametrize("dataset", [None, "scan", "ABF"])
def test_a_tie_or_a_wrong_name_lists_the_choices(two_detectors, dataset):
    with pytest.raises(LisaError, match=r"set dataset to one of 'scan/BF', 'scan/DF2'$"):
        read_image(two_detectors, dataset=dataset)


@pytest.mark.parametrize("dataset", ["scan/BF", "/scan/BF", "scan.BF", "bf"])
def test_a_dataset_is_picked_by_its_name_or_a_part_of_it(two_detectors, dataset):
    assert_array_equal(read_image(two_detectors, dataset=dataset), ~IMAGE)


def test_a_hyperstacks_channels_are_datasets(tmp_path, stack):
    both = np.stack([stack, ~stack], axis=1)
    tifffile.imwrite(tmp_path / "a.tif", both, imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(LisaError, match="'channel 0', 'channel 1'"):
        read_image(tmp_path / "a.tif", frame=3)
    assert_array_equal(read_image(tmp_path / "a.tif", 3, "channel 1"), ~stack[3])


@pytest.mark.parametrize(
    ("array", "kind"),
    [
        (np.ones(2048), "a spectrum"),
        (np.ones((1, 2048)), "a spectrum"),
        (np.ones((16, 16, 1024), "u1"), "a spectrum image"),
        (np.ones((6, 6, 16, 16)), "4-D data"),
        (np.ones((16, 16), complex), "complex data"),
        (np.ones((0, 16)), "an empty array"),
    ],
)
def test_what_is_no_image_is_refused_by_name(tmp_path, array, kind):
    np.save(tmp_path / "a.npy", array)
    with pytest.raises(LisaError, match=kind):
        read_image(tmp_path / "a.npy", frame=0)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tif", None, "no such file"),
        ("a.xyz", b"text", "format is not known"),
        ("a.tif", b"version https://git-lfs.github.com/spec/v1", "git lfs pull"),
    ],
)
def test_a_file_that_is_not_there_to_read_says_why(tmp_path, name, content, cause):
    if content:
        (tmp_path / name).write_bytes(content)
    with pytest.raises(LisaError, match=cause):
        read_image(tmp_path / name)


def test_nothing_is_unpickled(tmp_path, monkeypatch):
    objects = np.array([[{}] * 16] * 16)
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", image=IMAGE, metadata=np.array({}))
    zarr.save_array(tmp_path / "a.zarr", IMAGE, zarr_format=2)
    header = tmp_path / "a.zarr/.zarray"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"compressor": {"id": "pickle"}}))
    for function in ("load", "loads"):
        monkeypatch.setattr(pickle, function, lambda *_, **__: pytest.fail("unpickled"))

    assert_array_equal(read_image(tmp_path / "a.npz"), IMAGE)
    for name in ("a.npy", "a.zarr"):
        with pytest.raises(LisaError, match="pickle"):
            read_image(tmp_path / name)


def test_a_stack_needs_a_frame_or_a_sum(tmp_path, stack):
    np.save(tmp_path / "a.npy", stack)
    with pytest.raises(LisaError, match=r"frames 0 to 4; set frame .* sum_frames"):
        read_image(tmp_path / "a.npy")
    with pytest.raises(LisaError, match="frame cannot be 5"):
        read_image(tmp_path / "a.npy", frame=5)
    total = read_image(tmp_path / "a.npy", sum_frames=True)
    assert_array_equal(total, stack.sum(axis=0, dtype=int))


def test_a_sum_makes_up_for_pixels_that_some_frames_lack(tmp_path):
    frames = np.full((4, 16, 18), 3.0)
    frames[1, 0, 0] = frames[:, 0, 1] = np.nan
    np.save(tmp_path / "a.npy", frames)
    total = read_sample(tmp_path / "a.npy", Settings(sum_frames=True))
    assert_array_equal(total[0, :3], [12, np.nan, 12])


@pytest.mark.parametrize("name", ["a.npy", "a.tif", "a.h5"])
def test_frames_are_read_one_at_a_time(tmp_path, name):
    frames = np.ones((100, 128, 128), np.float32)
    np.save(tmp_path / "a.npy", frames)
    tifffile.imwrite(tmp_path / "a.tif", frames)
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file["frames"] = frames
    read_image(tmp_path / name, frame=0)  # Imports the reader.
    tracemalloc.start()
    total = read_sample(tmp_path / name, Settings(sum_frames=True))
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert (total == 100).all()
    assert peak < frames.nbytes / 4


def write_headers(folder, side):
    """Files that claim side × side pixels and hold next to none."""
    header = {"descr": "<f8", "fortran_order": False, "shape": (side, side)}
    with (folder / "a.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(file, header)
    with zipfile.ZipFile(folder / "a.npz", "w") as archive:
        archive.write(folder / "a.npy", "image.npy")
    chunks = [b"IHDR" + struct.pack(">2L5B", side, side, 8, 0, 0, 0, 0), b"IDAT", b"IEND"]
    png = b"".join(
        struct.pack(">L", len(c) - 4) + c + struct.pack(">L", zlib.crc32(c)) for c in chunks
    )
    (folder / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + png)
    tifffile.imwrite(folder / "a.tif", IMAGE, metadata=None)
    with tifffile.TiffFile(folder / "a.tif", mode="r+") as tiff:
        for tag in ("ImageWidth", "ImageLength", "RowsPerStrip"):
            tiff.pages[0].tags[tag].overwrite(side)
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("image", (side, side), "f8", chunks=(64, 64))
    zarr.create_array(folder / "a.zarr", shape=(side, side), dtype="f8")
    return sorted(folder.iterdir())


def test_the_largest_image_is_accepted(tmp_path):
    shapes = {extent(path, Settings()).shape for path in write_headers(tmp_path, 16_384)}
    assert shapes == {(16_384, 16_384)}


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")
def test_a_larger_image_is_refused_from_its_header_under_a_memory_cap(tmp_path):
    script = """
import resource, sys
from lisa_stages import LisaError, read_image
resource.setrlimit(resource.RLIMIT_DATA, (2**29, 2**29))
for path in sys.argv[1:]:
    try:
        read_image(path)
    except LisaError as error:
        print(error)
"""
    paths = write_headers(tmp_path, 60_000)
    run = subprocess.run(
        [sys.executable, "-c", script, *paths],
        capture_output=True,
        text=True,
        env={"OPENBLAS_NUM_THREADS": "1"},
        check=True,
    )
    assert run.stdout.count("too large: 60000 × 60000") == len(paths) == 6


def test_reading_a_picture_loads_no_other_formats_library(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", IMAGE)
    script = "import sys, lisa_stages as l; l.read_image(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script, tmp_path / "a.tif"], text=True)
    assert "tifffile" in loaded.split()
    assert not {"h5py", "zarr", "rsciio", "PIL", "scipy.io"} & set(loaded.split())


def test_an_hdf5_file_that_the_caller_has_open_is_read(tmp_path):
    pixels = np.arange(32 * 40.0).reshape(32, 40)
    with h5py.File(tmp_path / "open.h5", "w") as file:
        file["image"] = pixels
    with h5py.File(tmp_path / "open.h5", "r"):
        assert np.array_equal(read_image(tmp_path / "open.h5"), pixels)
