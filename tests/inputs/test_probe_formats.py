"""Each writer stores a surface as its instrument would, beside a decoy channel."""

import struct
import zlib

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal

from lisa_stages import LisaError, read_image
from lisa_stages.common.calibration import image_calibration
from lisa_stages.io.images import source_files
from lisa_stages.io.samples import list_samples
from lisa_stages.settings import RunSettings

DX, DY = 2e-11, 3e-11


def sxm(path, surface, up=False, directions="both", claimed=None, more=""):
    rows, columns = claimed or surface.shape
    header = (
        f":NANONIS_VERSION:\n2\n:SCANIT_TYPE:\nFLOAT MSBFIRST\n:SCAN_PIXELS:\n{columns} {rows}\n"
        f":SCAN_RANGE:\n{columns * DX} {rows * DY}\n:SCAN_DIR:\n{'up' if up else 'down'}\n"
        ":DATA_INFO:\n\tChannel\tName\tUnit\tDirection\n\t0\tCurrent\tA\tforward\n"
        f"\t14\tZ\tm\t{directions}\n\n{more}:SCANIT_END:\n\n\x1a\x04"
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


def nid(path, surface, bits=16, claimed=None):
    """A current, the height, and the height on the way back."""
    rows, columns = claimed or surface.shape
    lines = ["[DataSet]", "Version=2", "GroupCount=2", "Gr0-Count=2", "Gr1-Count=2"]
    channels = [(0, 0, "Tip Current"), (0, 1, "Z-Axis"), (1, 1, "Z-Axis")]
    lines += [f"Gr{group}-Ch{number}=DataSet-{group}:{number}" for group, number, _ in channels]
    for group, number, name in channels:
        lines += ["", f"[DataSet-{group}:{number}]", f"Points={columns}", f"Lines={rows}"]
        lines += [f"Frame=Scan {'backward' if group else 'forward'}", f"Dim2Name={name}"]
        for axis, (span, least) in enumerate(
            [(columns * DX, 0), (rows * DY, 0), (2 ** (bits - 1), 7 - 2 ** (bits - 2))]
        ):
            lines += [f"Dim{axis}Unit=m", f"Dim{axis}Range={span}", f"Dim{axis}Min={least}"]
        lines += ["Dim0Name=X*", "Dim1Name=Y*", "SaveMode=Binary", f"SaveBits={bits}"]
        lines += ["SaveSign=Signed", "SaveOrder=Intel"]
    counts = 2 * (np.array([surface // 2, surface, surface + 1])[:, ::-1] - 7)
    header = "\r\n".join([*lines, "", "", "#!"])
    path.write_bytes(header.encode() + counts.astype(f"<i{bits // 8}").tobytes())


def wsxm(path, surface, kind="short", claimed=None):
    rows, columns = claimed or surface.shape
    body = (
        f"[Control]\n\n    X Amplitude: {columns * DX * 1e10:g} Å\n"
        f"    Y Amplitude: {rows * DY * 1e6:g} µm\n\n[General Info]\n\n"
        f"    Acquisition channel: Topography\n    Image Data Type: {kind}\n"
        f"    Number of columns: {columns}\n    Number of rows: {rows}\n"
        f"    Z Amplitude: {np.ptp(surface)} nm\n\n[Header end]\n"
    )
    start = "WSxM file copyright UAM\nSxM Image file\nImage header size: {:04}\n\n"
    size = len((start.format(0) + body).replace("\n", "\r\n"))
    header = (start.format(size) + body).replace("\n", "\r\n").encode("latin-1")
    stored = (4 * surface).astype("<i2") if kind == "short" else surface.astype("<f8")
    path.write_bytes(header + stored[::-1, ::-1].tobytes())


def park(path, surface, dtype="<f4", claimed=None):
    rows, columns = claimed or surface.shape
    header = bytearray(580)
    struct.pack_into("<64s", header, 4, "Z Height".encode("utf-16-le"))
    struct.pack_into("<2I", header, 100, columns, rows)
    struct.pack_into("<2d", header, 140, columns * DX * 1e6, rows * DY * 1e6)
    struct.pack_into("<3d", header, 220, -0.5, 1, -14)
    struct.pack_into("<I", header, 348, ["<i2", "<i4", "<f4"].index(dtype))
    data = (2 * (7 - surface[::-1])).astype(dtype).tobytes()
    tags = [(50432, "I", 1, 0x0E031301), (50433, "I", 1, 0x01000002)]
    tags += [(50434, "B", len(data), data), (50435, 7, len(header), bytes(header))]
    tifffile.imwrite(path, np.zeros((16, 16), np.uint8), extratags=tags, metadata=None)


def matrix(path, surface, planned=None, zoom=1):
    """A scan upwards, each line there and back. In its log, a later scan has another size."""

    def numbers(*values):
        return struct.pack(f"<{len(values)}I", *values)

    def text(value):
        return numbers(len(value)) + value.encode("utf-16-le")

    def typed(value):
        kind = {bool: b"LOOB", int: b"GNOL", float: b"BUOD"}[type(value)]
        return kind + struct.pack("<d" if kind == b"BUOD" else "<i", value)

    def block(name, body, dated=True):
        return name[::-1] + numbers(len(body)) + bytes(8 * dated) + body

    rows, columns = planned or len(surface), surface.shape[1]
    scanner = {"Points": columns, "Lines": rows, "X_Retrace": True, "Y_Retrace": True}
    scanner |= {"Width": columns * DX * zoom, "Height": rows * DY * zoom, "Zoom": zoom}
    scanner |= {"X_Offset": 0.0, "Y_Offset": 0.0, "Angle": 0}
    fields = [text(key) + text("") + bytes(4) + typed(value) for key, value in scanner.items()]
    log = block(
        b"EEPA", numbers(0, 1) + text("XYScanner") + numbers(len(fields)) + b"".join(fields)
    )
    channel = numbers(0, 0, 0, 1, 0, 5, 0, 0) + text("Z") + text("m") + numbers(0)
    scale = numbers(0, 5) + text("TFF_Linear1D") + text("m") + numbers(2)
    scale += text("Factor") + typed(-2.0) + text("Offset") + typed(14.0)
    log += block(b"CCSY", bytes(4) + block(b"DICT", channel, False) + block(b"XFER", scale, False))
    log += block(b"BREF", bytes(4) + text(path.name))
    width = text("XYScanner") + text("Width") + text("") + bytes(4) + typed(1e-6)
    log += block(b"PMOD", bytes(4) + width)
    path.with_name(f"{path.name.partition('--')[0]}_0001.mtrx").write_bytes(b"ONTMATRX0101" + log)
    counts = 2 * (7 - np.hstack([surface, surface[:, ::-1] + 1])[::-1])
    body = block(b"DESC", bytes(20) + numbers(4 * rows * columns, counts.size), False)
    body += block(b"DATA", counts.astype("<i4").tobytes(), False)
    path.write_bytes(b"ONTMATRX0101" + block(b"BKLT", bytes(4) + body))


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
    "short.nid": (nid, {}),
    "long.nid": (nid, {"bits": 32}),
    "wsxm.f.top": (wsxm, {}),
    "wsxm.ch15": (wsxm, {"kind": "double"}),
    "park.tiff": (park, {}),
    "older park.tiff": (park, {"dtype": "<i2"}),
    "whole--1_1.Z_mtrx": (matrix, {}),
    "stopped--1_1.Z_mtrx": (matrix, {"planned": 32}),
    "zoomed--1_1.Z_mtrx": (matrix, {"zoom": 4}),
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
    "short.nid",
    "wsxm.f.top",
    "park.tiff",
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
    (tmp_path / "whole--1_1.I(V)_mtrx").write_bytes(b"ONTMATRX0101")
    (tmp_path / "molecule.top").write_text("[ defaults ]")
    samples = list_samples(RunSettings(inputs=[tmp_path], out=tmp_path / "out"))
    assert sorted(sample.path for sample in samples) == sorted(paths)


def test_another_channel_is_picked_by_name_and_forwards_unless_told(written, pixels):
    path = written("compressed.dat")
    assert_array_equal(read_image(path, dataset="current"), pixels // 2)
    assert_array_equal(read_image(path, dataset="current/backward"), pixels // 3)


def test_a_scan_at_constant_height_gives_its_current(tmp_path):
    sxm(tmp_path / "a.sxm", np.zeros((20, 24)))
    assert_array_equal(read_image(tmp_path / "a.sxm"), np.indices((20, 24))[1])


@pytest.mark.parametrize(
    ("tilt", "noise", "header"),
    [
        (0.01, 0, ""),
        (0.01, 1, ":Z-Controller>Controller status:\nOFF\n"),
        (0, 1, ":Z-CONTROLLER:\n\tName\ton\tSetpoint\n\tlog Current\t0\t1E-10 A\n"),
    ],
)
def test_a_height_without_feedback_gives_way_though_it_is_not_flat(
    tmp_path, pixels, tilt, noise, header
):
    y, x = np.indices(pixels.shape)
    sxm(tmp_path / "a.sxm", 5 + tilt * (x + 2 * y) + noise * pixels, more=header)
    assert "'Current/forward' was used" in read_image(tmp_path / "a.sxm").attrs["notes"]


@pytest.mark.parametrize(
    ("plan", "channel", "stored", "pitch"),
    [
        # Lines and ratio of the scan; lines, ratio and valid lines of the channel; lines stored.
        ((64, "1:1"), (45, "0.516184", 45), 45, 1),  # stopped
        ((32, "1:1"), (20, "0.7", 20), 20, 2),  # stopped, with half as many lines as points
        ((8, "4:1"), (64, "1:1", 16), 16, 1),  # a strip, whose counts of lines are both wrong
        ((64, "2:1"), (32, "2:1", 32), 32, 1),  # a strip
        ((32, "2:1"), (20, "1.3", 20), 20, 1),  # a strip that was stopped
        ((8, "2:1"), (64, "1:1", 20), 20, 1),
        ((64, "1:1"), (64, "1:1", 40), 64, 1),  # stopped, and padded
        ((64, "1:1"), (64, "1:1", 64), 40, 1),  # stopped, as only its length shows
    ],
)
def test_a_short_bruker_scan_keeps_its_pixels_shape(tmp_path, plan, channel, stored, pitch):
    counts = np.random.default_rng(0).integers(-99, 99, (stored, 64)).astype("<i2")
    lines = ["*File list", "Version: 0x05150107", "*Ciao scan list", "Samps/line: 64"]
    lines += [f"Lines: {plan[0]}", f"Aspect ratio: {plan[1]}", "*Ciao image list"]
    lines += ["Data offset: 1024", f"Data length: {counts.nbytes}", "Samps/line: 64"]
    lines += [f"Number of lines: {channel[0]}", f"Aspect ratio: {channel[1]}"]
    lines += [f"Valid data len Y: {channel[2]}", "Scan size: 64 64 µm", '@2:Image Data: "Height"']
    header = "".join(f"\\{line}\r\n" for line in [*lines, "*File list end"])
    (tmp_path / "a.001").write_bytes(header.encode().ljust(1024) + counts.tobytes())
    image = read_image(tmp_path / "a.001")
    assert_array_equal(image * 2**16, counts[: channel[2]][::-1])
    assert (image.x[1], image.y[1], image.y.units) == (1, pitch, "µm")


def test_a_matrix_scan_needs_its_own_name_and_its_sessions_log(written, tmp_path):
    path, log = written("whole--1_1.Z_mtrx"), tmp_path / "whole_0001.mtrx"
    assert source_files(path) == [path, log]
    with pytest.raises(LisaError, match="name one of its scans"):
        read_image(log)
    path = path.rename(tmp_path / "whole--2_1.Z_mtrx")
    with pytest.raises(LisaError, match="does not list it"):
        read_image(path)
    log.unlink()
    with pytest.raises(LisaError, match=r"whole_0001\.mtrx, which is missing"):
        read_image(path)


def test_a_text_matrix_under_a_like_heading_is_no_createc_file(tmp_path, pixels):
    np.savetxt(tmp_path / "a.dat", pixels, header="[Parameter]\nBias=1", comments="")
    assert_array_equal(read_image(tmp_path / "a.dat"), pixels)


@pytest.mark.parametrize("name", PARSED)
@pytest.mark.parametrize(("side", "cause"), [(20_000, "too large|cut short"), (8000, "cut short")])
def test_a_header_is_not_believed_beyond_the_file(written, name, side, cause):
    with pytest.raises(LisaError, match=cause):
        read_image(written(name, claimed=(side, side)))


@pytest.mark.parametrize("name", [*PARSED, "plain.jpk", "whole--1_1.Z_mtrx"])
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
