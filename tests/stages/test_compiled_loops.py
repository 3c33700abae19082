"""Each compiled loop gives what its plain formula does."""

import numpy as np
import pytest

from lisa_stages import Lattice
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.measuring.gaussians import Gaussians
from lisa_stages.analysis.measuring.ground import Smoothing
from lisa_stages.analysis.neighbours import local_means
from lisa_stages.common import compiled
from lisa_stages.stages.fit.dots import Dots, dot_image
from lisa_stages.stages.model.pattern import Pattern, Sites
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.vectors import phasor

GRID = Grid(np.arange(60.0), np.arange(50.0))


def frame_of(rng, share_used=1):
    used = rng.random(GRID.shape) < share_used
    return Frame(rng.normal(size=GRID.shape).astype("f4") * used, used, GRID.x, GRID.y, used)


@pytest.mark.parametrize("kind", [np.float32, np.float64])
def test_a_phasor_is_the_exponential(kind):
    cycles = np.random.default_rng(0).uniform(-40, 40, (30, 70)).astype(kind).T
    assert phasor(cycles) == pytest.approx(np.exp(2j * np.pi * cycles.astype(float)), abs=2e-6)


@pytest.mark.parametrize("share_used", [1, 0.8])
@pytest.mark.parametrize("place", [30.3 + 20.6j, 1.2 + 48.9j, -300 + 20j])
def test_a_dot_is_drawn_and_summed_under_as_a_gaussian(place, share_used):
    frame = frame_of(np.random.default_rng(1), share_used)
    dots, z = Gaussians(frame, np.array([place]), 2.0), (GRID.points - place) / 2
    left, top = np.clip(np.rint([place.real, place.imag]).astype(int) - 6, 0, [47, 37])
    patch = np.zeros(GRID.shape)
    patch[top : top + 13, left : left + 13] = 1
    u, v, dot = z.real, z.imag, np.exp(-(abs(z) ** 2) / 2) * patch
    drawn = dots.draw(np.array([3.0]), np.array([0.5 - 0.25j]))
    assert drawn == pytest.approx((3 + 0.5 * u - 0.25 * v) * dot, abs=1e-5)
    sums = [np.sum(frame.image * each) for each in (patch, dot, u * dot, v * dot)]
    assert dots.sums(frame.image)[0] == pytest.approx(sums, abs=1e-4)
    for image, values in [(frame.image, frame.image), (None, frame.used)]:
        due = [[np.sum(values * v**a * u**b * dot**1.5) for b in (0, 3)] for a in (0, 3)]
        assert dots.moments(image, (0, 3), 1.5)[0] == pytest.approx(np.array(due), abs=1e-4)


def test_a_slope_is_all_ground_whatever_pixels_are_missing():
    frame = frame_of(np.random.default_rng(2), 0.9)
    slope = ((0.01 * GRID.points.real + 1) * frame.used).astype(np.float32)
    smoothing = Smoothing(frame, 6)
    for _ in range(2):
        smoothing.remove(slope)
    assert abs(slope).max() < 0.01
    assert not slope[~frame.used].any()


def test_a_local_mean_is_that_under_a_gaussian_window():
    rng = np.random.default_rng(3)
    points = np.append(rng.integers(0, 30, (200, 2)) @ [4, 4j], 0)  # on the nodes
    values, weights = rng.normal(size=(201, 2)) @ [1, 1j], rng.random(201)
    window = np.exp(-(abs(points[:, None] - points) ** 2) / 200) * weights
    due = window @ values / window.sum(axis=1)
    assert local_means(points, [values], weights, 10)[0] == pytest.approx(due, abs=1e-3)


def test_a_sites_image_is_the_sum_of_the_gaussians_around_it():
    basis, phase = np.array([10, 3 + 9j]), np.random.default_rng(4).uniform(-2, 2, (2, 300))
    sites = Sites(np.array([[0.2, 0.7]]), np.array([2.0]), 1.5)
    cells = np.mgrid[-4:5, -4:5].reshape(2, -1).T + sites.position
    due = 2 * np.exp(-(abs((basis @ phase)[:, None] - cells @ basis) ** 2) / 4.5).sum(axis=1)
    dots = Dots(basis, phase.astype(np.float32), 1.0, sites, np.zeros((2, 0)))
    assert dot_image(dots, 0) == pytest.approx(due, abs=1e-4)


def test_a_pattern_is_drawn_as_its_waves():
    blank = Pattern.blank(Lattice(9 + 1j, -2 + 11j), GRID)
    orders, harmonics = np.array([[1, 0], [1, 2]]), np.array([0.3, 0.1j])
    pattern = Pattern(**vars(blank) | {"orders": orders, "harmonics": harmonics})
    image = np.ones(GRID.shape, np.float32)
    pattern.add_to(image, GRID, -1)
    waves = np.exp(2j * np.pi * np.tensordot(orders, pattern.rigid_phase(GRID.points), 1))
    assert image == pytest.approx(1 - 2 * np.tensordot(harmonics, waves, 1).real, abs=0.03)


def test_a_loop_that_cannot_be_kept_on_disk_still_runs():
    loop = eval("lambda x: 2 * x")  # it has no file, as if no folder could be written to
    assert compiled.compiled(loop)(21) == 42
