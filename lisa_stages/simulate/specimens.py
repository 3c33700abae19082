"""What stands in front of the microscope: crystals and glasses."""

from __future__ import annotations

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.errors import LisaError
from lisa_stages.geometry import Lattice, equivalent_descriptors
from lisa_stages.geometry.lattice import MEASURED_SHAPE
from lisa_stages.simulate.checks import require_finite, require_positive, require_within

Points = NDArray[np.complex128]
Region = Callable[[Points], NDArray[np.bool_]]
Displacement = Callable[[Points], Points]
Site = tuple[float, float, float]  # share of b1, share of b2, brightness

_HEXAGONAL = cmath.rect(1, math.pi / 3)

# name: (b2 / b1, sites)
MOTIFS: dict[str, tuple[complex, tuple[Site, ...]]] = {
    "square": (1j, ((0, 0, 1),)),
    "hexagonal": (_HEXAGONAL, ((0, 0, 1),)),
    "graphene": (_HEXAGONAL, ((0, 0, 1), (1 / 3, 1 / 3, 1))),
    "dichalcogenide": (_HEXAGONAL, ((0, 0, 1), (1 / 3, 1 / 3, 0.4))),
    "kagome": (_HEXAGONAL, ((0, 0, 1), (0.5, 0, 1), (0, 0.5, 1))),
    "perovskite": (1j, ((0, 0, 1), (0.5, 0.5, 0.5))),
    "perovskite-oxygen": (1j, ((0, 0, 1), (0.5, 0.5, 0.5), (0.5, 0, 0.2), (0, 0.5, 0.2))),
    # The diamond structure along [110].
    "dumbbells": (cmath.rect(1, math.acos(1 / 3)), ((0, 0, 1), (0.25, 0.25, 1))),
}


@dataclass(frozen=True)
class Crystal:
    """A basis with a motif, and its faults. Each site of the motif is one layer."""

    b1: complex
    b2: complex
    _: KW_ONLY
    shift: complex = 0  # the paper's μ: from the middle of the frame to a cell's corner
    sites: Sequence[Site] = ((0, 0, 1),)
    region: Region | None = None  # which points it covers; all of them if None
    displacement: Displacement | None = None  # moves the site at r to r + displacement(r)
    vacancies: float | Sequence[float] = 0  # the chance that a site is empty, or one a layer
    jitter: float = 0  # the standard deviation of each particle's x and y, in pixels

    def __post_init__(self) -> None:
        Lattice(self.b1, self.b2)  # refuses a degenerate basis
        require_within(jitter=self.jitter)
        require_finite(shift=self.shift)
        if not len(self.sites) or any(np.shape(site) != (3,) for site in self.sites):
            raise LisaError("a motif needs sites; give (share of b1, share of b2, brightness) each")
        if np.ndim(self.vacancies) and np.size(self.vacancies) != len(self.sites):
            raise LisaError(f"give vacancies once, or for each of the {len(self.sites)} sites")
        for chance in np.atleast_1d(self.vacancies):
            require_within(1, vacancies=chance)
        for u, v, brightness in self.sites:
            require_positive(brightness=brightness)
            require_finite(site=complex(u, v))

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.b1, self.b2)

    def but(self, **changes: Any) -> Crystal:
        """A copy with some fields changed, such as `region` or `shift`."""
        return replace(self, **changes)

    def on(self, lattice: Lattice) -> Crystal:
        """A copy with its motif on another lattice, on the basis most like its own in shape."""
        options = equivalent_descriptors(lattice, MEASURED_SHAPE)
        beta, rho = min(options, key=lambda option: round(abs(option[1] - self.b2 / self.b1), 6))
        return self.but(b1=beta, b2=beta * rho)

    def turned(self, degrees: float, scale: float = 1) -> Crystal:
        """A copy turned, and perhaps enlarged, about its cell's corner: a bilayer's other half."""
        require_finite(angle=degrees)
        factor = cmath.rect(scale, math.radians(degrees))
        return self.but(b1=self.b1 * factor, b2=self.b2 * factor)

    def strained(self, xx: float = 0, yy: float = 0, xy: float = 0) -> Crystal:
        """A copy under a uniform strain; `xy` is the tensor's component, half the shear angle."""
        b1, b2 = (
            b + complex(xx * b.real + xy * b.imag, xy * b.real + yy * b.imag)
            for b in (complex(self.b1), complex(self.b2))
        )
        return self.but(b1=b1, b2=b2)


@dataclass(frozen=True)
class Glass:
    """Particles packed at random, none closer than `spacing` pixels."""

    spacing: float
    _: KW_ONLY
    brightness: float = 1
    region: Region | None = None

    def __post_init__(self) -> None:
        require_positive(spacing=self.spacing, brightness=self.brightness)


def crystal(
    spacing: float,
    angle: float = 0,
    motif: str = "square",
    *,
    rho: complex | None = None,
    **fields: Any,
) -> Crystal:
    """A crystal whose b1 is `spacing` pixels long and `angle` degrees from +x.

    `motif` names one of MOTIFS, `rho` overrides its b2 / b1, and `fields` are Crystal's.
    """
    if motif not in MOTIFS:
        raise LisaError(f"there is no motif {motif!r}; choose from {', '.join(MOTIFS)}")
    require_positive(spacing=spacing)
    require_finite(angle=angle)
    shape, sites = MOTIFS[motif]
    b1 = cmath.rect(spacing, math.radians(angle))
    return Crystal(b1, b1 * (shape if rho is None else rho), **{"sites": sites, **fields})
