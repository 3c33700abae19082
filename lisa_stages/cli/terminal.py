"""Printing where the terminal, or a log file, cannot take every sign."""

import codecs
import io
import os
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout

_STDOUT, _STDERR = 1, 2
_HANDLER = "lisa-stand-ins"
_STAND_INS = {
    **{"°": " deg", "±": "+/-", "×": "x", "·": "*", "−": "-", "–": "-", "—": "-", "≈": "~"},
    **{"µ": "u", "μ": "u", "σ": "sigma", "β": "beta", "ρ": "rho", "γ": "gamma", "ε": "epsilon"},
    **{"²": "^2", "⁻": "^-", "√": "sqrt", "→": "->", "’": "'", "─": "-"},
}


def use_stand_ins() -> None:
    codecs.register_error(_HANDLER, _stand_in)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_HANDLER)


@contextmanager
def output_held_back() -> Iterator[None]:
    """Send to standard error whatever a library prints, in Python or below it."""
    sys.stdout.flush()
    kept = os.dup(_STDOUT)
    os.dup2(_STDERR, _STDOUT)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(kept, _STDOUT)
        os.close(kept)


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """A sign's usual spelling, its letter without the accent, or else its escape."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _STAND_INS.get(sign) or bare or ascii(sign)[1:-1], error.start + 1
