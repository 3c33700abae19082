"""The `moire_of` setting as people type it. It needs no numerics, so settings can check it."""

from __future__ import annotations

import re
from typing import NamedTuple

from lisa_stages.common.typed_numbers import parse_number
from lisa_stages.errors import LisaError
from lisa_stages.settings.references import Cell, parse_cell

_HOW_TO_GIVE = (
    "give the sheets' cell, such as '0.246 nm', '0.246 nm on 0.2504 nm' or '0.39 nm, 90 deg', "
    "and if you like add ', poisson 0.25'"
)
# Graphene's, which is what most such moirés are made of.
_POISSON = 0.16


class MoireCells(NamedTuple):
    """Two sheets of one shape. Without an angle, equal sides make a hexagonal cell."""

    stretched: Cell  # the first named, which bears the heterostrain
    ratio: float  # of its size to the other's
    poisson: float


def parse_moire_cells(text: str) -> MoireCells:
    """Read '0.246 nm', '0.246 nm on 0.2504 nm' or '0.315 nm, poisson 0.25'."""
    cells, *poisson = re.split(r"[,;\s]*poisson[\s=:]*", text.strip(), maxsplit=1, flags=re.I)
    try:
        ratio = parse_number(poisson[0]) if poisson else _POISSON
        sheets = [parse_cell(each) for each in re.split(r"\s+on\s+", cells, maxsplit=1, flags=re.I)]
    except (ValueError, LisaError):
        raise LisaError(_HOW_TO_GIVE) from None
    first, second = sheets[0], sheets[-1]
    if not -1 < ratio < 1:
        raise LisaError("a sheet's Poisson ratio lies between -1 and 1")
    if first.unit != second.unit or first.unit not in ("nm", "px"):
        raise LisaError("give both cells as lengths, such as nm or Å, or both in px")
    angles = {first.angle_deg, second.angle_deg} - {None}
    if len(angles) > 1 or abs(first.b / first.a * second.a / second.b - 1) > 1e-3:
        raise LisaError("give two cells of one shape, which differ only in size")
    angle = next(iter(angles), 60 if first.a == first.b else 90)
    return MoireCells(first._replace(angle_deg=angle), first.a / second.a, ratio)
