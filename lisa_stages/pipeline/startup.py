"""A quick start for processes that are wholly ours: commands and jobs, never a user's Python."""

import gc
import sys

# xarray imports these, if they are installed, only to ask whether an array is theirs. None of ours
# is, and they take longer to import than xarray does. The `microscopy` extra brings the first two.
_DUCK_ARRAYS = ("dask", "pint", "sparse", "cupy", "cubed")
# Imports make many objects and no garbage, and by default every 700 would start a collection.
_OBJECTS_A_COLLECTION = 50_000


def import_xarray() -> None:
    """Import xarray and let it look for other kinds of array, while those are hidden."""
    if "xarray" in sys.modules:
        return
    gc.set_threshold(_OBJECTS_A_COLLECTION)
    hidden = [name for name in _DUCK_ARRAYS if name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    try:
        import xarray as xr

        xr.DataArray([0.0], {"x": [0.0]}).to_dataset(name="probe")
    finally:
        for name in hidden:
            del sys.modules[name]
