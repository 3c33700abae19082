"""Images without a lattice get none, and a reason."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

from lisa_stages import separate, simulate

SHAPE = (240, 280)
ROWS, COLUMNS = np.indices(SHAPE)
WHITE = np.random.default_rng(0).normal(size=SHAPE)
ACROSS = 0.8 * COLUMNS + 0.6 * ROWS
RADIUS = np.hypot(ROWS - 120, 1.03 * (COLUMNS - 140))


def compressed(image):
    file = io.BytesIO()
    Image.fromarray(np.clip(128 + 25 * image / image.std(), 0, 255).astype(np.uint8)).save(
        file, "JPEG", quality=20
    )
    return np.asarray(Image.open(file))


IMAGES = {
    "white noise": lambda: WHITE,
    "streaked noise": lambda: ndimage.gaussian_filter(WHITE, (8, 2)),
    "scattered dots": lambda: simulate.render([], SHAPE, strays=60, sigma=3).image,
    "glass": lambda: simulate.render(simulate.Glass(8), SHAPE, sigma=1.8, noise=0.05).image,
    "rings": lambda: np.cos(np.pi * RADIUS / 7) ** 8 * np.exp(-RADIUS / 60) + 0.002 * WHITE,
    "uneven fringes": lambda: (
        (1 + 10 * ndimage.gaussian_filter(WHITE, 15)) * np.cos(ACROSS * 0.6) + 0.1 * WHITE
    ),
    "sharp fringes, whose harmonics alias": lambda: np.cos(ACROSS * 1.2) ** 4 + 0.05 * WHITE,
    "scan lines": lambda: WHITE + 3 * WHITE[:, :1],
    "a stepped edge": lambda: WHITE + 20 * (0.99 * COLUMNS + 0.14 * ROWS > 150),
    "the blocks of a JPEG": lambda: compressed(ndimage.gaussian_filter(WHITE, 4)),
    "a single row of dots": lambda: np.exp(-((ROWS - 100) ** 2) / 8) * np.cos(COLUMNS / 4) ** 8,
}


@pytest.mark.parametrize("name", IMAGES)
def test_there_is_no_lattice_in(solve, name):
    crystals, _ = solve(IMAGES[name]())
    assert crystals == []


@pytest.mark.parametrize(
    ("image", "cause"),
    [
        (np.full(SHAPE, 7.0), "flat"),
        (WHITE, "No peak"),
        (np.cos(ACROSS * 0.6) + WHITE, "one direction"),
    ],
)
def test_the_reason_names_the_cause(solve, image, cause):
    assert cause in solve(image)[1]


@pytest.mark.parametrize("quality", [10, 20, 40])
@pytest.mark.parametrize("slope", [0.3 + 0.25j, 0.1 - 0.2j])
def test_an_unevenly_lit_blank_saved_as_jpeg_has_no_lattice(solve, quality, slope):
    blank = 100 + slope.real * COLUMNS + slope.imag * ROWS + 2 * WHITE
    file = io.BytesIO()
    Image.fromarray(blank.astype(np.uint8)).save(file, "JPEG", quality=quality)
    assert solve(np.asarray(Image.open(file)))[0] == []


def test_a_picture_enlarged_to_blocks_keeps_its_lattice(solve):
    scene = simulate.render(simulate.crystal(6.3, 20), 48, sigma=1.2, noise=0.02)
    (found,), _ = solve(np.kron(scene.image, np.ones((8, 8))))
    assert abs(found.lattice.b1) == pytest.approx(8 * 6.3, rel=0.01)


def test_a_note_is_given_once_where_nothing_is_found():
    image = np.pad(np.random.default_rng(0).normal(size=(200, 200)), ((0, 30), (0, 0)))
    notes = separate(image).to_dict()["notes"]
    assert sum("blank border" in each for each in notes) == 1


def tone(along, down, seed, wander=0.3):
    """Its phase wanders from one scan line to the next."""
    phase = np.cumsum(np.random.default_rng(seed).normal(0, wander, (SHAPE[0], 1)), axis=0)
    return np.cos(2 * np.pi * (along * COLUMNS + down * ROWS) + phase)


@pytest.mark.parametrize("wander", [0.1, 0.2, 0.4])
@pytest.mark.parametrize("second", [(0.21, -0.1), (0.05, 0.24)])
def test_two_tones_of_the_electronics_are_no_lattice(solve, second, wander):
    assert solve(WHITE + 2 * tone(0.11, 0.07, 1, wander) + 1.5 * tone(*second, 2, wander))[0] == []


def test_two_steady_fringes_of_any_shape_of_cell_are_a_lattice(solve):
    (found,), _ = solve(WHITE + 2 * tone(0.11, 0.07, 1, 0) + 1.5 * tone(0.05, 0.24, 2, 0))
    assert found.lattice.area == pytest.approx(1 / (0.11 * 0.24 - 0.07 * 0.05), rel=0.005)


def test_faint_tones_on_a_crystal_raise_no_doubt():
    image = simulate.render(simulate.crystal(7, 20), SHAPE, sigma=1.4, noise=0.05).image
    record = separate(image + 0.07 * tone(0.31, 0.2, 1) + 0.07 * tone(0.23, -0.1, 2)).to_dict()
    assert len(record["layers"]) == 1
    assert record["unexplained_share"] < 0.005
    assert record["doubts"] == []
