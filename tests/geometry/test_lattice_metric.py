import cmath
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lisa_stages import Lattice, LisaError, lattice_distance
from lisa_stages.cli import main
from lisa_stages.geometry import distance_matrix

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
described, cell = Lattice.from_descriptors, Lattice.from_four_tuple


def polar(length, degrees):
    return cmath.rect(length, math.radians(degrees))


def lattices(shortest=1, longest=2):
    beta = st.builds(polar, st.floats(9, 14), st.floats(-180, 180))
    rho = st.builds(complex, st.floats(-0.5, 0.5), st.floats(shortest, longest))
    return st.builds(described, beta, rho)


def near_the_arc(count, seed):
    rng = np.random.default_rng(seed)
    values = rng.uniform([11, 0, 1, 60], [12, 180, 1.15, 120], (count, 4))
    return [described(polar(a, b), polar(c, d)) for a, b, c, d in values]


FIVE = {
    "A": described(11, polar(1, 60)),
    "B": described(11, 1j),
    "C": described(13, 1j),
    "D": described(11, polar(1, 61)),
    "E": described(13, polar(1, 61)),
}
# The paper prints 0.0203 for AD, which its own formula does not give.
PRINTED = {"AB": 0.5493, "AC": 0.7083, "AD": 0.0201, "AE": 0.4477, "BC": 0.4472, "BD": 0.5293,
           "BE": 0.6929, "CD": 0.6929, "CE": 0.5293, "DE": 0.4472}  # fmt: skip


@pytest.mark.parametrize(("pair", "printed"), PRINTED.items())
def test_the_five_lattices_are_as_far_apart_as_printed(pair, printed):
    assert lattice_distance(FIVE[pair[0]], FIVE[pair[1]]) == pytest.approx(printed, abs=5e-5)


@pytest.mark.parametrize(
    ("other", "printed"),
    [((12, 12.5, -80, 90), 0.0816), ((13, 13.5, 10, 85), 0.2401), ((12.5, 13.5, 11, 91), 0.1200)],
)
def test_the_metric_comparison_is_as_printed(other, printed):
    found = lattice_distance(cell(12, 12.5, 10, 90), cell(*other))
    assert found == pytest.approx(printed, abs=5e-5)


def test_the_similar_pair_of_the_five_layers_is_as_far_apart_as_printed():
    pair = described(11.7378 + 2.4949j, 1j), described(11.8177 + 2.0838j, 1j)
    assert lattice_distance(*pair) == pytest.approx(0.0340, abs=5e-5)


def every_path(a, b, w=0.05, steps=120):
    """D and D1 to D8, each minimised on a grid, straight from the paper's formulas."""

    def direct(beta, rho, beta2, rho2):
        angle = np.minimum(abs(np.angle(beta / beta2)), abs(np.angle(-beta / beta2)))
        spans = [abs(rho + t - rho2) + abs(rho + t - np.conj(rho2)) for t in (-1, 0, 1)]
        shape = 2 * np.log(np.min(spans, axis=0) / (2 * np.sqrt(rho.imag * rho2.imag)))
        return np.sqrt(w * (abs(beta) - abs(beta2)) ** 2 + (1 - w) * angle**2 + shape**2)

    def ends(lattice, arc):
        beta, rho = lattice.beta, lattice.rho
        move = direct(beta, rho, beta, arc)
        return [(0, (beta, rho)), (move, (beta, arc)), (move, (beta * arc, -1 / arc))]

    arc = np.exp(1j * np.linspace(np.pi / 3, 2 * np.pi / 3, steps + 1))
    return [
        np.min(move + direct(*start, *end) + other_move)
        for move, start in ends(a, arc[:, None])
        for other_move, end in ends(b, arc[None])
    ]


def test_the_search_finds_the_shortest_of_all_nine_paths():
    winners = set()
    for a, b in zip(near_the_arc(40, 0), near_the_arc(40, 1), strict=True):
        lengths = every_path(a, b)
        assert min(lengths) - 2e-3 < lattice_distance(a, b) < min(lengths) + 1e-9
        winners.add(int(np.argmin(np.round(lengths, 9))))
    assert winners == {0, 2, 6, 8}


