"""Microscopes' own formats, in the smallest files that their readers accept."""

import fcntl
import json
import struct
import sys
from functools import partial

import gwyfile.objects as gwy
import h5py
import mrcfile
import numpy as np
import psutil
import pytest
from numpy.testing import assert_array_equal

from lisa_stages import LisaError, read_image
from lisa_stages.common.calibration import image_calibration
from lisa_stages.io.images import frame_count, source_files
from lisa_stages.settings import Settings


def dm(path, array, units=("nm", "nm", "")):
    """A tree of tags, whose counts are 4 bytes wide in version 3 and 8 in version 4."""
    version = int(path.suffix[-1])

    def counts(*values):
        return struct.pack(f">{len(values)}{'l' if version == 3 else 'q'}", *values)

    def encoded(value):
        if isinstance(value, dict | list):
            items = value.items() if isinstance(value, dict) else [("", each) for each in value]
            return b"\0\1" + counts(len(value)) + b"".join(tag(*item) for item in items)
        if isinstance(value, str):
            value = np.frombuffer(value.encode("utf-16-le"), "<u2")
        if isinstance(value, np.ndarray):
            return b"%%%%" + counts(3, 20, 4, value.size) + value.astype("<u2").tobytes()
        code, layout = (3, "<l") if isinstance(value, int) else (7, "<d")
        return b"%%%%" + counts(1, code) + struct.pack(layout, value)

    def tag(name, value):
        body = encoded(value)
        head = struct.pack(">bh", 20 if isinstance(value, dict | list) else 21, len(name))
        return head + name.encode() + (counts(len(body)) if version == 4 else b"") + body

    axes = zip((0.02, 0.03, 1.0)[: array.ndim], units, strict=False)
    data = {
        "Calibrations": {"Dimension": [{"Origin": 0.0, "Scale": s, "Units": u} for s, u in axes]},
        "Data": array,
        "DataType": 10,
        "Dimensions": list(array.shape[::-1]),
        "PixelDepth": 2,
    }
    image = {"ImageData": data, "ImageTags": {"Note": "none"}, "Name": "scan"}
    body = encoded({"ImageList": [image]})
    path.write_bytes(struct.pack(">l", version) + counts(len(body)) + struct.pack(">l", 1) + body)


def ser(path, array, steps=(2e-11, 3e-11)):
    frames = array.reshape(-1, *array.shape[-2:])
    count = len(frames)
    head = struct.pack("<3h6l", 0x4949, 0x197, 0x210, 0x4122, 0x4152, count, count, 68, 1)
    head += struct.pack("<lddll6sl", count, 0, 1, 0, 6, b"Number", 0)
    layout = struct.pack("<ddlddlhll", 0, steps[0], 0, 0, steps[1], 0, 2, *frames.shape[:0:-1])
    time = struct.pack("<hhl", 0x4152, 0, 0)
    blocks = [layout + frame[::-1].astype("<u2").tobytes() + time for frame in frames]
    starts = 68 + 8 * count + len(blocks[0]) * np.arange(count)
    offsets = np.r_[starts, starts + len(blocks[0]) - len(time)].astype("<u4")
    path.write_bytes(head + offsets.tobytes() + b"".join(blocks))


def emi(path, mode):
    path.write_text(
        "TIA <ObjectInfo><ExperimentalDescription><Root><Data><Label>Mode</Label>"
        f"<Value>{mode}</Value><Unit></Unit></Data></Root></ExperimentalDescription>"
        "<AcquireInfo><Manufacturer>FEI</Manufacturer></AcquireInfo></ObjectInfo>"
    )


def berkeley(path, array):
    with h5py.File(path, "w") as file:
        file.attrs.update(version_major=0, version_minor=2)
        group = file.create_group("data/scan")
        group.attrs["emd_group_type"] = 1
        group["data"] = array
        axes = [("z", 1, "[]"), ("y", 0.03, "[n_m]"), ("x", 0.02, "[n_m]")][-array.ndim :]
        for number, (name, step, unit) in enumerate(axes, start=1):
            group[f"dim{number}"] = np.arange(array.shape[number - 1]) * step
            group[f"dim{number}"].attrs.update(name=name, units=unit)


