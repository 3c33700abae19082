"""The image that is to be explained."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, wraps
from typing import Any, TypeVar

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.geometry import Lattice
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.polar import PolarSpectrum, shared_spectrum

# A rough cell is good to 5%, and the scan distorts the true one by a few more.
ROUGH = 0.08
# Spots that cover under about a tenth of a frame give it a mean cube above this.
SPOTTY = 2.0


@dataclass(frozen=True, eq=False)
class SearchedFrame:
    image: NDArray[np.float32]
    valid: NDArray[np.uint8]
    grid: Grid
    background_sigma: float
    logarithmic: bool  # the grey levels of a diffraction pattern
    diffraction: bool = False
    cell: tuple[float, float] | None = None  # the sides that the user expects
    cell_angle: float | None = None  # the acute one between them, in radians

    @classmethod
    def of(cls, preprocessed: xr.Dataset) -> SearchedFrame:
        return cls(
            np.asarray(preprocessed["image"].values, np.float32),
            preprocessed["valid"].values,
            Grid.of(preprocessed),
            preprocessed.attrs.get("background_sigma_px", np.inf),
            bool(preprocessed.attrs.get("logarithmic")),
            bool(preprocessed.attrs.get("diffraction")),
        )

    @property
    def area(self) -> float:
        return self.grid.width * self.grid.height

    @cached_property
    def spotty(self) -> bool:
        """Whether most of the image is ground, with bright spots on it."""
        return float(np.vdot(self.image * self.image, self.image)) > SPOTTY * self.image.size

    @cached_property
    def memory(self) -> dict[tuple, Any]:
        return {}

    def expects(self, lattice: Lattice) -> bool:
        """Whether the lattice has the user's cell."""
        if self.cell is None:
            return False
        sides = np.array([abs(lattice.b1), abs(lattice.b2)])
        angle = np.pi / 2 - abs(np.pi / 2 - np.angle(lattice.rho))
        if self.cell_angle is not None and abs(angle - self.cell_angle) > ROUGH:
            return False
        return bool(abs(np.log(sides / self.cell)).max() < ROUGH)

    def share(self, field: NDArray, nodes: Grid) -> float:
        """The mean over the frame of a field on nodes, which may reach beyond it."""
        down, across = (
            np.diff(np.clip(np.append(at - step / 2, at[-1] + step / 2), pixels[0], pixels[-1]))
            / (pixels[-1] - pixels[0])
            for at, step, pixels in [
                (nodes.y, nodes.dy, self.grid.y),
                (nodes.x, nodes.dx, self.grid.x),
            ]
        )
        return float(down @ field @ across)

    def share_of(self, pattern: Pattern) -> float:
        """The share of the frame that is the pattern's region."""
        return _share_of(pattern, self)

    @cached_property
    def spectrum(self) -> PolarSpectrum:
        return shared_spectrum(self.image, self.grid)

    def power_near(self, wave_vectors: NDArray) -> NDArray[np.float32]:
        """The most power within half a bin of each wave vector."""
        steps = np.array([-0.5, 0, 0.5])
        around = (steps / self.grid.width + 1j * steps[:, None] / self.grid.height).ravel()
        return self.spectrum.at(wave_vectors[..., None] + around).max(axis=-1)


_Value = TypeVar("_Value")


def remembered(function: Callable[..., _Value]) -> Callable[..., _Value]:
    """Cache a function whose last argument is a frame, for as long as that frame lives.

    A move changes few of an answer's patterns, and a global cache would keep every image alive.
    """

    @wraps(function)
    def cached(*arguments: Any) -> _Value:
        memory, key = arguments[-1].memory, (function, *arguments[:-1])
        if key not in memory:
            memory[key] = function(*arguments)
        return memory[key]

    return cached


@remembered
def _share_of(pattern: Pattern, frame: SearchedFrame) -> float:
    return frame.share(pattern.region, pattern.nodes)
