import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from lisa_stages import LisaError, open_stage, read_image, separate, simulate
from lisa_stages.cleaning.shifts import image_shifts
from lisa_stages.common.dots import draw_dots

SIDE, MARGIN, CELL = 256, 100, 12
CRYSTAL = simulate.crystal(CELL, 10, vacancies=0.03)


def drift(count=40, cells=3, jump=0j, jitter=0.3):
    rng = np.random.default_rng(1)
    shifts = np.linspace(0, cells * CELL, count) * np.exp(0.6j)
    shifts += jitter * (rng.normal(size=count) + 1j * rng.normal(size=count))
    shifts[count // 2 :] += jump
    return shifts - shifts[0]


def film(shifts, specimen=CRYSTAL, dose=1.0):
    """Frames with so many counts a pixel, and the vacancies' places in an unshifted one."""
    scene, corner = simulate.render(specimen, SIDE + 2 * MARGIN), MARGIN * (1 + 1j)
    points = np.concatenate([*(layer.particles for layer in scene.layers), scene.strays]) - corner
    frames = np.array([0.2 + draw_dots(points + at, (SIDE, SIDE), 1.6) for at in shifts])
    counts = np.random.default_rng(2).poisson(dose * frames / frames.mean())
    return counts, np.ravel([layer.vacancies for layer in scene.layers[:1]]) - corner


@pytest.fixture
def summed(tmp_path):
    def read(frames, **options):
        np.save(tmp_path / "movie.npy", frames)
        return read_image(tmp_path / "movie.npy", sum_frames=True, **options)

    return read


def errors(image, shifts):
    return abs(image_shifts(image) - shifts)


def vacancies_found(image):
    sites = separate(image).particles.query("status == 'vacant'")
    return (sites.x_px + 1j * sites.y_px).to_numpy()


def test_a_drifting_movie_shows_its_vacancies_as_a_still_one_does(summed):
    shifts = drift(jump=7.3 - 9.1j)
    frames, vacancies = film(shifts)
    image = summed(frames)
    assert errors(image, shifts).max() < 0.2

    still = film(0 * shifts)[0].sum(axis=0)
    box = [np.flatnonzero(image.notnull().any(axis))[[0, -1]] for axis in "yx"]

    def inside(points):
        (left, right), (top, bottom) = np.add(box, [CELL, -CELL])
        x, y = points.real, points.imag
        return points[(left < x) & (x < right) & (top < y) & (y < bottom)]

    planted, found = inside(vacancies), inside(vacancies_found(image))
    assert len(found) == len(inside(vacancies_found(still))) == len(planted) > 3
    assert abs(found[:, None] - planted).min(axis=0).max() < 1


@pytest.mark.parametrize(
    ("specimen", "shifts"),
    [
        pytest.param(CRYSTAL, drift(12, 0, CRYSTAL.b1, 0), id="a jump of just one cell"),
        pytest.param(CRYSTAL, drift(12, 1, 50 + 30j), id="a jump of many cells"),
        pytest.param(CRYSTAL, drift(12, 0, jitter=5), id="shaking by half a cell"),
        pytest.param(CRYSTAL.but(vacancies=0.01), drift(12, 1, 7 - 9j), id="few defects"),
        pytest.param(CRYSTAL.but(vacancies=0), drift(12), id="no defect to go by"),
        pytest.param(simulate.Glass(8), drift(12, 1, -20j), id="no lattice"),
        pytest.param(CRYSTAL, drift(2, 0.3), id="two frames"),
    ],
)
def test_shifts_never_hop_to_another_cell(summed, specimen, shifts):
    assert errors(summed(film(shifts, specimen, dose=3)[0]), shifts).max() < 0.2


def test_frames_too_noisy_to_place_singly_are_pooled(summed):
    shifts = drift(cells=1, jitter=0)
    image = summed(film(shifts, dose=0.004)[0])
    assert np.std(image_shifts(image) - shifts) < 1


def test_blank_and_dark_frames_are_dropped_and_named(summed):
    shifts = drift(12, 1)
    frames, _ = film(shifts)
    frames[0], frames[5] = 0, np.random.default_rng(0).poisson(1, (SIDE, SIDE))
    image = summed(frames)
    missed = errors(image, shifts - shifts[1])
    assert np.flatnonzero(np.isnan(missed)).tolist() == [0, 5]
    assert np.nanmax(missed) < 0.2
    assert "Blank frames were dropped: 0." in image.notes
    assert "were dropped: 5." in image.notes
    assert float(image.mean()) == pytest.approx(10, rel=0.02)


def test_the_detectors_own_pattern_does_not_hold_the_frames_still(summed):
    shifts, rng = drift(12, 1), np.random.default_rng(0)
    frames = film(shifts, dose=5)[0] * rng.normal(1, 0.1, (SIDE, SIDE))
    frames[:, *rng.integers(0, SIDE, (2, 20))] = 1000
    frames[3, 100:110] = np.nan
    image = summed(frames)
    assert errors(image, shifts).max() < 0.2
    assert image.max() < 1000


def test_the_sum_is_the_first_frame_where_all_cover_it_and_as_sharp(summed):
    frames, _ = film(np.array([0, 2.5 - 1.25j, 5.25 - 3.25j]), dose=1e6)
    image = summed(frames).values
    assert_array_equal(np.argwhere(np.isfinite(image))[[0, -1]], [[3, 0], [SIDE - 1, SIDE - 6]])
    inner = np.s_[10:-10, 10:-10]
    assert_allclose(image[inner], 3 * frames[0][inner], atol=0.02 * 3 * frames.max())
    with pytest.raises(LisaError, match="covered by every frame"):
        separate(summed(frames), crop=(SIDE - 16, 0, 16, 64))


def test_noise_is_not_aligned_into_a_picture(summed):
    frames = np.random.default_rng(0).poisson(1, (16, 128, 128))
    image = summed(frames)
    assert_array_equal(image, frames.sum(axis=0))
    assert "without alignment" in image.notes


def test_alignment_can_be_turned_off(summed):
    frames, _ = film(drift(3))
    assert_array_equal(summed(frames, align_frames=False), frames.sum(axis=0))


def test_a_run_stores_and_reports_the_shifts(tmp_path, lisa):
    shifts = drift(6, 1)
    frames, _ = film(shifts, dose=10)
    frames[2] = 0
    np.save(tmp_path / "movie.npy", frames)
    out = tmp_path / "out"
    lisa("run", tmp_path / "movie.npy", "--out", out, "--set=sum_frames=true", "--set=max_rounds=1")

    stored, kept = open_stage(out, "movie", "preprocess"), np.arange(6) != 2
    assert_array_equal(stored.frame_used, kept)
    assert_allclose((stored.frame_shift.values @ [1, 1j])[kept], shifts[kept], atol=0.2)
    assert not any("no value" in note for note in json.loads(stored.notes))
    pages = [page.read_text("utf-8") for page in (out / "report").rglob("*.html")]
    assert any("Dropped frames" in page and "shift (px)" in page for page in pages)


def test_the_published_method_keeps_the_shifts_too(summed):
    from lisa_stages.published.preprocess import preprocess
    from lisa_stages.settings import Settings

    image = summed(film(drift(3, 0.5), dose=10)[0])
    assert preprocess(image, Settings()).frame_shift.shape == (3, 2)