@seeded
@given(lattices(), lattices())
def test_the_distance_is_symmetric(a, b):
    assert lattice_distance(a, b) == pytest.approx(lattice_distance(b, a), abs=1e-8)


@seeded
@given(lattices(2.5, 4), lattices(2.5, 4), lattices(2.5, 4))
def test_the_triangle_inequality_holds_where_no_flip_shortens_a_path(a, b, c):
    assert lattice_distance(a, c) <= lattice_distance(a, b) + lattice_distance(b, c) + 1e-8


def test_the_triangle_inequality_holds_for_nearly_every_triple_near_a_flip():
    direct = distance_matrix(near_the_arc(40, 2))
    excess = direct[:, None, :] - direct[:, :, None] - direct
    assert np.mean(excess > 1e-8) < 0.005


def test_the_papers_paths_keep_beta_on_the_way_to_a_flip_so_a_stop_there_can_be_shorter():
    a, between, c = Lattice(10, 12j), Lattice(11, 11j), Lattice(12j, -14.4)
    climb, stretch = math.log(1.2), math.sqrt(0.05)
    assert lattice_distance(a, c) == pytest.approx(climb + math.hypot(climb, 2 * stretch))
    in_two_legs = lattice_distance(a, between) + lattice_distance(between, c)
    assert in_two_legs == pytest.approx(2 * math.hypot(climb, stretch))
    assert in_two_legs < lattice_distance(a, c)


@pytest.mark.parametrize("rho", [1j, polar(1, 60), polar(1, 120), polar(1, 77), 0.5 + 1.4j])
@pytest.mark.parametrize("step", [1e-3, 1e-7])
def test_lattices_on_either_side_of_a_flip_are_close(rho, step):
    around = [described(polar(12, 25), rho + polar(step, turn)) for turn in range(10, 360, 45)]
    apart = distance_matrix(around)[np.triu_indices(len(around), 1)]
    assert 0.5 * step < apart.min() < apart.max() < 8 * step


def test_the_matrix_holds_each_pairs_distance():
    some, others = near_the_arc(50, 3), near_the_arc(3, 4)
    square = distance_matrix(some, w=0.2)
    assert square == pytest.approx(square.T)
    assert square[48] == pytest.approx([lattice_distance(some[48], b, 0.2) for b in some])
    across = [[lattice_distance(a, b) for b in others] for a in some[:2]]
    assert distance_matrix(some[:2], others) == pytest.approx(np.array(across))
    assert distance_matrix([]).shape == (0, 0)


def test_the_weight_sets_length_against_angle():
    a, b = described(10, 3j), described(polar(12, 10), 3j)
    assert lattice_distance(a, b, w=1) == pytest.approx(2)
    assert lattice_distance(a, b, w=0) == pytest.approx(math.radians(10))
    with pytest.raises(LisaError, match="from 0"):
        lattice_distance(a, b, w=1.5)


def lisa_distance(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["distance", *arguments])
    return stop.value.code, capsys.readouterr()


@pytest.mark.parametrize(
    "arguments",
    [
        ("11,5.5+9.526279i", "13,13j"),
        ("11,11,0,60", "13@90,13@180"),
        ("--descriptors", "11,1@60", "13,i"),
        ("--", "-11,11@60", "-13i,13"),
    ],
)
def test_the_command_reads_every_form_of_a_lattice(capsys, arguments):
    code, printed = lisa_distance(capsys, "--json", *arguments)
    record = json.loads(printed.out)
    assert (code, record["first"]["kind"], record["second"]["kind"]) == (0, "hexagonal", "square")
    assert record["distance"] == pytest.approx(PRINTED["AC"], abs=5e-5)


@pytest.mark.parametrize(
    ("text", "cause"),
    [("12", "cannot read"), ("a,b", "cannot read"), ("1,2", "collinear"), ("nan,i", "finite")],
)
def test_the_command_refuses_a_bad_lattice_in_one_line(capsys, text, cause):
    code, printed = lisa_distance(capsys, text, "1,i")
    assert code != 0
    assert cause in printed.err
    assert printed.err.count("\n") == 1
