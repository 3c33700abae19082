import cmath
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lisa_stages import Lattice, LisaError, lattice_distance
from lisa_stages.geometry import canonical, equivalent, equivalent_descriptors, gauss_reduce

seeded = settings(derandomize=True, deadline=None, max_examples=60, database=None)


def polar(length, degrees):
    return cmath.rect(length, math.radians(degrees))


HEXAGONAL = polar(1, 60)
# The borders of P are where bases tie, so they are drawn as often as its inside.
shapes = st.one_of(
    st.sampled_from([1j, HEXAGONAL, polar(1, 120), 0.5 + 2j, -0.5 + 1.1j, 1.5j]),
    st.builds(polar, st.just(1), st.integers(60, 120)),
    st.builds(polar, st.floats(1.001, 3), st.integers(60, 120)),
)
lattices = st.builds(
    Lattice.from_descriptors, st.builds(polar, st.floats(3, 40), st.integers(-180, 180)), shapes
)


@st.composite
def lattice_and_another_basis(draw):
    lattice = draw(lattices)
    b1, b2 = lattice.b1, lattice.b2
    for shear in draw(st.lists(st.integers(-3, 3), max_size=4)):
        b1, b2 = b2 + shear * b1, b1
    return lattice, Lattice(b1, b2)


@pytest.mark.parametrize("basis", [(3, 4j), (4j, -3 + 4j), (-3 - 4j, -6 - 4j)])
def test_the_papers_three_bases_reduce_to_one(basis):
    lattice = canonical(Lattice(*basis))
    assert (lattice.beta, lattice.rho) == pytest.approx((3, 4j / 3))


@seeded
@given(lattice_and_another_basis())
def test_any_basis_reduces_to_a_minimal_positive_one(pair):
    _, other = pair
    assert other.rho.imag > 0
    assert abs(other.b1) <= abs(other.b2) * (1 + 1e-9)
    assert abs(other.b2) <= min(abs(other.b1 + other.b2), abs(other.b1 - other.b2)) * (1 + 1e-9)


@seeded
@given(lattice_and_another_basis())
def test_any_basis_gives_the_same_lattice(pair):
    first, second = map(canonical, pair)
    assert equivalent(*pair)
    assert (first.b1, first.b2) == pytest.approx((second.b1, second.b2))
    assert lattice_distance(*pair) < 1e-8


@pytest.mark.parametrize("degrees", range(0, 360, 17))
def test_a_minimal_basis_is_kept_even_in_a_tie(degrees):
    basis = polar(11, degrees), polar(11, degrees) * HEXAGONAL
    assert gauss_reduce(*basis) == basis


def test_a_sub_lattice_or_a_turned_copy_is_not_equivalent():
    assert not equivalent(Lattice(3, 8j), Lattice(3, 4j))
    assert not equivalent(Lattice(3, 4j), Lattice(3, 8j))
    turned = Lattice.from_descriptors(polar(3, 0.2), 4j / 3)
    assert not equivalent(turned, Lattice(3, 4j))
    assert equivalent(turned, Lattice(3, 4j), tolerance=0.01)


@pytest.mark.parametrize(
    ("rho", "count"),
    [(0.2 + 1.3j, 2), (1.4j, 2), (0.5 + 1.3j, 4), (polar(1, 75), 4), (1j, 4), (HEXAGONAL, 12)],
)
def test_equivalent_descriptors_are_those_of_the_papers_table(rho, count):
    lattice = Lattice.from_descriptors(polar(7, 20), rho)
    found = equivalent_descriptors(lattice)
    assert found[0] == (lattice.beta, lattice.rho)
    assert len({tuple(np.round(pair, 6)) for pair in found}) == len(found) == count
    for beta, shape in found:
        assert abs(beta) == pytest.approx(7)
        assert equivalent(Lattice.from_descriptors(beta, shape), lattice)


@pytest.mark.parametrize(
    ("rho", "chosen"),
    [(0.5 + 2j, -0.5 + 2j), (polar(1, 70), polar(1, 110)), (HEXAGONAL, polar(1, 120))],
)
def test_the_canonical_shape_lies_in_the_fundamental_set(rho, chosen):
    assert canonical(Lattice.from_descriptors(5, rho)).rho == pytest.approx(chosen)


@pytest.mark.parametrize(
    ("cell", "expected"),
    [((12, 12.5, 10, 90),) * 2, ((12, 13, 170, 100), (12, 13, -10, 100)), ((3, 4, 90, 80),) * 2],
)
def test_the_four_tuple_comes_back_with_theta_in_its_range(cell, expected):
    assert Lattice.from_four_tuple(*cell).four_tuple == pytest.approx(expected)


@pytest.mark.parametrize(
    ("rho", "exact", "measured"),
    [
        (1j, "square", "square"),
        (HEXAGONAL, "hexagonal", "hexagonal"),
        (1.4j, "rectangular", "rectangular"),
        (polar(1, 75), "rhombic", "rhombic"),
        (-0.5 + 1.4j, "rhombic", "rhombic"),
        (0.25 + 1.3j, "oblique", "oblique"),
        (polar(1.01, 89.5), "oblique", "square"),
        (polar(1.015, 119.2), "oblique", "hexagonal"),
        (polar(1.4, 91), "oblique", "rectangular"),
        (polar(1.01, 75), "oblique", "rhombic"),
        (1.05j, "rectangular", "rectangular"),
    ],
)
def test_the_five_types_are_told_apart_in_exact_and_measured_cells(rho, exact, measured):
    lattice = Lattice.from_descriptors(polar(9, 33), rho)
    assert (lattice.kind(0), lattice.kind()) == (exact, measured)


@seeded
@given(lattices)
def test_the_reciprocal_of_the_reciprocal_is_the_lattice(lattice):
    assert equivalent(lattice.reciprocal().reciprocal(), lattice)


@seeded
@given(lattices)
def test_reciprocal_vectors_make_whole_turns_over_a_cell(lattice):
    dual = lattice.reciprocal()
    turns = np.outer(np.conj([dual.b1, dual.b2]), [lattice.b1, lattice.b2]).real
    assert turns == pytest.approx(np.rint(turns), abs=1e-9)
    assert dual.area * lattice.area == pytest.approx(1)


def test_points_are_all_those_in_the_rectangle():
    lattice, k = Lattice(3 + 1j, -1 + 4j), np.arange(-30, 30)
    every = (0.25 + 0.5j + k * lattice.b1 + k[:, None] * lattice.b2).ravel()
    inside = every[(abs(every.real - 10) <= 15) & (abs(every.imag - 5) <= 7)]
    assert set(lattice.points(-5 - 2j, 25 + 12j, 0.25 + 0.5j)) == set(inside)


def test_vectors_may_be_the_pairs_of_a_record():
    assert Lattice([3, 1], np.array([-1.0, 4.0])) == Lattice(3 + 1j, -1 + 4j)


@pytest.mark.parametrize(
    ("b1", "b2", "cause"),
    [
        (1 + 1j, -2 - 2j, "collinear"),
        (0.1 + 0.3j, (0.1 + 0.3j) * 3, "collinear"),
        (0, 1j, "not zero"),
        (1, 0, "not zero"),
        (math.nan, 1j, "finite"),
        (1, complex(0, math.inf), "finite"),
        (1e300, 1e300j, "finite"),
        (None, 1j, "complex number"),
        ([1, 2, 3], 1j, "complex number"),
    ],
)
def test_a_degenerate_basis_is_refused_with_its_cause(b1, b2, cause):
    with pytest.raises(LisaError, match=cause):
        Lattice(b1, b2)
