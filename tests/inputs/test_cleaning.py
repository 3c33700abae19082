import io
import json
import tracemalloc

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageDraw
from scipy import ndimage

from lisa_stages import LisaError
from lisa_stages.cleaning import as_image, clean
from lisa_stages.settings import Settings

SHAPE = (160, 192)


def dots(spacing=9.3, sigma=1.8, angle=0.2, shape=SHAPE):
    """A square lattice of Gaussian dots of height 1."""
    y, x = np.indices(shape)
    cells = (x + 1j * y - 3.3 - 4.1j) * np.exp(-1j * angle) / spacing
    return np.exp(-0.5 * (abs(cells - cells.round()) * spacing / sigma) ** 2)


def noise(shape=SHAPE):
    return np.random.default_rng(0).normal(size=shape)


GREY = (70 + 120 * dots() + 6 * noise()).round().astype(np.uint8)


def cleaned(image, **settings):
    return clean(as_image(image), Settings(**settings))


def agreement(result, truth, where=...):
    """The correlation of the valid pixels with the truth."""
    valid = result.valid.values[where]
    return np.corrcoef(result.pixels.values[where][valid], truth[valid])[0, 1]


def jpeg(image):
    file = io.BytesIO()
    Image.fromarray(image).save(file, "JPEG", quality=85)
    return np.array(Image.open(file))


LEVELS = {
    "negative": GREY.astype(">i2") - 300,
    "heights in metres": GREY * 1e-13 - 4e-7,
    "huge": GREY * 1e300,
    "tiny": GREY * 1e-300,
    "half precision": GREY.astype(np.float16),
    "top of 16 bits": GREY + np.uint16(2**16 - 256),
    "top of 32 bits": GREY + np.uint32(2**32 - 256),
    "top of 64 bits": GREY + np.uint64(2**64 - 256),
    "bottom of 64 bits": GREY + np.int64(-(2**63)),
    "a list": GREY.tolist(),
    "RGBA": np.dstack([GREY] * 3 + [np.full(SHAPE, 255, np.uint8)]),
    "one frame": GREY[None],
    "x first": xr.DataArray(GREY.T, dims=("x", "y")),
    "other names": xr.DataArray(GREY, dims=("row", "column"), attrs={"notes": "mine"}),
    "Pillow": Image.fromarray(GREY),
}


@pytest.mark.parametrize("form", LEVELS)
def test_the_same_picture_in_any_form_is_cleaned_to_the_same_pixels(form):
    result = cleaned(LEVELS[form])
    assert result.pixels.dtype == np.float32
    assert result.valid.all()
    assert_allclose(result.pixels, cleaned(GREY).pixels, atol=1e-4)


def test_pixels_are_of_order_one_with_bright_particles():
    bright, dark = cleaned(GREY), cleaned(255 - GREY, polarity="dark")
    assert np.mean(bright.pixels.values**2) == pytest.approx(1, rel=1e-4)
    assert_allclose(dark.pixels, bright.pixels, atol=0.05)


def test_a_flat_image_is_zero():
    assert not cleaned(np.full(SHAPE, 7.0)).pixels.any()


def test_a_crop_keeps_the_inputs_coordinates():
    result = cleaned(GREY, crop=(30, 10, 64, 48))
    assert agreement(result, GREY[10:58, 30:94]) > 0.9999
    assert (result.x[0], result.y[0], result.input_width, result.input_height) == (30, 10, 192, 160)


