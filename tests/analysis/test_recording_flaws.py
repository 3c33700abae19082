"""On flawed recordings the numbers stay right and their errors hold, or a caution says why."""

import numpy as np
import pytest
from scipy.spatial import KDTree

from lisa_stages import separate, simulate
from lisa_stages.common.crystal import as_pairs
from lisa_stages.common.dots import draw_dots

SIZE, CELL, SIGMA, COUNTS = 288, 16.3, 2.1, 100
IMAGING = {"sigma": SIGMA, "counts": COUNTS, "background": 0.2}
OXIDE = simulate.crystal(CELL, 0, "perovskite", shift=3.3 + 5.1j)
FLAWS = {
    "none": {},
    "line offsets": {"line_offsets": 0.3 * COUNTS},
    "slope and bowl": {"slope": COUNTS / CELL * (1 + 0.4j), "bowl": 4 * COUNTS},
    "clipped": {"ceiling": 1.05 * COUNTS},
    "lost lines": {"lost_bands": 5},
    "blurred": {"blur": 1.2},
}


def places(table):
    return table.x_px.to_numpy() + 1j * table.y_px.to_numpy()


def rms(values):
    return np.sqrt(np.nanmean(abs(np.asarray(values)) ** 2))


def inner(result):
    table = result.particles
    return table[table[["x_px", "y_px"]].sub(SIZE / 2).abs().max(axis=1) < SIZE / 2 - CELL]


def matched(table, scene):
    """Each row's error in position, and its planted height."""
    truth = np.concatenate([each.particles for each in scene.layers])
    heights = np.concatenate([[each.brightness] * len(each.particles) for each in scene.layers])
    own = KDTree(as_pairs(truth)).query(as_pairs(places(table)))[1]
    return places(table) - truth[own], heights[own]


def said(result):
    return " ".join(result.to_dict()["cautions"])


@pytest.mark.parametrize("angle", [0, 45, 90, 17])
@pytest.mark.parametrize("flaw", FLAWS)
def test_a_perfect_crystal_stays_perfect_and_its_errors_hold(flaw, angle):
    clean = simulate.render(OXIDE.turned(angle), SIZE, seed=angle, **IMAGING)
    scene = simulate.with_flaws(clean, **FLAWS[flaw], seed=angle)
    result = separate(scene.image)
    table = inner(result)
    assert set(table.status) <= {"present", "unclear"}
    assert not (table.polar | table.bright).any()

    table = table[table.status == "present"]
    errors, heights = matched(table, scene)
    assert len(table) > 0.9 * 2 * (SIZE / CELL - 2) ** 2
    assert rms(errors) < 0.15
    assert rms(errors / np.hypot(table.x_se_px, table.y_se_px)) == pytest.approx(1, abs=0.2)
    volumes = COUNTS * 2 * np.pi * SIGMA**2 * heights
    shares = (table.intensity / volumes).groupby(table.layer).median()
    assert shares.to_numpy() == pytest.approx(1, abs=0.04)
    scatter = table.intensity - volumes * shares[table.layer].to_numpy()
    assert rms(scatter / table.intensity_se) == pytest.approx(1, abs=0.3)
    offsets = table.offset_x_px / table.offset_x_se_px, table.offset_y_px / table.offset_y_se_px
    assert rms(offsets) == pytest.approx(1, abs=0.2)

    (crystal,) = result.crystals
    assert abs(crystal.a_px - CELL) < 4 * crystal.a_se_px < 0.001 * CELL
    assert rms(result.strain().strain_yy) < 0.03


@pytest.mark.parametrize("angle", [0, 45, 90, 17])
@pytest.mark.parametrize(("flaw", "heights"), [("mounds", 0.5), ("mounds", 1), ("step", 3)])
def test_relief_in_the_ground_makes_no_strain_and_no_polar_domain(flaw, heights, angle):
    clean = simulate.render(OXIDE.turned(angle), SIZE, seed=angle, **IMAGING)
    result = separate(simulate.with_flaws(clean, **{flaw: heights * COUNTS}, seed=angle).image)
    table = inner(result).query("status == 'present'")
    errors, _ = matched(table, clean)
    assert np.median(abs(errors)) < 0.13
    assert rms(errors / np.hypot(table.x_se_px, table.y_se_px)) == pytest.approx(1, abs=0.3)
    assert rms(result.strain().strain_yy) < 0.1
    assert result.to_dict()["polar_domains"] == []


@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("angle", "jitter"), [(0, 0.4), (0, 0.9), (45, 0.5), (90, 0.7), (17, 0.6)])
def test_line_jitter_is_in_the_errors_and_makes_no_polar_domain(angle, jitter, transposed):
    clean = simulate.render(OXIDE.turned(angle), SIZE, seed=angle, **IMAGING)
    image = simulate.with_flaws(clean, line_jitter=jitter, seed=angle).image
    result = separate(image.T if transposed else image)
    table = inner(result).query("status == 'present'")
    if transposed:
        table = table.rename(
            columns={"x_px": "y_px", "y_px": "x_px", "y_se_px": "x_se_px", "x_se_px": "y_se_px"}
        )
    assert rms(matched(table, clean)[0].real / table.x_se_px) == pytest.approx(1, abs=0.3)
    assert not table.polar.any()
    assert "jitter" in said(result)


