"""A quick start for processes that are wholly ours: commands and jobs, never a user's Python."""

import atexit
import ctypes
import gc
import sys

# xarray imports these, if they are installed, only to ask whether an array is theirs. None of ours
# is, and they take longer to import than xarray does. The `microscopy` extra brings the first two.
_DUCK_ARRAYS = ("dask", "pint", "sparse", "cupy", "cubed")
# Imports make many objects and no garbage, and by default every 700 would start a collection.
_OBJECTS_A_COLLECTION = 50_000
# glibc's options, and their bytes. The first is the most that it allows.
_M_MMAP_THRESHOLD, _LARGEST_IN_HEAP = -3, 2**25
_M_TRIM_THRESHOLD, _KEPT_FREE = -1, 2**27


def prepare_for_arrays() -> None:
    """Call this before the first import of xarray. After it, this does nothing."""
    if "xarray" not in sys.modules:
        gc.set_threshold(_OBJECTS_A_COLLECTION)
        atexit.register(gc.freeze)  # or exiting would search every module for garbage
        _keep_freed_memory()
        _import_xarray()


def _keep_freed_memory() -> None:
    """glibc would hand each sample's arrays back to the system, and fault them in for the next."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_M_MMAP_THRESHOLD, _LARGEST_IN_HEAP)
        mallopt(_M_TRIM_THRESHOLD, _KEPT_FREE)


def _import_xarray() -> None:
    """Let it look for other kinds of array while those are hidden."""
    hidden = [name for name in _DUCK_ARRAYS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import xarray as xr

        xr.DataArray([0.0], {"x": [0.0]}).to_dataset(name="probe")
    finally:
        for name in hidden:
            del sys.modules[name]
