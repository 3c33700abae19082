"""What a store or a record was made from."""

from __future__ import annotations

import hashlib
import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from lisa_stages.io.images import source_files

# The stamp of a file that is not there, or may not be read.
MISSING = "missing"
_LIBRARIES = ("lisa-stages", "numba", "numpy", "scipy", "scikit-image", "xarray", "rosettasciio")
_BLOCK_BYTES = 2**20


def provenance(path: str, sha256: str | None, settings: dict[str, Any]) -> dict[str, Any]:
    return {"input": path, "sha256": sha256, "settings": settings, "versions": versions()}


def checksum(path: Path) -> str | None:
    """The SHA-256 of an input, or of its files end to end if it has several; None if unreadable."""
    digest = hashlib.sha256()
    try:
        for file in _files(path):
            if path.is_dir():  # a chunk's name is its place in the image
                digest.update(os.fsencode(file.relative_to(path)))
            with file.open("rb") as content:
                while block := content.read(_BLOCK_BYTES):
                    digest.update(block)
    except OSError:
        return None
    return digest.hexdigest()


def stamp(path: Path) -> str:
    """Changes whenever an input may have. A copy can keep size and mtime, but never ctime.

    Files that were written together share all three, so place and inode say which one this is.
    """
    try:
        stats = [(os.path.realpath(file), file.stat()) for file in _files(path)]
    except OSError:
        return MISSING
    marks = [(at, it.st_ino, it.st_size, it.st_mtime_ns, it.st_ctime_ns) for at, it in stats]
    return hashlib.sha256(ascii(marks).encode()).hexdigest()[:16]


def _files(path: Path) -> list[Path]:
    if not os.access(path, os.R_OK):  # a companion file may be absent, but not the input itself
        raise OSError
    return [file for file in source_files(path) if file.is_file()]


@cache
def versions() -> dict[str, str]:
    installed = (each for name in _LIBRARIES for each in metadata.distributions(name=name))
    versions = {each.name.lower(): each.version for each in installed}
    return {"python": platform.python_version(), **versions}
