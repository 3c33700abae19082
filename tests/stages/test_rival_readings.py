"""Images that two readings fit nearly alike: the right one is taken, or the other is named."""

from dataclasses import replace

import numpy as np
import pytest

from lisa_stages import Lattice, separate, simulate
from lisa_stages.cleaning import as_image
from lisa_stages.settings import Settings
from lisa_stages.simulate import crystal, render
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.preprocess import preprocess
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.moves.join import join
from lisa_stages.stages.signal.grid import Grid

DETECTOR = {"background": 0.4, "shading": 0.2, "counts": 25}
AT = np.arange(384) + 1j * np.arange(384)[:, None]


@pytest.mark.parametrize("towards", [30, 90, 210])
def test_a_change_of_motif_is_no_pair_of_close_sheets(solve, towards):
    even = crystal(22, 17, "graphene", region=simulate.half_plane(256 + 256j, towards))
    other = even.but(
        sites=[(0, 0, 1.4), (1 / 3, 1 / 3, 0.55), (2 / 3, 2 / 3, 0.4)],
        region=simulate.half_plane(256 + 256j, towards + 180),
    )
    found, _ = solve(render([even, other], 512, sigma=2.4, **DETECTOR).image)
    assert sorted(len(each.layers) for each in found) == [2, 3]


@pytest.mark.parametrize(("shear", "joined"), [(0.05, True), (0, False)])
def test_a_small_step_is_a_fault_unless_the_lattice_has_a_kink_there(shear, joined):
    grid = Grid(np.arange(256.0), np.arange(256.0))
    nodes, orders = grid.spaced(8), np.array([[1, 0], [0, 1]])
    whole = Pattern.blank(Lattice(10, 10j), grid).on(nodes)
    whole = replace(whole, orders=orders, harmonics=np.full(2, 0.3 + 0j), variance=np.full(2, 1e-6))
    below = nodes.points.imag - 128
    slipped = whole.phase + np.array([0.2 + shear * below / 10, 0 * below])
    pieces = [
        replace(whole, phase=phase, amplitude=kept.astype(np.float32), region=kept)
        for phase, kept in [(whole.phase, below < 5), (slipped, below > -5)]
    ]
    image = np.zeros(grid.shape, np.float32)
    frame = SearchedFrame(image, np.ones(grid.shape, np.uint8), grid, 40, False)
    answer = Answer(frame, Residual(image, None, grid), pieces)
    assert (next(join(answer, *pieces), None) is not None) == joined


def test_too_few_cells_are_no_crystal_and_are_offered():
    image = render(crystal(60, 20, "hexagonal"), 140, sigma=12, noise=0.2).image
    record = separate(image).to_dict()
    assert not record["crystals"]
    setting = record["alternatives"][0]["setting"]
    assert "too few cells" in record["doubts"][0]
    (found,) = separate(image, lattices=setting.removeprefix("lattices=")).crystals
    assert found.a_px == pytest.approx(60, rel=0.03)


def test_stacked_crystals_that_share_a_vector_may_be_one():
    fine = crystal(9, 10)
    coarse = simulate.Crystal(2 * fine.b1, 2.63 * fine.b2)
    record = separate(render([fine, coarse], 384, sigma=1.5, **DETECTOR).image).to_dict()
    assert len(record["crystals"]) == 2
    assert any("one crystal with a superstructure" in each for each in record["doubts"])


def test_the_band_leaves_out_a_faint_harmonic_and_keeps_faint_atoms():
    def wave(vector):
        return np.cos(2 * np.pi * (AT * np.conj(vector)).real)

    def nyquist(image):
        image = image + np.random.default_rng(0).normal(0, 0.005, image.shape)
        return 0.5 / np.diff(preprocess(as_image(image), Settings())["x"].values)[0]

    g = np.exp(0.3j) / 30
    moire = sum(0.3**n * (wave(n * g) + wave(1j * n * g)) for n in range(1, 7))
    assert nyquist(moire) < 5 * abs(g)
    assert nyquist(moire + 0.003 * (wave(0.21 + 0.1j) + wave(0.1 - 0.21j))) > 0.233
