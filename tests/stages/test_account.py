"""Each source claims the peaks that it predicts, and leaves those of a second crystal."""

from dataclasses import replace

import numpy as np
import pytest

from lisa_stages import Lattice
from lisa_stages.stages.account import mimics
from lisa_stages.stages.account.table import Source, account_for
from lisa_stages.stages.model.frame import SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual, residual_of
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.credit import credit, shape_veto
from lisa_stages.stages.search.descent import Descent, Refusal
from lisa_stages.stages.search.review import review
from lisa_stages.stages.search.seeding import may_pay
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.maxima import Peaks

GRID = Grid(np.arange(256.0), np.arange(256.0))
G = np.exp(0.35j) / 9
FIRST_ORDERS = np.array([[1, 0], [0, 1], [1, 1], [1, -1]])


def pattern(g1, g2, height=0.3, orders=FIRST_ORDERS):
    blank = Pattern.blank(Lattice(g1, g2).reciprocal(), GRID).on(GRID.spaced(8))
    heights = height / np.sum(orders**2, axis=1) + 0j
    return replace(blank, orders=orders, harmonics=heights, variance=np.full(len(orders), 1e-7))


def frame_of(patterns, waves=(), height=0.05):
    image = np.random.default_rng(0).normal(0, 0.05, GRID.shape).astype(np.float32)
    for each in patterns:
        each.add_to(image, GRID)
    for wave in waves:
        image += 2 * height * np.cos(2 * np.pi * (GRID.points * np.conj(wave)).real)
    return SearchedFrame(image, np.ones(GRID.shape, np.uint8), GRID, 40, False)


def accounted(patterns, waves, height=0.05):
    peaks = Peaks(np.array(waves), np.full(len(waves), height**2), np.full(len(waves), 1e3))
    return account_for(peaks, patterns, frame_of(patterns, waves, height))


SHEET, TURNED = pattern(G, 1j * G), pattern(G * np.exp(0.5j), 1j * G * np.exp(0.5j))
NETWORK = pattern(0.026 + 0.012j, -0.012 + 0.026j)
Q = 0.011 - 0.011j


@pytest.mark.parametrize(
    ("crystals", "waves", "source", "free"),
    [
        ([SHEET], [2 * G], Source.CRYSTAL, False),
        ([SHEET], [G + Q, G - Q], Source.CRYSTAL, False),
        ([SHEET], [G + Q], Source.UNEXPLAINED, True),
        ([SHEET, TURNED], [G + G * np.exp(0.5j)], Source.BEAT, False),
        ([SHEET, NETWORK], [G + 0.026 + 0.012j, G - 0.012 + 0.026j], Source.BEAT, False),
        ([SHEET], [G + 0.19j], Source.SCAN, False),
        ([SHEET], [0.21j], Source.SCAN, True),
        ([SHEET], [G * (1.5 + 0.5j)], Source.SUPERSTRUCTURE, True),
        ([SHEET], [3 / 16 + 4j / 16], Source.DETECTOR, True),
    ],
    ids=["own", "bands", "one band", "sum", "satellites", "hum", "lines", "half order", "blocks"],
)
def test_a_peak_gets_its_source(crystals, waves, source, free):
    account = accounted(crystals, waves)
    assert account.source.tolist() == [source] * len(waves)
    assert account.free.tolist() == [free] * len(waves)


@pytest.mark.parametrize(
    ("waves", "height", "worth"),
    [
        ([0.17 + 0.09j, -0.05 + 0.21j], 0.1, True),
        ([0.17 + 0.09j, -0.05 + 0.21j], 0.01, False),
        ([G + 0.19j, 1j * G - 0.27j], 0.1, False),
    ],
    ids=["free", "too faint to pay", "the scan's copies"],
)
def test_only_free_power_is_worth_a_fit(waves, height, worth):
    frame = frame_of([SHEET], waves, height)
    answer = Answer(frame, Residual(frame.image, None, GRID), [SHEET])
    lattice = Lattice(*waves).reciprocal()
    assert may_pay(lattice, accounted([SHEET], waves, height), answer, 20) == worth


def shifted(*steps):
    return pattern(G + steps[0], 1j * G + steps[1], 0.08)


@pytest.mark.parametrize(
    ("likeness", "mimic"),
    [
        (mimics.slipped_lines, shifted(0.012j, -0.006j)),
        (mimics.modulation, pattern(G, 0.05 + 0.08j * np.exp(1j), 0.05)),
        (mimics.motif_change, shifted(0.006, 0.003)),
    ],
)
def test_a_mimic_is_claimed_and_a_second_sheet_is_not(likeness, mimic):
    assert np.all(likeness(mimic, SHEET) == 1)
    assert not np.any(likeness(TURNED, SHEET))


def test_a_mimic_is_vetoed_and_a_second_sheet_earns_its_power():
    mimic = shifted(0.012j, -0.006j)
    frame = frame_of([SHEET, TURNED, mimic])
    assert credit(mimic, (SHEET,), frame).earned < 0
    assert credit(TURNED, (SHEET,), frame).earned > 0.95


def test_no_move_wins_by_the_penalty_of_a_crystal_that_was_stored_and_is_now_vetoed():
    mimic = shifted(0.012j, -0.006j)
    frame = frame_of([SHEET, mimic])
    start = Answer(frame, residual_of(frame, [SHEET, mimic], 0), [SHEET, mimic])
    worse = start.exchanged([SHEET, mimic], [replace(SHEET, harmonics=0.9 * SHEET.harmonics)])
    assert start.pruned.energy < worse.energy < start.energy
    assert not Descent(start).consider("Refitting", [worse])


def test_a_refused_grain_on_free_ground_is_doubted():
    left = SHEET.nodes.points.real < 170
    host, grain = (
        replace(each, region=where, amplitude=where.astype(np.float32))
        for each, where in [(SHEET, left), (TURNED, ~left)]
    )
    frame = frame_of([host, grain])
    answer = Answer(frame, residual_of(frame, [host], 0), [host])
    for refused, doubted in [(grain, True), (TURNED, False)]:
        descent = Descent(answer, refusals=[Refusal("Candidate", 1e-3, [refused], [], None, 0.01)])
        assert any("further lattice" in each for each in review(descent, [host]).doubts) == doubted


def test_a_lone_peak_in_a_large_cell_is_a_stray_and_a_repeated_one_is_not():
    def strays(*extra):
        orders = np.array([[3, 0], [0, 3], [3, 3], *extra])
        heights = np.array([0.3, 0.3, 0.1] + [0.08] * len(extra)) + 0j
        return mimics.strays(replace(pattern(G / 3, 1j * G / 3, orders=orders), harmonics=heights))

    assert strays([4, 2])[3] > 0.9
    assert strays([4, 2], [1, 5], [2, -2])[3:].max() < 0.1


def test_a_line_a_speck_and_a_fine_mesh_are_no_crystals():
    frame, at = frame_of([SHEET]), SHEET.nodes.points - GRID.centre
    assert shape_veto(SHEET, frame) is None
    for region in (abs(at.imag) < 9, abs(at) < 13):
        part = replace(SHEET, region=region, amplitude=region.astype(np.float32))
        assert "cluster" in shape_veto(part, frame)
    assert "mesh" in shape_veto(pattern(0.36, 0.36j), frame)
