"""Each writer stores a surface as its instrument would, beside a decoy channel."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from lisa_stages import LisaError, read_image
from lisa_stages.common.calibration import image_calibration
from lisa_stages.io.samples import list_samples
from lisa_stages.settings import RunSettings

DX, DY = 2e-11, 3e-11


def sxm(path, surface, up=False, directions="both", claimed=None):
    rows, columns = claimed or surface.shape
    header = (
        f":NANONIS_VERSION:\n2\n:SCANIT_TYPE:\nFLOAT MSBFIRST\n:SCAN_PIXELS:\n{columns} {rows}\n"
        f":SCAN_RANGE:\n{columns * DX} {rows * DY}\n:SCAN_DIR:\n{'up' if up else 'down'}\n"
        ":DATA_INFO:\n\tChannel\tName\tUnit\tDirection\n\t0\tCurrent\tA\tforward\n"
        f"\t14\tZ\tm\t{directions}\n\n:SCANIT_END:\n\n\x1a\x04"
    )
    lines = surface[::-1] if up else surface
    heights = {"both": [lines, lines[:, ::-1] + 1], "backward": [lines[:, ::-1]]}[directions]
    path.write_bytes(
        header.encode() + np.array([np.indices(lines.shape)[1], *heights], ">f4").tobytes()
    )


def sm4(path, surface, up=False, claimed=None):
    """Heights are stored with a negative scale, and columns from the right."""
    rows, columns = claimed or surface.shape
    pages = [
        ("Current", 0, surface // 2),
        ("Topography", 1, surface + 1),
        ("Topography", 0, surface),
    ]
    start = struct.pack("<H36s3I8x", 56, "STiMage 005.006 1".encode("utf-16-le"), 3, 1, 12)
    start += struct.pack("<3I", 1, 70, 16) + struct.pack("<2I8x3I", 3, 1, 2, 98, 0)
    index, body, first = b"", b"", len(start) + 56 * len(pages)
    for label, direction, values in pages:
        at = first + len(body)
        texts = [label, *[""] * 6, "m", "m"]
        strings = b"".join(struct.pack("<H", len(it)) + it.encode("utf-16-le") for it in texts)
        page = struct.pack("<2H20x4I16x", 180, len(texts), columns, rows, 0, direction)
        page += struct.pack("<3f12xf28xI64x", -DX, DY if up else -DY, -0.5, 7, 1)
        page += struct.pack("<3I", 10, at + len(page) + 12, len(strings)) + strings
        index += struct.pack("<16x4I6I", 0, 0, 2, 6, 3, at, 180, 4, at + len(page), 0)
        body += page + (2 * (7 - values[:: -1 if up else 1, ::-1])).astype("<i4").tobytes()
    path.write_bytes(start + index + body)


def ibw(path, surface, claimed=None):
    """A wave of version 5, with only retraces. A label ends in what is left of a longer one."""
    layers = np.array([surface // 2, surface], "<f4")[:, ::-1]
    labels = b"".join(it.ljust(32, b"\0") for it in (b"", b"PhaseRetrace", b"HeightRetrace\0ace"))
    wave = bytearray(320)
    rows, columns = claimed or surface.shape
    struct.pack_into("<Ih", wave, 12, 2 * rows * columns % 2**31, 2)
    struct.pack_into("<4i4d", wave, 68, columns, rows, 2, 0, DX, DY, 1, 1)
    struct.pack_into("4s4s", wave, 152, b"m", b"m")
    head = struct.pack("<2hi28x4i12x", 5, 0, 320 + layers.nbytes, 0, 0, len(labels), 0)
    path.write_bytes(head + wave + layers.tobytes() + labels)


def createc(path, surface, variant="Paramco32", claimed=None):
    rows, columns = claimed or surface.shape
    header = (
        f"[{variant}]\r\nTitel / Titel=DATA\r\nNum.X / Num.X={columns}\r\nNum.Y / Num.Y={rows}\r\n"
        "Channels / Channels=4\r\nChannelselectval / Channelselectval=3\r\n"
        f"Length x[A]={columns * DX * 1e10:.4f}\r\nLength y[A]={rows * DY * 1e10:.4f}\r\n"
    )
    values = np.append(0, [surface, surface // 2, surface + 1, surface // 3])
    data = values.astype("<i2" if variant == "Parameter" else "<f4").tobytes()
    data = zlib.compress(data) if variant == "Paramco32" else data
    path.write_bytes(header.encode().ljust(16380, b"\0") + b"DATA" + data)


def iso(path, surface, scan=("X", "left to right", "Y", "top to bottom"), claimed=None):
    rows, columns = claimed or surface.shape
    lines = dict.fromkeys(range(1, 129), "") | dict(enumerate(scan, 20))
    lines |= {1: "ISO/TC 201 SPM data transfer format", 8: "MAP_MC", 17: "REGULAR MAPPING"}
    lines |= {24: columns, 25: rows, 26: "m", 27: "nm", 28: columns * DX, 29: rows * DY * 1e9}
    lines |= {94: 2, 95: "Phase", 98: "Height", 128: "end of header"}
    stored = surface[
        :: -1 if "bottom to top" in scan else 1, :: -1 if "right to left" in scan else 1
    ]
    points = [f"{value // 2},{value}" for value in stored.ravel("C" if scan[0] == "X" else "F")]
    path.write_text("\n".join(map(str, [*lines.values(), *points, "end of experiment\n"])))


def bruker(path, surface, version="0x09300201", planned=None, claimed=None):
    rows, columns = claimed or surface.shape
    dtype, width = "<i4" if version > "0x092" else "<i2", columns * DX * 1e6
    planned = planned or rows
    lines = ["*File list", f"Version: {version}", "*Scanner list", "@Sens. Zsens: V 4.0 nm/V"]
    lines += ["*Ciao scan list", f"Samps/line: {columns}", f"Lines: {planned}"]
    blocks = [(2 * each[::-1]).astype(dtype).tobytes() for each in (surface // 2, surface)]
    for number, name in enumerate(("Peak Force Error", "Height Sensor")):
        lines += [
            "*Ciao image list",
            f"Data offset: {2048 + number * len(blocks[0])}",
            f"Data length: {len(blocks[0])}",
            "Bytes/pixel: 2",
            f"Samps/line: {columns}",
            f"Number of lines: {rows}",
            f"Aspect Ratio: {columns * DX / (planned * DY)}:1",
            f"Scan Size: {width} {width} ~m",
            "Line Direction: Retrace",
            f'@2:Image Data: S [] "{name}"',
            "@2:Z scale: V [Sens. Zsens] (0.125 log(V)/LSB) 8192 V",
        ]
    header = "".join(f"\\{line}\r\n" for line in [*lines, "*File list end"])
    path.write_bytes(header.encode().ljust(2048, b"\0") + b"".join(blocks))


def jpk(path, surface, reflected=False):
    rows, columns = surface.shape
    grid = [(0x8042, "d", 1, columns * DX), (0x8043, "d", 1, rows * DY)]
    grid += [(0x8045, "I", 1, int(reflected)), (0x8046, "I", 1, columns), (0x8047, "I", 1, rows)]
    slots = [
        (0x8081, "s", 0, "calibrated"),
        (0x8090, "s", 0, "raw"),
        (0x80C0, "s", 0, "calibrated"),
    ]
    slots += [(0x80D4, "d", 1, -0.5), (0x80D5, "d", 1, 7)]
    with tifffile.TiffWriter(path) as tiff:
        tiff.write(np.zeros((16, 16), np.uint8), extratags=grid, metadata=None)
        for name, back, values in (
            ("error", 0, surface // 2),
            ("height", 1, surface + 1),
            ("height", 0, surface),
        ):
            stored = (2 * (7 - values[:: 1 if reflected else -1])).astype(np.int32)
            tags = [(0x8050, "s", 0, name), (0x8051, "I", 1, back), *slots]
            tiff.write(stored, extratags=tags, metadata=None)


SCANS = {
    "down.sxm": (sxm, {}),
    "up.sxm": (sxm, {"up": True}),
    "retrace.sxm": (sxm, {"directions": "backward"}),
    "down.sm4": (sm4, {}),
    "up.SM4": (sm4, {"up": True}),
    "asylum.ibw": (ibw, {}),
    "compressed.dat": (createc, {}),
    "floats.dat": (createc, {"variant": "Paramet32"}),
    "integers.dat": (createc, {"variant": "Parameter"}),
    "iso.spm": (iso, {}),
    "iso back.spm": (iso, {"scan": ("X", "right to left", "Y", "bottom to top")}),
    "iso columns.spm": (iso, {"scan": ("Y", "bottom to top", "X", "left to right")}),
    "bruker.spm": (bruker, {}),
    "older.001": (bruker, {"version": "0x05310001"}),
    "stopped.spm": (bruker, {"planned": 32}),
    "plain.jpk": (jpk, {}),
    "reflected.jpk-qi-image": (jpk, {"reflected": True}),
}
PARSED = [
    "down.sxm",
    "down.sm4",
    "asylum.ibw",
    "compressed.dat",
    "floats.dat",
    "iso.spm",
    "bruker.spm",
]


@pytest.fixture
def written(tmp_path, pixels):
    def write(name, **changes):
        writer, options = SCANS[name]
        writer(tmp_path / name, pixels.astype(int), **options, **changes)
        return tmp_path / name

    return write


@pytest.mark.parametrize("name", SCANS)
def test_the_height_comes_back_upright_and_calibrated(written, pixels, name):
    image = read_image(written(name))
    assert_array_equal(image, pixels)
    found = image_calibration(image)
    assert found.unit == "nm"
    assert_allclose([found.x, found.y], [0.02, 0.03], rtol=1e-6)


def test_a_folder_gives_every_scan_as_one_sample(written, tmp_path):
    paths = {written(name) for name in SCANS}
    samples = list_samples(RunSettings(inputs=[tmp_path], out=tmp_path / "out"))
    assert sorted(sample.path for sample in samples) == sorted(paths)


def test_another_channel_is_picked_by_name_and_forwards_unless_told(written, pixels):
    path = written("compressed.dat")
    assert_array_equal(read_image(path, dataset="current"), pixels // 2)
    assert_array_equal(read_image(path, dataset="current/backward"), pixels // 3)


def test_a_scan_at_constant_height_gives_its_current(tmp_path):
    sxm(tmp_path / "a.sxm", np.zeros((20, 24)))
    assert_array_equal(read_image(tmp_path / "a.sxm"), np.indices((20, 24))[1])


def test_a_text_matrix_under_a_like_heading_is_no_createc_file(tmp_path, pixels):
    np.savetxt(tmp_path / "a.dat", pixels, header="[Parameter]\nBias=1", comments="")
    assert_array_equal(read_image(tmp_path / "a.dat"), pixels)


@pytest.mark.parametrize("name", PARSED)
@pytest.mark.parametrize(("side", "cause"), [(20_000, "too large|cut short"), (8000, "cut short")])
def test_a_header_is_not_believed_beyond_the_file(written, name, side, cause):
    with pytest.raises(LisaError, match=cause):
        read_image(written(name, claimed=(side, side)))


@pytest.mark.parametrize("name", [*PARSED, "plain.jpk"])
def test_a_mangled_file_is_read_or_refused_in_one_line(written, name):
    path, rng = written(name), np.random.default_rng(0)
    sound = np.frombuffer(path.read_bytes(), np.uint8)
    for _ in range(100):
        data = sound.copy()
        data[rng.integers(0, 700, rng.integers(1, 6))] = rng.choice(
            [0, 255, *b"9-\n", rng.integers(256)]
        )
        path.write_bytes(data[: rng.choice([len(data), rng.integers(1, len(data))])].tobytes())
        try:
            assert read_image(path).size <= len(sound)
        except LisaError as error:
            assert str(error).isprintable()
            assert len(str(error)) < 400
