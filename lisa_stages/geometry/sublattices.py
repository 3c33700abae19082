"""Sub-lattices and parent-lattices (appendix A of the paper)."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral

import numpy as np

from lisa_stages.errors import LisaError
from lisa_stages.geometry.lattice import Lattice, require_tolerance

# The tolerance for exact lattices: well above the rounding error of reducing a skewed basis.
EXACT = 1e-9


def sub_lattice(lattice: Lattice, k: Sequence[int]) -> Lattice:
    """The sub-lattice that (k1, k2, k3, k4) induce: β′ = β(k1 + k2ρ), β′ρ′ = β(k3 + k4ρ)."""
    whole = len(k) == 4 and all(isinstance(each, Integral) for each in k)
    if not whole or k[0] * k[3] - k[1] * k[2] <= 0:
        raise LisaError(f"k is {k!r}; give four integers with k1·k4 − k2·k3 above 0")
    return Lattice(k[0] * lattice.b1 + k[1] * lattice.b2, k[2] * lattice.b1 + k[3] * lattice.b2)


def parent_lattice(lattice: Lattice, k: Sequence[int]) -> Lattice:
    """The parent-lattice that (k1, k2, k3, k4) induce."""
    return corresponding_parent(lattice, sub_lattice(lattice, k))


def corresponding_parent(lattice: Lattice, sub: Lattice) -> Lattice:
    """The paper's one-to-one map φ: a sub-lattice, shrunk by its index, is a parent-lattice."""
    index = sub_lattice_index(sub, lattice)
    if index is None:
        raise LisaError(f"{sub} is not a sub-lattice of {lattice}; take one from sub_lattices")
    return Lattice(sub.b1 / index, sub.b2 / index)


def sub_lattices(lattice: Lattice, index: int) -> list[Lattice]:
    """Every sub-lattice whose cell is `index` times as large; as many as its divisors' sum."""
    return [sub_lattice(lattice, k) for k in _hermite_forms(index)]


def parent_lattices(lattice: Lattice, index: int) -> list[Lattice]:
    """Every parent-lattice whose cell is `index` times as small, in the order of `sub_lattices`."""
    return [Lattice(sub.b1 / index, sub.b2 / index) for sub in sub_lattices(lattice, index)]


def sub_lattice_index(sub: Lattice, parent: Lattice, tolerance: float = EXACT) -> int | None:
    """How many cells of `parent` make one of `sub`; None if it is not a sub-lattice.

    Each of its basis vectors may miss a point of `parent` by `tolerance` of its length.
    """
    require_tolerance(tolerance)
    basis = np.array([sub.b1, sub.b2])
    along_b1, along_b2 = np.rint(parent.indices(basis))
    misses = abs(along_b1 * parent.b1 + along_b2 * parent.b2 - basis)
    index = int(along_b1[0] * along_b2[1] - along_b2[0] * along_b1[1])
    return index if index > 0 and (misses <= tolerance * abs(basis)).all() else None


def is_sub_lattice(sub: Lattice, parent: Lattice, tolerance: float = EXACT) -> bool:
    """Whether every point of `sub` is a point of `parent`."""
    return sub_lattice_index(sub, parent, tolerance) is not None


def _hermite_forms(index: int) -> list[tuple[int, int, int, int]]:
    """One (k1, k2, k3, k4) for each sub-lattice of this index: its Hermite normal form."""
    if not isinstance(index, Integral) or index < 1:
        raise LisaError(f"the index is {index!r}; give a whole number of 1 or more")
    divisors = [k1 for k1 in range(1, index + 1) if index % k1 == 0]
    return [(k1, 0, k3, index // k1) for k1 in divisors for k3 in range(k1)]
