"""Settings as an answer suggests them."""

from __future__ import annotations

import shlex
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from lisa_stages.settings.lattices import SMALLEST_CELL_PX

if TYPE_CHECKING:
    from lisa_stages.geometry import Lattice


def lattices_setting(lattices: Iterable[Lattice]) -> str | None:
    """The setting that asks for these crystals and no others; None if one is too fine to fit."""
    lattices = list(lattices)
    if not lattices or min(abs(each.b1) for each in lattices) < SMALLEST_CELL_PX:
        return None
    numbers = ((each.b1.real, each.b1.imag, each.b2.real, each.b2.imag) for each in lattices)
    return "lattices=" + ";".join(",".join(f"{n:z.2f}" for n in each) for each in numbers)


def sites_setting(counts: Sequence[int]) -> str:
    """The setting that asks for these numbers of layers, crystal by crystal."""
    return "sites=" + ";".join(map(str, counts[:1] if len(set(counts)) == 1 else counts))


def as_option(setting: str) -> str:
    """A `NAME=VALUE` as it can be pasted into a shell."""
    return f"--set {shlex.quote(setting)}"