@pytest.mark.parametrize("seed", range(4))
def test_line_offsets_do_not_drown_a_sublattice_whose_reflection_lies_on_their_streak(seed):
    scene = simulate.render(OXIDE.turned(45), SIZE, seed=seed, **IMAGING)
    result = separate(simulate.with_flaws(scene, line_offsets=0.4 * COUNTS, seed=seed).image)
    assert [layer.relative_brightness for layer in result.layers] == pytest.approx(
        [1, 0.5], abs=0.03
    )


def test_a_film_with_its_rows_along_the_scan_has_its_strain_and_no_polar_domain():
    film = OXIDE.but(displacement=lambda r: 0.03j * np.minimum(r.imag - SIZE / 2, 0))
    scene = simulate.render(film, SIZE, **IMAGING | {"counts": 1000})
    result = separate(simulate.with_flaws(scene, line_offsets=100).image)
    maps = result.strain(reference=(0, 0.72 * SIZE, SIZE, 0.2 * SIZE)).isel(crystal=0)
    assert maps.strain_yy.sel(node_y=slice(20, 80)).mean() == pytest.approx(3, abs=0.05)
    assert not result.particles.polar.any()


def test_a_transposed_scan_gives_the_same_positions():
    image = simulate.with_flaws(simulate.render(OXIDE, SIZE, **IMAGING), line_offsets=20).image
    table, turned = inner(separate(image)), separate(image.T).particles
    gaps = KDTree(turned[["y_px", "x_px"]]).query(table[["x_px", "y_px"]])[0]
    assert rms(gaps) < 0.2 * rms(table.x_se_px)


