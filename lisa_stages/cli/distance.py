"""`lisa distance`: the paper's metric between two lattices."""

from __future__ import annotations

import cmath
import json
import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from lisa_stages.errors import LisaError

if TYPE_CHECKING:
    from lisa_stages.geometry import Lattice

_FORMS = "B1,B2 such as 12,1+12i, or LENGTH1,LENGTH2,THETA,PSI such as 12,12.5,10,90"


def distance(
    first: Annotated[str, typer.Argument(metavar="FIRST", help=f"A lattice: {_FORMS}.")],
    second: Annotated[str, typer.Argument(metavar="SECOND", help="Another, in either form.")],
    descriptors: Annotated[
        bool, typer.Option("--descriptors", help="Read two numbers as BETA,RHO instead of B1,B2.")
    ] = False,
    weight: Annotated[
        float, typer.Option(metavar="W", help="The weight of length against angle, from 0 to 1.")
    ] = 0.05,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Compare two lattices with He & Kang's metric.

    Vectors are complex numbers x+yi, or LENGTH@DEGREES. THETA is the angle of b1 and PSI the angle
    from b1 to b2, in degrees. The distance depends on the unit of length: the default weight is
    meant for pixels. Put -- before a lattice that starts with a minus sign.
    """
    from lisa_stages.geometry import lattice_distance

    lattices = {
        "first": parse_lattice(first, descriptors),
        "second": parse_lattice(second, descriptors),
    }
    value = lattice_distance(lattices["first"], lattices["second"], weight)
    if as_json:
        described = {name: _record(lattice) for name, lattice in lattices.items()}
        print(json.dumps({"distance": value, "w": weight, **described}))
        return
    for name, lattice in lattices.items():
        cell = "|b1| {:.6g}, |b2| {:.6g}, θ {:.2f}°, ψ {:.2f}°".format(*lattice.four_tuple)
        print(f"{name:<9}{cell}, {lattice.kind()}")
    print(f"distance {value:.4g}")


def parse_lattice(text: str, descriptors: bool = False) -> Lattice:
    from lisa_stages.geometry import Lattice

    parts = text.split(",")
    try:
        vectors = [parse_vector(part) for part in parts] if len(parts) == 2 else []
        cell = [float(part) for part in parts] if len(parts) == 4 else []
    except ValueError:
        vectors, cell = [], []
    if vectors:
        return Lattice.from_descriptors(*vectors) if descriptors else Lattice(*vectors)
    if cell:
        return Lattice.from_four_tuple(*cell)
    raise LisaError(f"cannot read {text!r} as a lattice; write {_FORMS}")


def parse_vector(text: str) -> complex:
    """x+yi, x+yj or LENGTH@DEGREES."""
    if "@" in text:
        length, degrees = text.split("@")
        return cmath.rect(float(length), math.radians(float(degrees)))
    return complex(text.replace(" ", "").replace("−", "-").replace("i", "j"))


def _record(lattice: Lattice) -> dict[str, Any]:
    vectors = {name: getattr(lattice, name) for name in ("b1", "b2", "beta", "rho")}
    pairs = {name: [vector.real, vector.imag] for name, vector in vectors.items()}
    return {**pairs, "four_tuple": lattice.four_tuple, "kind": lattice.kind()}
