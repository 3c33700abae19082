"""He & Kang's lattice space. Points and vectors are complex numbers x + iy."""

from lisa_stages.geometry.lattice import Lattice

__all__ = ["Lattice"]