def velox(path, array, detectors=("HAADF",), stamps=()):
    """An image for each detector, the last as given, and the Fourier transform beside them."""
    frames = np.moveaxis(array.reshape(-1, *array.shape[-2:]), 0, -1)
    transform = np.zeros(frames.shape, [("realFloatHalfEven", "<f4"), ("imagFloatHalfEven", "<f4")])
    size = {"PixelSize": {"width": "2e-11", "height": "3e-11"}, "PixelUnitX": "m"}
    names = [*detectors, "FFT"]
    metadata = {"Scan": {"FrameTime": "0.25"}}
    metadata["Detectors"] = {f"Detector-{n}": {"DetectorName": it} for n, it in enumerate(names)}
    metadata["Acquisition"] = {"AcquisitionStartDatetime": {"DateTime": "0"}}
    with h5py.File(path, "w") as file:
        file["Version"] = [json.dumps({"version": "8", "format": "Velox"}).encode()]
        for name in ("Displays", "SharedProperties", "Features"):
            file.create_group(name)
        images = [*(~frames for _ in detectors[1:]), frames, transform]
        for key, data in enumerate(images):
            file.create_dataset(f"Data/Image/{key}/Data", data=data, chunks=(*data.shape[:2], 1))
            name, texts = names[key], []
            metadata["BinaryResult"] = size | {"Detector": name, "DetectorIndex": str(key)}
            for stamp in stamps or [None]:
                custom = {f"Detectors[{name}].TimeStamp": {"value": str(stamp)}} if stamp else {}
                texts.append(json.dumps(metadata | {"CustomProperties": custom}).encode())
            columns = [np.frombuffer(text.ljust(2000, b"\0"), np.uint8) for text in texts]
            file[f"Data/Image/{key}/Metadata"] = np.transpose(columns)


def hspy(path, array, navigated=None, chunks=True):
    with h5py.File(path, "w") as file:
        file.attrs.update(file_format="HyperSpy", file_format_version="3.1")
        group = file.create_group("Experiments/scan")
        group.create_dataset("data", data=array, chunks=chunks)
        group.create_group("original_metadata")
        group.create_group("metadata/General").attrs["title"] = "scan"
        for index, size in enumerate(array.shape):
            step = {1: 0.02, 2: 0.03}.get(array.ndim - index, 1)
            navigate = index < (array.ndim - 2 if navigated is None else navigated)
            axis = {"size": size, "scale": step, "offset": 0, "units": "nm", "navigate": navigate}
            group.create_group(f"axis-{index}").attrs.update(axis)


def mrc(path, array):
    mrcfile.write(path, array, voxel_size=(0.2, 0.3, 1))


def sxm(path, array):
    """A current recorded one way only, then the height both ways."""
    header = (
        ":NANONIS_VERSION:\n2\n:SCANIT_TYPE:\n  FLOAT  MSBFIRST\n:SCAN_PIXELS:\n  24  20\n"
        ":SCAN_RANGE:\n  4.8E-10  6.0E-10\n:COMMENT:\n\n"
        ":DATA_INFO:\n\tChannel\tName\tUnit\tDirection\n"
        "\t0\tCurrent\tA\tforward\n\t14\tZ\tm\tboth\n\n:SCANIT_END:\n\n\n\x1a\x04"
    )
    blocks = np.array([array * 2.0, array, array[:, ::-1] + 0.5], ">f4")
    path.write_bytes(header.encode() + blocks.tobytes())


def gwyddion(path, array, titles=("Phase", "Height"), chosen=1):
    """The channels are listed backwards, since Gwyddion keeps no order."""
    container = gwy.GwyContainer()
    for number, title in reversed(list(enumerate(titles))):
        data = array * (1.0 if number == chosen else 2.0)
        metres = gwy.GwySIUnit(unitstr="m")
        container[f"/{number}/data"] = gwy.GwyDataField(data, 4.8e-10, 6e-10, si_unit_xy=metres)
        container[f"/{number}/data/title"] = title
    container[f"/{chosen}/data"]["si_unit_z"] = gwy.GwySIUnit(unitstr="m" * ("Höhe" in titles))
    container.tofile(str(path))


STACK_WRITERS = {
    "a.dm3": dm,
    "a.DM4": dm,
    "a_1.ser": ser,
    "berkeley.emd": berkeley,
    "velox.emd": velox,
    "a.hspy": hspy,
    "unchunked.hspy": partial(hspy, chunks=None),
    "a.mrc": mrc,
}
WRITERS = STACK_WRITERS | {"a.SXM": sxm, "a.gwy": gwyddion}


@pytest.mark.parametrize("name", WRITERS)
def test_an_image_comes_back_with_its_calibration(tmp_path, pixels, name):
    path = tmp_path / f"[1] {{µ}} {name}"
    WRITERS[name](path, pixels)
    image = read_image(path)
    assert_array_equal(image, pixels)
    found = image_calibration(image)
    assert (found.x, found.y, found.unit) == (pytest.approx(0.02), pytest.approx(0.03), "nm")


