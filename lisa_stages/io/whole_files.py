"""Files that appear whole or not at all."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL = ".*.lisa-partial"  # matches whatever `replacing` has not finished


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary name to write under. It becomes `path` only if the block ends well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(PARTIAL.replace("*", f"{path.name}.{os.urandom(4).hex()}"))
    try:
        yield partial
        if partial.is_dir():
            remove(path)
        partial.replace(path)
    finally:
        remove(partial)


def remove_unfinished(folder: Path, name: str = "*") -> None:
    """What a kill left of the files with that name. No other process may be writing them."""
    for partial in folder.glob(PARTIAL.replace("*", f"{name}.*")):
        remove(partial)


def remove(path: Path) -> None:
    """Delete a file or a Zarr store, if it is there."""
    if path.suffix in (".zarr", Path(PARTIAL).suffix) and path.is_dir():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)