def test_intensities_follow_a_wedge_whose_thin_end_is_not_dim():
    scene = simulate.render(OXIDE.turned(8), SIZE, sigma=SIGMA)
    thickness = np.linspace(1, 4, SIZE)
    table = inner(separate(np.random.default_rng(0).poisson(20 + COUNTS * thickness * scene.image)))
    assert set(table.status) == {"present"}
    due = (
        COUNTS * 2 * np.pi * SIGMA**2 * matched(table, scene)[1] * thickness[table.x_px.astype(int)]
    )
    by_third = (table.intensity / due).groupby(table.x_px * 3 // SIZE).median()
    assert by_third.to_numpy() == pytest.approx(1, abs=0.03)


def test_noise_that_runs_along_the_lines_gives_y_the_larger_error():
    scene = simulate.render(simulate.crystal(CELL, 12), SIZE, sigma=SIGMA)
    noise = np.random.default_rng(0).normal(0, 0.1, (SIZE, SIZE + 8))
    table = inner(separate(scene.image + sum(noise[:, n : n + SIZE] for n in range(8)) / 4))
    errors, _ = matched(table, scene)
    assert table.y_se_px.median() > 1.15 * table.x_se_px.median()
    assert [rms(errors.real / table.x_se_px), rms(errors.imag / table.y_se_px)] == pytest.approx(
        [1, 1], abs=0.25
    )


@pytest.mark.parametrize(("level", "turned"), [(0, False), (60, True)])
def test_lines_that_were_lost_as_a_constant_hide_no_vacancy(level, turned):
    image = simulate.render(simulate.crystal(12, 7), SIZE, counts=COUNTS, background=0.2).image
    image[(np.arange(SIZE) - 40) % 64 < 4] = level
    (layer,) = separate(image.T if turned else image).layers
    assert (layer.vacancies, layer.dim) == (0, 0)


def test_masked_pixels_change_no_measure():
    image = simulate.render(OXIDE.turned(9), SIZE, **IMAGING).image
    mask = np.ones(image.shape, bool)
    mask[100:150, 80:200] = False
    first, second = (separate(np.where(mask, image, level), mask=mask) for level in (30, 90))
    assert places(first.particles) == pytest.approx(places(second.particles), abs=1e-3)
    assert sum(layer.vacancies + layer.dim for layer in first.layers) == 0


@pytest.mark.parametrize(("share", "height"), [(0.5, 0.1), (0.5, 0.2), (0.2, 0.35), (0.01, 0.25)])
def test_light_columns_of_an_alloy_are_dim_and_not_vacant(share, height):
    scene = simulate.render(simulate.crystal(CELL, 5, vacancies=share), SIZE, sigma=SIGMA)
    light = draw_dots(scene.layers[0].vacancies, scene.image.shape, SIGMA, height, np.add)
    (layer,) = separate(np.random.default_rng(0).poisson(20 + 300 * (scene.image + light))).layers
    assert layer.vacancies == 0
    assert layer.dim == pytest.approx(len(scene.layers[0].vacancies), rel=0.05)


@pytest.mark.parametrize("sign", [1, -1], ids=["bright", "dark"])
def test_heavily_clipped_columns_keep_their_ratio_and_get_a_caution(sign):
    scene = simulate.render(OXIDE.turned(7), SIZE, **IMAGING | {"counts": 2000})
    polarity = "bright" if sign > 0 else "dark"
    clipped = separate(sign * simulate.with_flaws(scene, ceiling=1600).image, polarity=polarity)
    assert clipped.layers[1].relative_brightness == pytest.approx(0.5, abs=0.03)
    assert "clipped at the particles' tops" in said(clipped)


@pytest.mark.parametrize("cell", [40, 90])
def test_a_clipped_speck_leaves_large_flat_particles_where_they_are(cell):
    """They are far from Gaussian, and their misfit must not pass for noise that was clipped."""
    scene = simulate.render(simulate.crystal(cell, 17), 7 * cell, sigma=cell / 7)
    rng = np.random.default_rng(0)
    plain = rng.normal(60 + 150 * (scene.image > 0.5), 3).round()
    specked = plain.copy()
    specked[-8:, 20:60] = rng.uniform(230, 280, (8, 40)).round().clip(max=255)
    before, after = (separate(each) for each in (plain, specked))
    assert (after._preprocessed["pixel_use"] == 3).any()
    assert after.crystals[0].a_px == pytest.approx(cell, rel=0.001)
    heights = (
        each._survey.measured.layers[0].typical * each._survey.recording.unit
        for each in (before, after)
    )
    assert next(heights) == pytest.approx(next(heights), rel=0.02)


def test_a_clipped_ground_gets_a_caution_and_a_dark_one_does_not():
    scene = simulate.render(OXIDE.turned(7), SIZE, sigma=SIGMA, counts=COUNTS)
    assert not said(separate(scene.image))
    assert "clipped between the particles" in said(separate(np.maximum(scene.image, 15)))


@pytest.mark.parametrize("ramp", [0, 0.1])
def test_a_wrapped_phase_is_unwrapped(ramp):
    scene = simulate.render(OXIDE.turned(7), SIZE, sigma=SIGMA, noise=0.01)
    result = separate(np.angle(np.exp(1j * (4 * scene.image + ramp * np.arange(SIZE)))))
    volume = inner(result).query("layer == 0").intensity.median()
    assert volume == pytest.approx(4 * 2 * np.pi * SIGMA**2, rel=0.02)
    assert "wrap round at 2π" in said(result)


@pytest.mark.parametrize(("kind", "peak"), [("u1", 330), ("i1", 200), ("i2", 45_000)])
def test_integers_that_wrap_get_a_caution(kind, peak):
    counts = (simulate.render(OXIDE, SIZE, sigma=SIGMA, noise=0.01).image + 0.05) * peak
    assert "wrap round" in said(separate(counts.astype(int).astype(kind)))


@pytest.mark.parametrize("radius", [0.008, 0.02])
def test_a_fourier_mask_gets_a_caution(radius):
    image = simulate.render(simulate.crystal(12, 11), 384, sigma=2, noise=0.3).image
    assert not said(separate(image))
    waves = (np.fft.fftfreq(384) + 1j * np.fft.fftfreq(384)[:, None]) * np.exp(-0.192j) * 12
    mask = abs(waves - waves.round()) < 12 * radius
    assert "Fourier mask" in said(
        separate(np.fft.ifft2(np.fft.fft2(image) * mask).real[48:-48, 48:-48])
    )


@pytest.mark.parametrize("angle", [0, 45, 90])
def test_a_motif_that_changes_sides_gets_a_caution(angle):
    pair = [(0, 0, 1), (0.2, 0, 0.5)], [(0, 0, 0.5), (0.2, 0, 1)]
    left, right = (simulate.crystal(22, angle, sites=each) for each in pair)
    imaging = {"sigma": 2, "counts": 300, "background": 0.1}
    assert not said(separate(simulate.render(left, SIZE, **imaging).image))
    sides = [left.but(region=lambda r: r.real < 150), right.but(region=lambda r: r.real >= 150)]
    assert "changes shape" in said(separate(simulate.render(sides, SIZE, **imaging).image))


@pytest.mark.parametrize("twist", [1.5, 3, 8])
def test_sheets_that_hide_one_another_keep_their_twist_and_positions(twist):
    sheet = simulate.crystal(12, 10)
    scene = simulate.render([sheet, sheet.turned(twist).but(shift=2 - 3j)], 160, combine="max")
    result = separate(scene.image)
    assert result.relations[0].twist_deg == pytest.approx(twist, abs=0.005)
    table = result.particles.query("status == 'present'")
    inside = table[["x_px", "y_px"]].sub(80).abs().max(axis=1) < 72
    assert rms(matched(table[inside], scene)[0]) < 0.03