@pytest.mark.parametrize("name", STACK_WRITERS)
def test_a_stack_gives_each_of_its_frames(tmp_path, stack, name):
    STACK_WRITERS[name](tmp_path / name, stack)
    assert frame_count(tmp_path / name, Settings()) == 5
    assert_array_equal(read_image(tmp_path / name, frame=3), stack[3])


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_cut_short_is_refused_in_one_line(tmp_path, pixels, name):
    path = tmp_path / name
    WRITERS[name](path, pixels)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 3 // 4])
    with pytest.raises(LisaError, match=r"\Acannot read .* cut short.*\Z"):
        read_image(path)


def test_a_ser_learns_from_its_emi_that_it_is_a_diffraction_pattern(tmp_path, pixels):
    pair = [tmp_path / "scan [2]_1.SER", tmp_path / "scan [2].emi"]
    ser(pair[0], pixels, steps=(1e8, 1e8))
    emi(pair[1], "TEM uP SA Zoom Diffraction")
    for path in pair:
        assert set(source_files(path)) == set(pair)
        image = read_image(path)
        assert_array_equal(image, pixels)
        assert (image.x[1], image.x.units) == (pytest.approx(0.1), "1/nm")


def test_an_emi_alone_names_the_file_that_it_lacks(tmp_path):
    emi(tmp_path / "scan.emi", "STEM")
    with pytest.raises(LisaError, match=r"scan_1\.ser, which is missing"):
        read_image(tmp_path / "scan.emi")


def test_a_nanonis_channel_is_picked_by_name_and_its_way_back_is_not_mirrored(tmp_path, pixels):
    sxm(tmp_path / "a.sxm", pixels)
    assert_array_equal(read_image(tmp_path / "a.sxm", dataset="current"), pixels * 2.0)
    assert_array_equal(read_image(tmp_path / "a.sxm", dataset="Z"), pixels)
    assert_array_equal(read_image(tmp_path / "a.sxm", dataset="Z/backward"), pixels + 0.5)


@pytest.mark.parametrize("size", [1, 0, (-10, -10, 0), (1 / 24, 1 / 20, 1)])
def test_an_mrc_that_knows_no_size_has_no_calibration(tmp_path, pixels, size):
    mrcfile.write(tmp_path / "a.mrc", pixels, voxel_size=size)
    assert image_calibration(read_image(tmp_path / "a.mrc")) is None


