"""A simulated image with its truth."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lisa_stages.errors import LisaError
from lisa_stages.geometry import Lattice
from lisa_stages.simulate.specimens import Points

TRUTH_FORMAT = 1
# Particles are saved to a ten-thousandth of a pixel, far below what any fit of one can reach.
_SAVED_DECIMALS = 4


@dataclass(frozen=True, eq=False)
class TrueLayer:
    """One site of one crystal's motif. Only points inside the frame are listed."""

    lattice: Lattice
    origin: complex  # the undisturbed site nearest to the middle of the layer's region
    brightness: float
    crystal: int  # its place among the scene's crystals
    particles: Points  # where its particles were drawn
    sites: Points  # where each of them would be without distortion and jitter
    vacancies: Points  # where its missing particles would have been seen


@dataclass(frozen=True, eq=False)
class Scene:
    """An image and everything that went into it."""

    image: NDArray[np.float32]
    layers: tuple[TrueLayer, ...]
    strays: Points  # particles of no layer: the strays and the glass
    sigma: float  # each particle's standard deviation, in pixels

    @property
    def lattices(self) -> list[Lattice]:
        """Each crystal's lattice."""
        return list({layer.crystal: layer.lattice for layer in self.layers}.values())

    def to_dict(self) -> dict[str, Any]:
        """The truth as plain JSON values; its layers read like those of a result."""
        return {
            "format_version": TRUTH_FORMAT,
            "shape": list(self.image.shape),
            "sigma": self.sigma,
            "layers": [
                {
                    "b1": [layer.lattice.b1.real, layer.lattice.b1.imag],
                    "b2": [layer.lattice.b2.real, layer.lattice.b2.imag],
                    "origin": [layer.origin.real, layer.origin.imag],
                    "crystal": layer.crystal,
                    "brightness": layer.brightness,
                    "particles": _listed(layer.particles),
                    "vacancies": _listed(layer.vacancies),
                }
                for layer in self.layers
            ],
            "strays": _listed(self.strays),
        }

    def save(self, path: str | Path) -> Path:
        """Write NAME.tif, .npy or .png, and the truth beside it; returns NAME.truth.json."""
        path = Path(path)
        truth = truth_path(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _WRITERS[path.suffix.lower()](path, self.image)
            truth.write_text(json.dumps(self.to_dict(), allow_nan=False) + "\n")
        except OSError as error:
            raise LisaError(
                f"cannot write {path}: {error.strerror}; choose another place"
            ) from None
        return truth


def truth_path(image: Path) -> Path:
    """Where the truth of an image goes, if the image can be saved under this name."""
    if image.suffix.lower() not in _WRITERS:
        raise LisaError(f"cannot save {str(image)!r}; end the name with {', '.join(_WRITERS)}")
    return image.with_suffix(".truth.json")


def _listed(points: Points) -> list[list[float]]:
    return np.stack([points.real, points.imag], axis=-1).round(_SAVED_DECIMALS).tolist()


def _write_npy(path: Path, image: NDArray[np.float32]) -> None:
    with path.open("wb") as file:
        np.save(file, image)


def _write_tiff(path: Path, image: NDArray[np.float32]) -> None:
    import tifffile

    tifffile.imwrite(path, image, photometric="minisblack")


def _write_png(path: Path, image: NDArray[np.float32]) -> None:
    """PNG holds no floats, so the range is stretched over 16 bits."""
    from PIL import Image

    scale = np.iinfo(np.uint16).max / (float(np.ptp(image)) or 1)
    Image.fromarray(np.rint((image - image.min()) * scale).astype(np.uint16)).save(path)


_WRITERS = {".tif": _write_tiff, ".tiff": _write_tiff, ".npy": _write_npy, ".png": _write_png}
