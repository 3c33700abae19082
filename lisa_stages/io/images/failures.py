"""Why a file could not be read, in words for its owner. Damage is the last cause to be supposed."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io import machine

_IN_USE = re.compile(r"unable to lock|open for write|SWMR|used by another process", re.IGNORECASE)
_UNKNOWN_COMPRESSION = re.compile(
    r"COMPRESSION.*(not supported|requires)|codec not available", re.I
)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn whatever a reader raises into one line that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        name = path.name.encode(errors="replace").decode()
        raise LisaError(" ".join(f"cannot read {name}: {_cause(error, path)}".split())) from error


def _cause(error: Exception, path: Path) -> str:
    if isinstance(error, LisaError):
        return str(error)
    if isinstance(error, FileNotFoundError | NotADirectoryError) and not path.exists():
        return f"there is no such file in {path.absolute().parent}; check the path"
    if _IN_USE.search(str(error)):
        return (
            "it is in use, or its writer never closed it; close it in that program, or wait for it"
        )
    if isinstance(error, PermissionError):
        return "permission is denied; make the file readable"
    if machine.lacks_memory(error):
        return "it does not fit in memory; allow more, or save a smaller part of it"
    if isinstance(error, ImportError):
        return (
            f"this format needs {error.name}, which comes with the `microscopy` extra; "
            "install lisa-stages[microscopy]"
        )
    detail = _detail(error)
    if machine.is_to_blame(error):
        return f"the system failed to deliver it ({detail}); try again"
    if _UNKNOWN_COMPRESSION.search(str(error)):
        return f"its compression is not supported ({detail}); save it uncompressed"
    if isinstance(error, NotImplementedError):
        return f"this variant of its format is not supported ({detail}); export it as TIFF"
    return f"it is cut short, damaged or not what its name says ({detail}); copy or export it again"


def _detail(error: Exception) -> str:
    text = str(error).strip().partition("\n")[0][:120]
    text = "".join(filter(str.isprintable, text)) or type(error).__name__
    return f"it lacks {text}" if isinstance(error, KeyError) and len(text) < 40 else text
