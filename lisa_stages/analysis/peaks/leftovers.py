"""What the peaks that the crystals leave say against the answer, and what they suggest instead."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.record.doubts import Objection
from lisa_stages.geometry import Lattice
from lisa_stages.settings.advice import as_option, lattices_setting
from lisa_stages.stages.account.sources import fractions
from lisa_stages.stages.account.table import Account, Source
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.indexing import nearest_reflections

# A peak is held against an answer from this many standard deviations. A rough image has some at 5.
_CLEAR = 6
# A residual with no more peaks than this is as smooth as noise, so there every peak counts.
_QUIET = 3
# Peaks of any kind are a doubt once they hold this share of all the peaks' power...
_MUCH = 0.05
# ...and from this share if one lattice holds most of what is left: the third figure.
_FAINTEST, _MOST = 0.0005, 0.8
# Two peaks span a lattice if the sine of their angle is at least this. Less is one set of fringes.
_ACROSS = 0.4
# Many crystals have a trace of a superstructure. Below this share it is only offered, unless it
# is all that is left.
_ORDERED = 0.005


def are_left(account: Account) -> bool:
    """Whether any peak remains that a further round might make a lattice of."""
    return bool(_open(account).any())


def leftover_objections(
    account: Account, lattices: Sequence[Lattice], grid: Grid
) -> list[Objection]:
    return _unexplained(account, lattices, grid) + [
        objection
        for number in range(len(lattices))
        for objection in _superstructure(account, number, lattices, grid)
    ]


def _try(setting: str | None) -> str:
    return f"Try {as_option(setting)}" if setting else "Set crop to that crystal."


def _open(account: Account) -> NDArray[np.bool_]:
    return np.isin(account.source, [Source.UNEXPLAINED, Source.SUPERSTRUCTURE])


def _is_quiet(account: Account) -> bool:
    return bool(np.count_nonzero(account.source != Source.CRYSTAL) <= _QUIET)


def _clear(account: Account) -> NDArray[np.bool_]:
    return (account.significance >= _CLEAR) | _is_quiet(account)


def _stand_out(account: Account, chosen: NDArray[np.bool_]) -> bool:
    """Whether these peaks are most of what is left, and more than any real image leaves."""
    power = account.power[chosen].sum()
    notable = _is_quiet(account) or power > _FAINTEST * account.power.sum()
    return bool(notable and power > _MOST * account.power[_open(account)].sum())


def _unexplained(account: Account, lattices: Sequence[Lattice], grid: Grid) -> list[Objection]:
    waves, share = account.wave_vector, account.share(Source.UNEXPLAINED)
    clear = waves[(account.source == Source.UNEXPLAINED) & _clear(account)]
    across = clear[abs(np.sin(np.angle(clear / clear[:1]))) > _ACROSS]
    if not len(across):
        return []
    lattice = Lattice(clear[0], across[0]).reciprocal()
    on_it = grid.bins(nearest_reflections(lattice, waves)[1]) < 1
    found = (
        f"Peaks of up to {account.significance[account.source == Source.UNEXPLAINED].max():.0f} σ"
    )
    # Any two peaks span a lattice, so where there are many it takes a third. The scan may have
    # claimed that one by chance.
    spanned = _is_quiet(account) or np.sum(on_it & (account.source != Source.CRYSTAL)) > 2
    setting = lattices_setting([*lattices, lattice])
    if setting and spanned and _stand_out(account, on_it & _open(account)):
        doubt = f"{found} belong to no crystal, and lie on a lattice of their own. {_try(setting)}"
        return [
            Objection(doubt, "There is a further crystal, on the peaks that are left.", setting)
        ]
    if share > _MUCH:
        return [
            Objection(
                f"{found} are unexplained, and hold {share:.0%} of all the peaks' power: a lattice "
                "may be missing or wrong. Find them in the report's spectrum, then set lattices, "
                "or crop to one crystal."
            )
        ]
    return []


def _superstructure(
    account: Account, number: int, lattices: Sequence[Lattice], grid: Grid
) -> list[Objection]:
    lattice = lattices[number]
    multiple = fractions(account.wave_vector, lattice, grid)
    own = (account.source == Source.SUPERSTRUCTURE) & (account.crystal == number) & (multiple > 1)
    clear = own & _clear(account)
    if not clear.any():
        return []
    strongest = clear.argmax()
    larger = _with_reflection(lattice, account.wave_vector[strongest], int(multiple[strongest]))
    # Its equivalents in other directions, as of a 2 × 2 order, enlarge the cell once more.
    alike = clear & (account.power > account.power[strongest] / 2)
    alike &= fractions(account.wave_vector, larger, grid) > 1
    if alike.any():
        wave = account.wave_vector[alike][:1]
        larger = _with_reflection(larger, wave[0], int(fractions(wave, larger, grid)[0]))

    setting = lattices_setting([*lattices[:number], larger, *lattices[number + 1 :]])
    cell = f"a cell {larger.area / lattice.area:.0f} times as large"
    reading = f"Crystal {number} has a superstructure, on {cell}."
    doubt = (
        f"Crystal {number} leaves peaks of {account.significance[clear].max():.0f} σ that belong "
        f"to {cell}. {_try(setting)}"
    )
    share = account.power[own].sum() / account.power.sum()
    notable = share > _ORDERED or own[account.source != Source.CRYSTAL].all()
    if (share > _MUCH and clear.sum() > 1) or (notable and _stand_out(account, own)):
        return [Objection(doubt, reading, setting)]
    return [Objection(None, reading, setting)] if share > _FAINTEST else []


def _with_reflection(lattice: Lattice, wave: complex, multiple: int) -> Lattice:
    """The sub-lattice of the points at which this fraction of a reflection is in phase."""
    h, k = np.rint(lattice.reciprocal().indices(np.array([multiple * wave]))).ravel()
    g1, g2 = lattice.reciprocal().b1, lattice.reciprocal().b2
    steps = np.arange(-multiple, multiple + 1)
    points = np.add.outer(steps * lattice.b1, steps * lattice.b2).ravel()
    cycles = (points * np.conj(h * g1 + k * g2)).real / multiple
    points = points[(abs(cycles - np.rint(cycles)) < 1e-6) & (points != 0)]
    points = points[np.argsort(abs(points))]
    return Lattice(points[0], points[abs((points / points[0]).imag) > 1e-6][0])
