import cmath
from itertools import combinations

import pytest

from lisa_stages import Lattice, LisaError
from lisa_stages.geometry import (
    corresponding_parent,
    equivalent,
    is_sub_lattice,
    parent_lattice,
    parent_lattices,
    sub_lattice,
    sub_lattice_index,
    sub_lattices,
)

OBLIQUE = Lattice(10 + 1j, 2 + 13j)


def test_the_papers_example_of_a_sub_lattice_and_its_parent():
    beta, rho = 14.7721 + 2.6047j, cmath.exp(1j * cmath.pi / 3)
    lattice, k = Lattice.from_descriptors(beta, rho), (1, 0, 1, 2)
    assert equivalent(sub_lattice(lattice, k), Lattice.from_descriptors(beta, 2 * rho + 1))
    assert equivalent(parent_lattice(lattice, k), Lattice.from_descriptors(beta / 2, 2 * rho + 1))


@pytest.mark.parametrize(("index", "count"), [(1, 1), (2, 3), (3, 4), (4, 7), (6, 12), (7, 8)])
def test_each_sub_lattice_and_parent_of_an_index_is_listed_once(index, count):
    subs, parents = sub_lattices(OBLIQUE, index), parent_lattices(OBLIQUE, index)
    assert [sub_lattice_index(sub, OBLIQUE) for sub in subs] == [index] * count
    assert [sub_lattice_index(OBLIQUE, parent) for parent in parents] == [index] * count
    for family in (subs, parents):
        assert not any(equivalent(a, b) for a, b in combinations(family, 2))


def test_the_correspondence_does_not_depend_on_the_four_integers():
    one, other = (2, 1, 0, 3), (2, 4, 0, 3)  # the second row added to the first
    assert equivalent(parent_lattice(OBLIQUE, one), parent_lattice(OBLIQUE, other))
    for sub, parent in zip(sub_lattices(OBLIQUE, 4), parent_lattices(OBLIQUE, 4), strict=True):
        assert equivalent(corresponding_parent(OBLIQUE, sub), parent)


def test_a_measured_superstructure_is_a_sub_lattice_only_within_a_tolerance():
    root_two = Lattice(10.02 + 9.99j, -10 + 10.03j)
    assert not is_sub_lattice(root_two, Lattice(10, 10j))
    assert sub_lattice_index(root_two, Lattice(10, 10j), tolerance=0.01) == 2
    assert not is_sub_lattice(Lattice(10, 10j), root_two, tolerance=0.01)


@pytest.mark.parametrize("k", [(1, 2, 2, 4), (0, 1, 1, 0), (1.5, 0, 0, 2), (1, 0, 2)])
def test_integers_that_induce_nothing_are_refused(k):
    with pytest.raises(LisaError, match="four integers"):
        sub_lattice(OBLIQUE, k)


@pytest.mark.parametrize("index", [0, -2, 1.5])
def test_an_index_must_be_a_whole_positive_number(index):
    with pytest.raises(LisaError, match="whole number"):
        sub_lattices(OBLIQUE, index)
