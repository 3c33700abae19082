import json

import numpy as np
import pytest

from lisa_stages import separate, simulate
from lisa_stages.analysis.peaks.leftovers import leftover_objections
from lisa_stages.cleaning import as_image
from lisa_stages.loop import run_rounds
from lisa_stages.result import Result
from lisa_stages.settings import Settings
from lisa_stages.settings.lattices import parse_lattices
from lisa_stages.stages.account.table import Account, Source
from lisa_stages.stages.signal.grid import Grid

SIZE = 256
SHEET = simulate.crystal(14, 17)
ROWS, COLUMNS = np.indices((SIZE, SIZE))


def exposed(crystals):
    return simulate.render(crystals, SIZE, sigma=1.9, background=0.4, counts=60, seed=2).image


def wave(vector):
    return np.cos(2 * np.pi * (vector.real * COLUMNS + vector.imag * ROWS))


@pytest.fixture(scope="module")
def solved():
    return run_rounds(as_image(exposed(SHEET)), Settings())


def overlooking(solved, extra, **attrs):
    """The result of a search that found the sheet, and left `extra` in the residual."""
    preprocessed, final = solved
    extra = extra[np.ix_(*(np.rint(final[axis].values).astype(int) for axis in "yx"))]
    extra = (extra - extra.mean()).astype(np.float32)
    return Result(
        preprocessed.assign(image=preprocessed["image"] + extra),
        final.assign(residual=final["residual"] + extra).assign_attrs(attrs),
    )


def offered_sides(record):
    (setting,) = (each["setting"] for each in record["alternatives"])
    *_, offered = parse_lattices(setting.removeprefix("lattices="))
    return sorted(map(abs, offered.bases[0]))


def test_a_plain_crystal_has_no_doubt_and_owns_every_peak(solved):
    result = Result(*solved)
    record = result.to_dict()
    assert record["doubts"] == record["alternatives"] == []
    assert record["unexplained_share"] < 0.001
    assert result.to_dataset()["peak_source"].values[:8].tolist() == [Source.CRYSTAL] * 8


def test_a_missed_crystal_is_doubted_and_its_cell_is_offered(solved):
    missed = simulate.render(simulate.crystal(17, 50), SIZE, sigma=2.5).image
    record = overlooking(solved, 2 * missed).to_dict()
    (doubt,) = record["doubts"]
    assert "lattices=" in doubt
    assert doubt in record["cautions"]
    assert 0.05 < record["unexplained_share"] < 0.5
    assert offered_sides(record) == pytest.approx((17, 17), rel=0.02)


@pytest.mark.parametrize(
    ("fractions", "sides"),
    [([(0.5, 0)], (14, 28)), ([(0.5, 0.5)], (19.8, 19.8)), ([(0.5, 0), (0, 0.5)], (28, 28))],
)
def test_a_missed_superstructure_is_doubted_and_its_cell_is_offered(solved, fractions, sides):
    g = SHEET.lattice.reciprocal()
    record = overlooking(
        solved, sum(0.2 * wave(h * g.b1 + k * g.b2) for h, k in fractions)
    ).to_dict()
    assert "times as large" in record["doubts"][0]
    assert offered_sides(record) == pytest.approx(sides, rel=0.01)


def test_a_trace_of_a_superstructure_is_doubted_where_nothing_else_is_left(solved):
    record = overlooking(solved, 0.02 * wave(SHEET.lattice.reciprocal().b1 / 2)).to_dict()
    assert "2 times as large" in record["doubts"][0]


@pytest.mark.parametrize(("third", "doubted"), [(0.055 + 0.143j, True), (0.021 + 0.19j, False)])
def test_a_missed_crystals_third_peak_counts_though_the_scan_has_claimed_it(third, doubted):
    waves = [SHEET.lattice.reciprocal().b1, 0.095 + 0.043j, -0.04 + 0.1j, third, 0.15 - 0.11j]
    left = [Source.UNEXPLAINED, Source.UNEXPLAINED, Source.SCAN, Source.UNEXPLAINED]
    sources = np.array([Source.CRYSTAL, *left])
    power = np.array([1, 3e-3, 3e-3, 1e-3, 2e-4])
    account = Account(np.array(waves), power, 300 * power**0.5, sources, 0 * sources, sources > 0)
    grid = Grid(np.arange(SIZE), np.arange(SIZE))
    assert bool(leftover_objections(account, [SHEET.lattice], grid)) == doubted


@pytest.mark.parametrize(("vector", "source"), [(0.13j, Source.SCAN), (0.125, Source.DETECTOR)])
def test_the_instruments_peaks_are_accounted_for_and_raise_no_doubt(solved, vector, source):
    result = overlooking(solved, 0.5 * wave(vector))
    peaks = result.to_dataset()
    nearest = abs(abs(peaks["peak_wave_vector"].values @ [1, 1j]) - abs(vector)).argmin()
    assert peaks["peak_source"].values[nearest] == source
    assert result.to_dict()["doubts"] == []