@pytest.mark.parametrize(
    ("image", "settings", "cause"),
    [
        (GREY, {"crop": (150, 0, 64, 64)}, "outside the 192 × 160 image"),
        (GREY, {"crop": (0, 0, 8, 64)}, "too small"),
        (GREY[:15], {}, "at least 16 × 16"),
        (np.broadcast_to(0, (16_385, 16_384)), {}, "too large"),
        (np.stack([GREY] * 5), {}, r"stack\[0\]"),
        (GREY[0], {}, "not one image"),
        (GREY * 1j, {}, "amplitude or its phase"),
        (GREY.astype(str), {}, "array of numbers"),
        ([[1, 2], [3]], {}, "not an array"),
        ("a.tif", {}, "read_image"),
        (np.full(SHAPE, np.nan), {}, "every pixel is NaN"),
    ],
)
def test_what_cannot_be_worked_on_is_refused_with_the_remedy(image, settings, cause):
    with pytest.raises(LisaError, match=cause):
        cleaned(image, **settings)


@pytest.mark.parametrize("value", [np.nan, np.inf, -np.inf, -3.4e38, 65_535, 1e25, 0])
@pytest.mark.parametrize("where", ["scattered", "a column", "a clump", "a grid"])
def test_bad_pixels_take_their_neighbours_values(value, where):
    image = 30_000.0 + GREY
    places = {"scattered": noise() > 2.6, "a column": np.s_[:, 50], "a clump": np.s_[70:73, 40:43]}
    places["a grid"] = np.s_[::17, ::19]
    image[places[where]] = value
    before = image.copy()
    result = cleaned(image)
    assert result.valid.all()
    assert agreement(result, GREY) > 0.99
    assert f"{np.sum(image != 30_000.0 + GREY)} pixels" in result.notes
    assert_array_equal(image, before)


@pytest.mark.parametrize("masked", [False, True])
def test_a_large_gap_is_left_out(masked):
    gap = np.zeros(SHAPE, bool)
    gap[50:] = gap[5:20, 30:50] = True
    result = cleaned(np.ma.array(GREY, mask=gap) if masked else np.where(gap, np.nan, GREY))
    assert_array_equal(result.valid, ~gap)
    assert agreement(result, GREY) > 0.9999
    assert not result.pixels.values[gap].any()


@pytest.mark.parametrize("blank", [0, 29_900, 65_535])
@pytest.mark.parametrize(
    "align",
    [
        lambda image, blank: ndimage.shift(image, (1, 0), order=0, cval=blank),
        lambda image, blank: ndimage.shift(image, (-100, 17), order=0, cval=blank),
        lambda image, blank: ndimage.rotate(image, 11, order=1, cval=blank),
    ],
    ids=["by a row", "by most of the frame", "turned"],
)
def test_the_blank_that_alignment_leaves_is_left_out(align, blank):
    image = align(30_000.0 + GREY, blank)
    result = cleaned(image)
    assert not result.valid.values[image == blank].any()
    assert result.valid.values[image != blank].mean() > 0.9
    assert agreement(result, image) > 0.9999


@pytest.mark.parametrize("saved", [np.array, jpeg])
@pytest.mark.parametrize("paper", [0, 255])
def test_a_footer_is_left_out_with_its_text(paper, saved):
    picture = Image.fromarray(np.pad(GREY, ((0, 29), (0, 0)), constant_values=paper))
    ImageDraw.Draw(picture).text((4, 163), "HV 200 kV  mag 5.1 Mx\nHAADF  10:22", fill=255 - paper)
    result = cleaned(saved(np.array(picture)))
    assert result.valid[:160].all()
    assert not result.valid[160:].any()
    assert "footer" in result.notes


@pytest.mark.parametrize(
    ("ink", "plate", "saved"),
    [
        ("white", None, np.array),
        ("white", None, jpeg),
        ("black", None, np.array),
        ("yellow", None, np.array),
        ("black", "white", np.array),
    ],
)
def test_a_scale_bar_is_left_out_with_its_label(ink, plate, saved):
    picture = Image.fromarray(GREY).convert("RGB")
    draw = ImageDraw.Draw(picture)
    if plate:
        draw.rectangle([8, 122, 70, 152], fill=plate)
    draw.rectangle([14, 143, 63, 146], fill=ink)
    draw.text((26, 128), "2 nm", fill=ink)
    result = cleaned(saved(np.array(picture)))
    assert not result.valid.values[(np.array(picture) != GREY[..., None]).any(axis=2)].any()
    assert result.valid.mean() > 0.85
    assert "scale bar" in result.notes


