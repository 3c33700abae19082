"""He & Kang's lattice space. Points and vectors are complex numbers x + iy."""

from lisa_stages.geometry.equivalence import canonical, equivalent, equivalent_descriptors
from lisa_stages.geometry.lattice import Lattice, gauss_reduce
from lisa_stages.geometry.metric import distance_matrix, lattice_distance
from lisa_stages.geometry.sublattices import (
    corresponding_parent,
    is_sub_lattice,
    parent_lattice,
    parent_lattices,
    sub_lattice,
    sub_lattice_index,
    sub_lattices,
)

__all__ = [
    "Lattice",
    "canonical",
    "corresponding_parent",
    "distance_matrix",
    "equivalent",
    "equivalent_descriptors",
    "gauss_reduce",
    "is_sub_lattice",
    "lattice_distance",
    "parent_lattice",
    "parent_lattices",
    "sub_lattice",
    "sub_lattice_index",
    "sub_lattices",
]
