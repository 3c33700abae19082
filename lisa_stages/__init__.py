"""Find every lattice in an atomic-resolution image.

The names below, `lisa_stages.geometry` and `lisa_stages.simulate` are public; the rest is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lisa_stages.api import separate
    from lisa_stages.errors import LisaError
    from lisa_stages.geometry import Lattice, lattice_distance
    from lisa_stages.io.images import read_image
    from lisa_stages.io.stores import open_stage

__all__ = ["Lattice", "LisaError", "lattice_distance", "open_stage", "read_image", "separate"]

# Imported on first use, so that `lisa --help` and jobs with nothing to do start at once.
_HOMES = {
    "Lattice": "geometry",
    "LisaError": "errors",
    "lattice_distance": "geometry",
    "open_stage": "io.stores",
    "read_image": "io.images",
    "separate": "api",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