def test_specks_of_the_spectrum_are_no_doubt_beside_a_crystal_of_few_cells():
    image = simulate.render(
        simulate.crystal(80, 17, "hexagonal", jitter=4), SIZE, sigma=16, noise=0.02
    ).image
    record = separate(image + 0.002 * (wave(0.09 + 0.1j) + wave(0.13 - 0.04j))).to_dict()
    assert record["crystals"][0]["a_px"] == pytest.approx(80, rel=0.05)
    assert record["unexplained_share"] < 0.01


def test_the_beats_of_a_stack_are_accounted_for():
    result = separate(
        np.sqrt(simulate.render([SHEET, SHEET.turned(20)], SIZE, background=0.2).image)
    )
    assert Source.BEAT in result.to_dataset()["peak_source"].values
    assert result.to_dict()["unexplained_share"] < 0.01


def test_rounds_that_ran_out_are_a_doubt_only_if_peaks_are_left(solved):
    for extra, doubted in [(0 * ROWS, False), (0.3 * wave(0.09 + 0.1j), True)]:
        record = overlooking(solved, extra, capped=1).to_dict()
        assert "max_rounds" in record["cautions"][0]
        assert bool(record["doubts"]) == doubted


def test_what_the_search_says_reaches_the_record(solved):
    other = {"reading": "A smaller cell.", "setting": None}
    said = {"doubts": ["A close call."], "alternatives": [other], "notes": ["Not borne out."]}
    result = overlooking(
        solved, 0 * ROWS, **{name: json.dumps(each) for name, each in said.items()}
    )
    assert {name: result.to_dict()[name] for name in said} == said
    assert "doubt: A close call." in repr(result)


def test_a_twist_that_the_frame_hardly_shows_is_doubted():
    sheet = simulate.crystal(16, 9, "hexagonal")
    record = separate(exposed([sheet, sheet.turned(0.6).but(shift=6 + 3j)])).to_dict()
    assert any("wider field" in doubt for doubt in record["doubts"])


@pytest.mark.parametrize(("degrees", "scale"), [(0.5, 1), (0, 1.008)])
def test_two_sheets_that_pass_for_one_crystal_are_doubted(degrees, scale):
    sheets = [SHEET, SHEET.turned(degrees, scale).but(shift=3 + 2j)]
    preprocessed, final = run_rounds(as_image(exposed(sheets)), Settings())
    as_one = final.isel(crystal=[0], layer=final["layer_crystal"].values == 0)
    assert any("fade across" in each for each in Result(preprocessed, as_one).to_dict()["doubts"])


def test_a_result_gives_its_crystals_and_relations():
    result = separate(exposed([SHEET, SHEET.turned(20)]))
    assert result.crystals == result.to_dict()["crystals"]
    assert result.crystals[0].a_px == pytest.approx(abs(result.crystals[0].lattice.b1))
    assert result.relations[0].twist_deg == pytest.approx(20, abs=0.1)
    assert not hasattr(result.relations[0], "twist")


def diffracted(crystals, beam_stop=False):
    radius = np.hypot(ROWS - 127.5, COLUMNS - 127.5)
    spots = simulate.render(crystals, SIZE, sigma=1.6).image * np.exp(-radius / 25)
    counts = 3000 * spots + 60 * np.exp(-radius / 60) + 3e5 * np.exp(-(radius**2) / 12)
    return np.random.default_rng(0).poisson(counts * (radius > 16 * beam_stop) + 5).astype(float)


def test_a_diffraction_pattern_is_called_one_and_claims_no_moire():
    spots = simulate.crystal(30, 5, "hexagonal")
    record = separate(diffracted([spots, spots.turned(18)])).to_dict()
    (relation,) = record["relations"]
    assert "diffraction pattern" in record["summary"]
    assert relation["twist_deg"] == pytest.approx(18, abs=0.3)
    assert relation["moire_period_px"] is None


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pattern_behind_a_beam_stop_is_called_one_on_film_too(sign):
    pattern = diffracted(simulate.crystal(34, 5, "hexagonal"), beam_stop=True)
    assert separate(sign * pattern).to_dict()["diffraction"]


def test_a_crystal_under_a_bright_speck_is_no_diffraction_pattern():
    image = exposed(SHEET)
    speck = 80 * image.max() * np.exp(-((ROWS - 90) ** 2 + (COLUMNS - 150) ** 2) / 30)
    assert not separate(image + speck).to_dict()["diffraction"]