@pytest.mark.parametrize("saved", [np.array, jpeg])
@pytest.mark.parametrize("size", [24, 36])
@pytest.mark.parametrize("ink", [0, 255])
def test_lettering_without_a_bar_is_left_out(ink, size, saved):
    picture = Image.fromarray(GREY)
    ImageDraw.Draw(picture).text((6, 2), "(b) MOR", fill=ink, font_size=size, stroke_width=1)
    result = cleaned(saved(np.array(picture)))
    assert not result.valid.values[np.array(picture) == ink].any()
    assert result.valid[60:].all()
    assert "Lettering" in result.notes


@pytest.mark.parametrize("spacing", [14, 30, 50])
def test_drawn_rings_and_clipped_spots_are_no_lettering(spacing):
    spots = dots(spacing, spacing / 12)
    for image in (abs(spots - 0.2) < 0.15, (3 * spots).clip(0, 1)):
        assert "Lettering" not in cleaned(np.where(image == 1, 1, 0.8 * image + noise() / 50)).notes


def test_a_patch_stuck_at_the_top_of_the_range_is_left_out():
    image = GREY.astype(np.uint16)
    image[60:70, 60:72] = 65_535
    result = cleaned(image)
    assert_array_equal(result.valid, image < 65_535)
    assert agreement(result, GREY) > 0.9999


def test_a_hot_pixel_does_not_hide_a_scale_bar():
    image = GREY.astype(float)
    image[143:147, 14:64], image[0, 0] = 255, 1e6
    result = cleaned(image)
    assert not result.valid[143:147, 14:64].any()
    assert agreement(result, GREY) > 0.999


def diffraction():
    y, x = np.indices(SHAPE)
    spots = 1e5 * dots(30, 0.7) * np.exp(-np.hypot(x - 96, y - 80) / 18)
    return np.random.default_rng(0).poisson(spots + 2)


def single_pixels():
    image = np.zeros(SHAPE)
    image[5::12, 7::14] = 1
    return image


SIGNALS = {
    "dots on exact zero": (255 * dots(20, 1.35, angle=0)).astype(np.uint8),
    "sparse dots without noise": dots(40, 0.8),
    "sharp atoms 4 px apart": dots(4, 0.6) + 0.02 * noise(),
    "one count a pixel": np.random.default_rng(0).poisson(dots() / dots().mean()),
    "a count in fifty pixels": np.random.default_rng(0).poisson(0.1 * dots()),
    "saturated dots": np.minimum(dots(48, 12) + 0.01 * noise(), 0.4),
    "saturated fringes": np.clip(np.sin(np.indices(SHAPE)[0] / 2) + 0.05 * noise(), -0.6, 0.6),
    "a mask": dots(24, 5, angle=0) > 0.5,
    "diffraction spots": diffraction(),
    "saturated diffraction spots": np.minimum(diffraction(), 2000),
    "a lattice of single pixels": single_pixels(),
    "the same in noise": single_pixels() + 0.01 * noise(),
    "a dim half": (GREY * np.where(np.indices(SHAPE)[0] < 50, 0.03, 1)).round(),
    "enlarged pixels": np.kron(GREY[:40, :48], np.ones((4, 4))),
}


@pytest.mark.parametrize("signal", SIGNALS)
def test_true_signal_is_never_taken_for_a_blemish(signal):
    result = cleaned(SIGNALS[signal])
    assert json.loads(result.notes) == []
    assert result.valid.all()
    assert agreement(result, SIGNALS[signal]) > 0.99999


def test_cleaning_takes_little_more_memory_than_its_result():
    image = as_image(np.tile(GREY, (8, 8)))
    tracemalloc.start()
    result = clean(image, Settings())
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 2.5 * result.nbytes
