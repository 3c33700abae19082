"""From file to lattices: a blemish must not change the answer."""

import matplotlib
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageDraw
from scipy import ndimage

from lisa_stages import Lattice, lattice_distance, read_image, separate, simulate
from lisa_stages.io.samples import list_samples
from lisa_stages.io.tables import write_tables
from lisa_stages.settings import RunSettings

SHAPE = (176, 192)
CRYSTALS = [
    simulate.crystal(10, angle=8, motif="square"),
    simulate.crystal(16, angle=52, motif="hexagonal"),
]


@pytest.fixture(scope="module")
def grey():
    image = simulate.render(CRYSTALS, SHAPE, sigma=1.6, noise=0.05, seed=0).image
    return (50 + 160 * (image - image.min()) / np.ptp(image)).round().astype(np.uint8)


def overwritten(image, where, value):
    image = image.astype(np.float32)
    image[where] = value
    return image


def scattered(share):
    return np.random.default_rng(0).random(SHAPE) < share


def annotated(grey):
    picture = Image.fromarray(np.pad(grey, ((0, 30), (0, 0))))
    draw = ImageDraw.Draw(picture)
    draw.text((4, 180), "HV 200 kV  mag 5.1 Mx\nHAADF  10:22", fill=255)
    draw.rectangle([10, 160, 59, 164], fill=255)
    draw.text((22, 146), "2 nm", fill=255)
    return np.array(picture)


def with_blank_corners(grey):
    inside = ndimage.rotate(np.ones(SHAPE), 12, reshape=False, order=1)
    return (30_000.0 + grey) * inside


FILES = {
    "clean.png": lambda grey: grey,
    "false colour.png": lambda grey: matplotlib.colormaps["viridis"](grey, bytes=True),
    "annotated.png": annotated,
    "annotated.jpg": annotated,
    "metres.npy": lambda grey: (grey * 1e-13 - 4e-7).astype(">f8"),
    "top of the type.tif": lambda grey: grey + np.uint32(2**32 - 256),
    "NaN.tif": lambda grey: overwritten(grey, scattered(0.03), np.nan),
    "aborted scan.npy": lambda grey: overwritten(grey, np.s_[110:], np.nan),
    "hot.tif": lambda grey: overwritten(grey, scattered(0.005), 65_535),
    "dead column.tif": lambda grey: overwritten(30_000.0 + grey, np.s_[:, 77], 0),
    "shifted.tif": lambda grey: np.pad(30_000.0 + grey[9:, :-21], ((9, 0), (0, 21))),
    "turned.tif": with_blank_corners,
}


def assert_finds_the_crystals(record):
    assert len(record["layers"]) == len(CRYSTALS)
    for crystal in CRYSTALS:
        found = [Lattice(complex(*each["b1"]), complex(*each["b2"])) for each in record["layers"]]
        distances = [lattice_distance(each, crystal.lattice) for each in found]
        assert min(distances) < 0.01
        origin = complex(*record["layers"][np.argmin(distances)]["origin"])
        sites = simulate.render(crystal, SHAPE).layers[0].sites
        assert np.abs(sites - origin).min() < 0.3


@pytest.mark.parametrize("name", FILES)
def test_a_blemished_file_gives_the_lattices_of_a_clean_one(tmp_path, grey, name):
    path, pixels = tmp_path / name, FILES[name](grey)
    if path.suffix == ".npy":
        np.save(path, pixels)
    elif path.suffix == ".tif":
        tifffile.imwrite(path, pixels)
    else:
        Image.fromarray(pixels).save(path, quality=85)
    assert_finds_the_crystals(separate(read_image(path)).to_dict())


def test_a_crop_leaves_results_in_the_files_pixels(grey):
    record = separate(255 - grey, crop="23,17,150,140", polarity="dark").to_dict()
    assert_finds_the_crystals(record)


def test_lengths_and_lattice_type_follow_the_true_shape_of_a_pixel(tmp_path):
    image = simulate.render(simulate.crystal(12, angle=0, motif="square"), (96, 96)).image
    options = {"resolution": (1 / 0.2, 1 / 0.3), "metadata": {"unit": "angstrom"}}
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, **options)
    [crystal] = separate(read_image(tmp_path / "a.tif")).to_dict()["crystals"]
    assert crystal["lattice_type"] == "rectangular"
    # The cell is square in pixels, so b1 may lie along either axis.
    lengths = (0.24, 0.36) if abs(crystal["b1"][0]) > 6 else (0.36, 0.24)
    assert (crystal["a_nm"], crystal["b_nm"]) == pytest.approx(lengths, rel=0.01)


def test_a_runs_own_tables_are_not_taken_for_text_images(tmp_path, grey):
    np.savetxt(tmp_path / "scan.csv", grey, delimiter=",")
    write_tables([separate(grey, pixel_size="0.2 Å").to_dict()], tmp_path)
    samples = list_samples(RunSettings(inputs=[tmp_path], out=tmp_path))
    assert [sample.name for sample in samples] == ["scan"]


def test_what_was_done_to_the_image_reaches_the_record(grey):
    record = separate(overwritten(grey, (5, 5), np.nan)).to_dict()
    assert "1 pixel had no value" in record["notes"][0]
