"""Loops that numpy is slow at, compiled by numba when first called and then kept on disk.

A kept loop is renewed only when its own file changes, so it may call only loops of that file.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Loop = TypeVar("_Loop", bound=Callable[..., Any])

# Sums may be reordered, which vector instructions need. NaN and infinity keep their meaning.
_OPTIONS: dict[str, Any] = {"fastmath": {"reassoc", "contract", "nsz"}, "error_model": "numpy"}


def compiled(loop: _Loop) -> _Loop:
    try:
        return cast(_Loop, numba.njit(loop, cache=True, **_OPTIONS))
    except RuntimeError:  # no folder can be written to, so each process compiles for itself
        return cast(_Loop, numba.njit(loop, **_OPTIONS))


def inlined(helper: _Loop) -> _Loop:
    """For a helper that compiled loops call at each turn."""
    return cast(_Loop, numba.njit(helper, inline="always", **_OPTIONS))


@compiled
def start_numba() -> None:
    """The first call of any loop loads numba's tables, which a process can do before it forks."""
