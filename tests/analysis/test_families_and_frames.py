"""Crystals compared across the samples of a dataset."""

import numpy as np
import pytest

from lisa_stages import Lattice, lattice_distance, simulate
from lisa_stages.analysis.lattices.families import DatasetCrystals
from lisa_stages.analysis.lattices.tracks import Stacks

HEXAGONAL = simulate.crystal(12, 0, "hexagonal")


def record(sample, *specimens, pixel=None, frame=None):
    def pair(vector):
        return [vector.real, vector.imag]

    def errors(lattice):
        return {
            "a_se_px": abs(lattice.b1) / 1000,
            "b_se_px": abs(lattice.b2) / 1000,
            "angle_se_deg": 0.1,
            "orientation_se_deg": 0.05,
        }

    return {
        "sample": sample,
        "time_s": frame and frame / 4,
        "calibration": pixel and {"x": pixel, "y": pixel, "unit": "nm"},
        "crystals": [
            {"crystal": n, "b1": pair(c.lattice.b1), "b2": pair(c.lattice.b2), "frame_share": 1}
            | errors(c.lattice)
            for n, c in enumerate(specimens)
        ],
        "relations": [],
        "provenance": {"input": "movie.tif", "settings": {"frame": frame}},
    }


def gathered(kind, *records):
    whole = kind()
    for each in records:
        whole.add(each)
    return whole


def names(*records):
    """Of the samples in each family, for records of one crystal each."""
    families = gathered(DatasetCrystals, *records).families()
    return ["".join(records[each]["sample"] for each in family) for family in families]


def test_one_material_is_one_family_at_any_orientation_and_magnification():
    records = (
        record("s", simulate.crystal(12), pixel=0.02),
        record("a", HEXAGONAL, pixel=0.02),
        record("b", HEXAGONAL.turned(23, 2.02), pixel=0.01),
        record("c", HEXAGONAL.turned(-50).strained(xx=0.01), pixel=0.02),
        record("l", HEXAGONAL.turned(0, 1.1), pixel=0.02),
    )
    assert names(*records) == ["abc", "s", "l"]
    crystals = gathered(DatasetCrystals, *records)
    family = crystals.describe(0, crystals.families()[0])
    assert (family["lattice_type"], family["unit"]) == ("hexagonal", "nm")
    assert family["a"] == pytest.approx(0.241, abs=0.001)
    assert family["angle_sd"] < 0.5


def test_a_flake_turned_over_stays_in_its_family():
    sides = [simulate.crystal(12, rho=complex(lean, 1.3)) for lean in (0.25, -0.25)]
    assert names(record("a", sides[0]), record("b", sides[1])) == ["ab"]


@pytest.mark.parametrize("rho", [1j, 0.5 + 0.87j, 0.25 + 1.3j])
def test_a_family_reaches_as_far_as_the_papers_metric_at_the_best_turn(rho):
    founder, rng = simulate.crystal(10, rho=rho), np.random.default_rng(0)
    verdicts = []
    for xx, yy, xy in rng.normal(0, 0.035, (20, 3)):
        other = founder.strained(xx=xx, yy=yy, xy=xy).turned(rng.uniform(0, 360))
        b1, b2 = other.lattice.b1, other.lattice.b2
        turned = [Lattice(b1 * abs(b) / b, b2 * abs(b) / b) for b in (b1, b2, b1 + b2, b1 - b2)]
        turned += [Lattice(each.b1.conjugate(), each.b2.conjugate()) for each in turned]
        near = min(lattice_distance(founder.lattice, each) for each in turned) <= 0.1
        assert (names(record("a", founder), record("b", other)) == ["ab"]) == near
        verdicts.append(near)
    assert 2 < sum(verdicts) < 18


def test_pixels_are_never_compared_with_nanometres():
    assert names(record("a", HEXAGONAL), record("b", HEXAGONAL, pixel=1)) == ["a", "b"]


def test_a_crystal_keeps_its_track_as_it_turns_grows_and_changes_its_number():
    still = simulate.crystal(17, 5)
    frames = []
    for frame in range(12):
        pair = [HEXAGONAL.turned(7 * frame, 1 + frame / 100), still]
        frames.append(record(f"f{frame}", *(pair[::-1] if frame % 2 else pair), frame=frame))
    stacks = gathered(Stacks, record("single", still), *frames[::-1])
    assert list(stacks) == ["movie.tif"]
    rows = list(stacks.follow("movie.tif"))
    turning, other = ([row for row in rows if row["track"] == track] for track in (0, 1))
    assert [row["turn_deg"] for row in turning] == pytest.approx(range(0, 84, 7))
    assert [row["a"] for row in turning] == pytest.approx([12 + 0.12 * n for n in range(12)])
    assert [row["a"] for row in other] == pytest.approx([17] * 12)
    assert [row["time_s"] for row in other] == [frame / 4 for frame in range(12)]


def test_a_tracks_errors_follow_its_own_sides_when_the_other_becomes_the_shorter():
    cells = [simulate.crystal(12, rho=shape * 1j) for shape in (1.05, 0.95)]
    stacks = gathered(Stacks, *(record(f"f{n}", each, frame=n) for n, each in enumerate(cells)))
    for row in stacks.follow("movie.tif"):
        assert (row["a_se"], row["b_se"]) == pytest.approx((row["a"] / 1000, row["b"] / 1000))
