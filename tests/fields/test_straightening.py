"""Drift and creep taken out of an image, another channel or a cube."""

import numpy as np
import pytest
import xarray as xr

from lisa_stages import LisaError, separate

PIXELS = np.arange(220) + 1j * np.arange(180)[:, None]
INNER = (..., slice(20, -20), slice(20, -20))


def scan(places):
    waves = 2 / (3**0.5 * 9) * np.exp(1j * (0.3 + 2 * np.pi * np.arange(3) / 3))
    atoms = sum(np.cos(2 * np.pi * (np.conj(each) * places).real) for each in waves)
    return np.random.default_rng(0).normal(50 + atoms, 0.3)


@pytest.fixture(scope="module")
def crept():
    places = PIXELS - (7 + 5j) * np.exp(-PIXELS.imag / 60)
    return places, separate(scan(places))


def linear_part(places):
    """The slopes along x and y, and how far the places are from that plane."""
    design = np.stack([PIXELS.real[INNER], PIXELS.imag[INNER], 1 + 0 * PIXELS.real[INNER]], -1)
    slopes = np.linalg.lstsq(design.reshape(-1, 3), places[INNER].ravel())[0]
    return slopes[:2], np.std(places[INNER] - design @ slopes)


def test_each_plane_of_a_cube_comes_out_on_a_straight_grid(crept):
    places, result = crept
    x, y = result.undistort(np.array([places.real, places.imag]))
    assert linear_part(x + 1j * y)[1] < 0.04 < linear_part(places)[1] / 10


def test_the_input_keeps_its_values_and_has_nan_where_nothing_was_recorded(crept):
    straight = crept[1].undistort()
    assert straight.shape == PIXELS.shape
    assert np.nanmean(straight) == pytest.approx(50, abs=0.01)
    assert np.nanstd(straight) == pytest.approx(np.std(scan(PIXELS)), rel=0.02)
    assert np.isnan(straight).any()
    assert np.isfinite(straight[INNER]).all()


def test_a_labelled_cube_keeps_its_labels_and_a_missing_pixel_stays_one(crept):
    values = np.ones((*PIXELS.shape, 3), np.float32) * [1, 2, 3]
    values[90, 100, 0] = np.nan
    cube = xr.DataArray(values, {"bias": [-1, 0, 1]}, ("y", "x", "bias"), attrs={"units": "nS"})
    straight = crept[1].undistort(cube)
    assert (straight.dims, straight.attrs) == (cube.dims, cube.attrs)
    assert straight.sel(bias=1).values[INNER] == pytest.approx(3)
    assert 1 <= np.isnan(straight.sel(bias=-1).values[INNER]).sum() <= 2


def test_the_ideal_shape_undoes_a_steady_drift():
    places = PIXELS + (0.05 + 0.03j) * PIXELS.imag
    x, y = separate(scan(places)).undistort(np.array([places.real, places.imag]), ideal=True)
    along_x, along_y = linear_part(x + 1j * y)[0]
    assert along_y / along_x == pytest.approx(1j, abs=0.001)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"image": np.zeros((220, 180))}, "on the same pixels"),
        ({"image": "scan.tif"}, "real numbers"),
        ({"crystal": 3}, "no crystal 3"),
        ({"window": 0}, "cells above 0"),
    ],
)
def test_a_wrong_request_gets_its_cause(crept, arguments, cause):
    with pytest.raises(LisaError, match=cause):
        crept[1].undistort(**arguments)