@pytest.mark.parametrize("signed", [np.int8, np.int16])
@pytest.mark.parametrize("middle", [0, 0.8, 1.2])
def test_an_mrcs_integers_are_read_in_the_way_that_does_not_wrap(tmp_path, signed, middle):
    y, x = np.indices((40, 48))
    values = (np.iinfo(signed).max * (middle + 0.4 * np.cos(x / 2) * np.cos(y / 2))).astype(int)
    mrcfile.write(tmp_path / "a.mrc", np.array([values // 4, values]).astype(signed))
    image = read_image(tmp_path / "a.mrc", frame=1)
    assert_array_equal(image, values)
    assert ("unsigned" in image.attrs["notes"]) == (middle > 0)


@pytest.mark.parametrize(
    ("titles", "chosen"),
    [
        (["AmplitudeRetrace", "HeightRetrace", "NapHeightTrace"], 1),
        (["PhaseTrace", "ZSensorRetrace", "ZSensorTrace"], 2),
        (["3-1 Z RetraceUp ", "3-1 Z TraceUp ", "3-1 Z TraceDown "], 1),
        (["Tip Current forward", "Z-Axis backward", "Z-Axis forward"], 2),
        (["dI/dZ", "Height Error", "1F:Height"], 2),
        (["Current [Right]", "Topography [Left]", "Topography [Right]"], 2),
        (["Phase", "Scan forward (Z-Axis)"], 1),
        (["Phase", "Höhe"], 1),
        (["LI Demod 1 X (Forward)", "Current (Backward)", "Current (Forward)"], 2),
        (["Amplitude (Forward)", "Frequency Shift (Forward)"], 1),
    ],
)
def test_a_gwy_files_picture_is_known_by_any_makers_title(tmp_path, pixels, titles, chosen):
    gwyddion(tmp_path / "a.gwy", pixels, titles, chosen)
    assert_array_equal(read_image(tmp_path / "a.gwy"), pixels)


def test_a_gwy_file_may_hold_text_that_is_not_utf8(tmp_path, pixels):
    path = tmp_path / "a.gwy"
    gwyddion(path, pixels, ["Phase", "Height in um"])
    path.write_bytes(path.read_bytes().replace(b"in um", b"in \xb5m"))
    assert_array_equal(read_image(path, dataset="Height in µm"), pixels)


@pytest.mark.parametrize("detectors", [("BF", "DF4", "HAADF"), ("BF", "ADF"), ("A-C", "iDPC")])
def test_of_several_detectors_the_plain_one_is_taken_with_a_note(tmp_path, pixels, detectors):
    velox(tmp_path / "a.emd", pixels, detectors)
    image = read_image(tmp_path / "a.emd")
    assert_array_equal(image, pixels)
    assert f"{detectors[-1]!r} was used" in image.attrs["notes"]


def test_the_image_beside_a_velox_spectrum_image_is_read(tmp_path, pixels):
    velox(tmp_path / "a.emd", pixels)
    with h5py.File(tmp_path / "a.emd", "r+") as file:
        for name in ("Data/SpectrumImage", "Presentation/Displays/ImageDisplay"):
            file.create_group(name)
    assert_array_equal(read_image(tmp_path / "a.emd"), pixels)


@pytest.mark.parametrize("suffix", [".hspy", ".hdf5"])
@pytest.mark.parametrize("shape", [(20, 32, 128), (32, 32, 48), (20, 24, 4)])
def test_the_axis_that_hyperspy_navigates_is_the_stack_though_none_is_named(
    tmp_path, suffix, shape
):
    stack = np.random.default_rng(0).random(shape)
    hspy(tmp_path / f"a{suffix}", stack)
    assert_array_equal(read_image(tmp_path / f"a{suffix}", frame=1), stack[1])


@pytest.mark.parametrize("name", ["a.hspy", "velox.emd", "berkeley.emd"])
def test_a_file_is_read_without_a_lock_and_closed_afterwards(tmp_path, pixels, name):
    WRITERS[name](tmp_path / name, pixels)
    with (tmp_path / name).open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        assert_array_equal(read_image(tmp_path / name), pixels)
    assert str(tmp_path / name) not in [each.path for each in psutil.Process().open_files()]


def test_a_frame_has_the_time_that_the_microscope_recorded(tmp_path, stack):
    velox(tmp_path / "scanned.emd", stack)
    stamps = [1_575_540_226_238_991 + late for late in (0, 10, 20, 750_000, 900_000)]
    velox(tmp_path / "stamped.emd", stack, stamps=stamps)
    dm(tmp_path / "timed.dm4", stack, units=("nm", "nm", "ms"))
    dm(tmp_path / "depths.dm4", stack, units=("nm", "nm", "nm"))
    times = {it.stem: read_image(it, frame=3).attrs.get("time_s") for it in tmp_path.iterdir()}
    assert times == pytest.approx({"scanned": 0.75, "stamped": 0.75, "timed": 3e-3, "depths": None})


def test_a_librarys_warning_stays_out_of_the_json(tmp_path, pixels, lisa):
    ser(tmp_path / "a_1.ser", pixels)
    emi(tmp_path / "a.emi", "TEM")  # it has no date, which RosettaSciIO warns of
    done = lisa("separate", tmp_path / "a.emi", "--json")
    assert json.loads(done.stdout)["sample"] == "a" and not done.stderr


@pytest.mark.parametrize(
    ("name", "write", "kind"),
    [
        ("a.dm3", lambda path: dm(path, np.ones(64), ["eV"]), "a spectrum,"),
        ("line.dm4", lambda path: dm(path, np.ones((20, 64)), ["eV", "nm"]), "a spectrum image"),
        ("a.hspy", lambda path: hspy(path, np.ones((20, 20, 9)), navigated=2), "a spectrum image"),
        ("4d.hspy", lambda path: hspy(path, np.ones((5, 5, 16, 16))), "4-D data"),
    ],
)
def test_spectra_and_4d_data_are_refused_by_name(tmp_path, name, write, kind):
    write(tmp_path / name)
    with pytest.raises(LisaError, match=f"holds {kind}"):
        read_image(tmp_path / name, frame=0)


@pytest.mark.parametrize(
    ("name", "module"),
    [("a.dm3", "rsciio.digitalmicrograph"), ("a.mrc", "mrcfile"), ("a.gwy", "gwyfile")],
)
def test_without_the_extra_the_message_names_it(tmp_path, pixels, monkeypatch, name, module):
    WRITERS[name](tmp_path / name, pixels)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(LisaError, match=r"lisa-stages\[microscopy\]"):
        read_image(tmp_path / name)
