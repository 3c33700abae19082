"""What saves time gives what the plain way would."""

import gc
import weakref

import numpy as np
import pytest
from scipy import fft, ndimage

from lisa_stages import separate
from lisa_stages.simulate import crystal, render
from lisa_stages.stages.fit.regions import with_rim
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.levels import local_mean
from lisa_stages.stages.signal.polar import amplitudes, polar_spectrum, shared_spectrum
from lisa_stages.stages.signal.transform import Transform


def noise(shape, seed=0):
    image = np.random.default_rng(seed).normal(size=shape).astype(np.float32)
    return image, Grid(np.arange(float(shape[1])), np.arange(float(shape[0])))


@pytest.mark.parametrize("padded", [(30, 40), (45, 75), (32, 45)])
def test_half_a_transform_gives_every_patch_of_the_whole(padded):
    image, _ = noise((30, 40))
    rows, columns = np.random.default_rng(1).integers(-100, 100, (2, 20, 1)) + np.arange(25)
    whole = fft.fft2(image, padded, norm="forward")
    expected = whole[rows[:, :, None] % padded[0], columns[:, None] % padded[1]]
    assert Transform(image, padded).patches(rows, columns) == pytest.approx(expected, abs=1e-6)


def test_a_spectrum_made_in_strips_is_the_windowed_fourier_sum():
    image, grid = noise((400, 300))
    across, down = np.random.default_rng(1).integers(-200, 200, (2, 200))
    waves = across / 600 + 1j * down / 800
    found, exact = polar_spectrum(image, grid).at(waves), abs(amplitudes(image, grid, waves)) ** 2
    # The polar grid's nearest sample is often that of the padded transform itself.
    assert np.isclose(found, exact, rtol=1e-3, atol=0).mean() > 0.3
    assert np.corrcoef(found, exact)[0, 1] > 0.8


def test_a_shared_spectrum_is_made_once_and_goes_with_its_image():
    image, grid = noise((40, 50))
    held = weakref.ref(shared_spectrum(image, grid))
    assert shared_spectrum(image, grid) is held()
    del image
    gc.collect()
    assert held() is None


def test_images_that_take_one_anothers_place_in_memory_get_their_own_spectra():
    for seed in range(20):
        image, grid = noise((40, 50), seed)
        assert np.array_equal(shared_spectrum(image, grid).power, polar_spectrum(image, grid).power)


def test_spectra_are_not_kept_for_every_image_that_is():
    images = [noise((40, 50), seed) for seed in range(50)]
    spectra = [weakref.ref(shared_spectrum(*each)) for each in images]
    assert sum(each() is not None for each in spectra) < 10


def test_the_local_mean_of_a_whole_frame_keeps_a_level_up_to_the_corners():
    image, grid = noise((60, 90))
    mean, _ = local_mean(0 * image + 3, np.ones_like(image), grid, 8)
    assert mean == pytest.approx(3, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_rim_is_a_dilation_by_one_node(seed):
    region = noise((17, 23), seed)[0] > 1.6
    assert np.array_equal(with_rim(region), ndimage.binary_dilation(region, np.ones((3, 3))))


@pytest.mark.parametrize("period", [2.3, 2.6])
def test_a_pattern_too_fine_to_be_fitted_leaves_the_crystal_and_a_doubt(period):
    y, x = np.mgrid[:256, :256]
    phase = 2 * np.pi * (x + 1j * y) * np.exp(-0.3j) / period
    mesh = 0.1 * (np.cos(phase.real) + np.cos(phase.imag))
    result = separate(render(crystal(14, 20), 256, noise=0.05).image + mesh)
    assert [abs(layer.b1) for layer in result.layers] == pytest.approx([14], abs=0.02)
    record = result.to_dict()
    assert "are unexplained" in record["doubts"][0]
    assert "too fine" in record["stop_reason"]
