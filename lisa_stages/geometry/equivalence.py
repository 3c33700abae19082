"""When two bases, or two pairs of descriptors, are one lattice (section 3 of the paper)."""

from __future__ import annotations

from itertools import product

from lisa_stages.geometry.lattice import Lattice, require_tolerance
from lisa_stages.geometry.sublattices import EXACT, sub_lattice_index

# The identity and the nine Γ-actions that can keep ρ in P, each with both signs, as
# (k1, k2, k3, k4): they are all the matrices of determinant 1 with entries −1, 0 and 1.
_ACTIONS = [k for k in product((1, 0, -1), repeat=4) if k[0] * k[3] - k[1] * k[2] == 1]


def equivalent(a: Lattice, b: Lattice, tolerance: float = EXACT) -> bool:
    """Whether an integer matrix of determinant ±1 takes one basis to the other.

    Each vector may miss by `tolerance` of its length.
    """
    return sub_lattice_index(a, b, tolerance) == 1


def equivalent_descriptors(
    lattice: Lattice, tolerance: float = EXACT
) -> list[tuple[complex, complex]]:
    """Every (β, ρ) of this lattice with ρ in P, or within `tolerance` of it; its own comes first.

    There are 2 for most lattices (±β), 4 for rhombic and square ones, and 12 for hexagonal ones.
    """
    require_tolerance(tolerance)
    beta, rho = lattice.beta, lattice.rho
    found = [(beta, rho)]
    for k1, k2, k3, k4 in _ACTIONS:
        factor = k1 + k2 * rho
        shape = (k3 + k4 * rho) / factor
        in_region = abs(shape) >= 1 - tolerance and abs(shape.real) <= 0.5 + tolerance
        if in_region and (k1, k2, k3, k4) != (1, 0, 0, 1):
            found.append((factor * beta, shape))
    return found


def canonical(lattice: Lattice) -> Lattice:
    """The same lattice on the one basis that all its bases lead to.

    ρ lies in the paper's fundamental set (on the border of P, the side with Re ρ ≤ 0), and β
    is the nearest to +x, turned towards +y in a tie.
    """
    options = equivalent_descriptors(lattice)
    leftmost = min(rho.real for _, rho in options)
    options = [(beta, rho) for beta, rho in options if rho.real <= leftmost + 2 * EXACT]
    beta, rho = max(options, key=lambda option: option[0].real + EXACT * option[0].imag)
    return Lattice.from_descriptors(beta, rho)
