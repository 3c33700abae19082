"""Opening HDF5 files for reading, whatever else has them open."""

from __future__ import annotations

from pathlib import Path
from typing import Any

import h5py


def open_unlocked(path: Path, **options: Any) -> h5py.File:
    """Without locks, which a reader does not need and some cluster file systems lack."""
    try:
        return h5py.File(path, "r", locking=False, **options)
    except OSError as error:
        if "locking" not in str(error):
            raise
        # The caller has it open with locks, and HDF5 wants one choice a file and process.
        return h5py.File(path, "r")
