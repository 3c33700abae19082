"""Printing where the terminal, or a log file, cannot take every sign."""

import codecs
import io
import sys
import unicodedata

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


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    """A sign's usual spelling, its letter without the accent, or else its escape."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    bare = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _STAND_INS.get(sign) or bare or ascii(sign)[1:-1], error.start + 1
