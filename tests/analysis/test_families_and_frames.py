"""Crystals compared across the samples of a dataset."""

import pytest

from lisa_stages import simulate
from lisa_stages.analysis.lattices.families import describe_family, group_families, members_of
from lisa_stages.analysis.lattices.tracks import follow_frames

HEXAGONAL = simulate.crystal(12, 0, "hexagonal")


def record(sample, *specimens, pixel=None, frame=None):
    def pair(vector):
        return [vector.real, vector.imag]

    return {
        "sample": sample,
        "calibration": pixel and {"x": pixel, "y": pixel, "unit": "nm"},
        "crystals": [
            {"crystal": n, "b1": pair(c.lattice.b1), "b2": pair(c.lattice.b2), "frame_share": 1}
            for n, c in enumerate(specimens)
        ],
        "relations": [],
        "provenance": {"input": "movie.tif", "settings": {"frame": frame}},
    }


def families(*records):
    return group_families(member for each in records for member in members_of(each))


def names(groups):
    return ["".join(member.sample for member in family) for family in groups]


def test_one_material_is_one_family_at_any_orientation_and_magnification():
    groups = families(
        record("s", simulate.crystal(12), pixel=0.02),
        record("a", HEXAGONAL, pixel=0.02),
        record("b", HEXAGONAL.turned(23, 2.02), pixel=0.01),
        record("c", HEXAGONAL.turned(-50).strained(xx=0.01), pixel=0.02),
        record("l", HEXAGONAL.turned(0, 1.1), pixel=0.02),
    )
    assert names(groups) == ["abc", "s", "l"]
    family = describe_family(0, groups[0])
    assert (family["lattice_type"], family["unit"]) == ("hexagonal", "nm")
    assert family["a"] == pytest.approx(0.241, abs=0.001)
    assert family["angle_sd"] < 0.5


def test_a_flake_turned_over_stays_in_its_family():
    sides = [simulate.crystal(12, rho=complex(lean, 1.3)) for lean in (0.25, -0.25)]
    assert names(families(record("a", sides[0]), record("b", sides[1]))) == ["ab"]


def test_pixels_are_never_compared_with_nanometres():
    assert names(families(record("a", HEXAGONAL), record("b", HEXAGONAL, pixel=1))) == ["a", "b"]


def test_a_crystal_keeps_its_track_as_it_turns_grows_and_changes_its_number():
    still = simulate.crystal(17, 5)
    frames = []
    for frame in range(12):
        pair = [HEXAGONAL.turned(7 * frame, 1 + frame / 100), still]
        frames.append(record(f"f{frame}", *(pair[::-1] if frame % 2 else pair), frame=frame))
    rows = list(follow_frames([record("single", still), *frames[::-1]]))
    turning, other = ([row for row in rows if row["track"] == track] for track in (0, 1))
    assert [row["turn_deg"] for row in turning] == pytest.approx(range(0, 84, 7))
    assert [row["a"] for row in turning] == pytest.approx([12 + 0.12 * n for n in range(12)])
    assert [row["a"] for row in other] == pytest.approx([17] * 12)
