"""The operator F, and the images of uniform particles that every step works on."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.common.crystal import as_pairs, as_points
from lisa_stages.common.dots import REACH, draw_dots
from lisa_stages.geometry import Lattice

Image = NDArray[np.float32]
Points = NDArray[np.complexfloating]

# Truncation leaves zeros beside a maximum; they count as this share of it, to have a logarithm.
_FAINTEST = 1e-6
# A remainder or a product has no background for Otsu's method to find. Its maxima are particles
# if they keep half their height; the rest are slivers of particles that were subtracted.
HALF_HEIGHT = 0.5


def gaussian_offset(before: NDArray, peak: NDArray, after: NDArray) -> NDArray[np.float64]:
    """The paper's sub-pixel formula: from a maximum to the top of the Gaussian through 3 values."""
    low, high = (
        np.log(np.maximum(side / peak, _FAINTEST), dtype=float) for side in (before, after)
    )
    curvature = low + high
    return np.divide(low - high, 2 * curvature, np.zeros_like(low), where=curvature < 0)


def local_maxima(values: NDArray, threshold: float) -> NDArray[np.bool_]:
    """Values above the threshold that none of their eight neighbours exceeds; none on the rim."""
    across = np.maximum(np.maximum(values[:, :-2], values[:, 2:]), values[:, 1:-1])
    around = np.maximum(np.maximum(across[:-2], across[2:]), across[1:-1])
    maxima = np.zeros(values.shape, bool)
    maxima[1:-1, 1:-1] = (values[1:-1, 1:-1] == around) & (around > threshold)
    return maxima


def refined(values: NDArray, rows: NDArray, columns: NDArray) -> Points:
    """The sub-pixel positions of maxima."""
    peak = values[rows, columns]
    x = columns + gaussian_offset(values[rows, columns - 1], peak, values[rows, columns + 1])
    y = rows + gaussian_offset(values[rows - 1, columns], peak, values[rows + 1, columns])
    return x + 1j * y


def find_particles(image: NDArray, threshold: float) -> Points:
    """The local maxima above the threshold. A flat top is one particle, at its middle."""
    maxima = local_maxima(image, threshold)
    rows, columns = np.divmod(np.flatnonzero(maxima), image.shape[1])
    points = refined(image, rows, columns)
    tops = ndimage.label(maxima, np.ones((3, 3)))[0][rows, columns] - 1
    x, y = (np.bincount(tops, part) / np.bincount(tops) for part in (points.real, points.imag))
    return x + 1j * y


@dataclass(frozen=True)
class Particles:
    """The paper's U: an image of Gaussians of height 1, with what it takes to make the next."""

    points: Points
    image: Image
    valid: NDArray[np.bool_]
    sigma: float
    corner: complex  # the first pixel, in input pixels

    @property
    def middle(self) -> complex:
        return complex(self.image.shape[1] - 1, self.image.shape[0] - 1) / 2

    def normalised(self, image: Image, threshold: float = HALF_HEIGHT) -> Particles:
        """F of a remainder: a uniform Gaussian in place of each local maximum."""
        points = find_particles(image, threshold)
        return replace(self, points=points, image=draw_dots(points, image.shape, self.sigma))

    def draw(self, lattice: Lattice, origin: complex, margin: int = 0) -> Image:
        """T_μ Λ on this frame, or on one that is wider by `margin` on every side."""
        rows, columns = (size + 2 * margin for size in self.image.shape)
        reach = REACH * self.sigma * (1 + 1j)
        points = lattice.points(-reach, complex(columns, rows) + reach, origin + margin * (1 + 1j))
        return draw_dots(points, (rows, columns), self.sigma)

    def count(self, lattice: Lattice, origin: complex) -> int:
        """#T_μ Λ: its points wherever `find_particles` could see one."""
        rim = 0.5 + 0.5j
        points = lattice.points(rim, 2 * self.middle - rim, origin)
        rows, columns = np.rint([points.imag, points.real]).astype(int)
        return int(self.valid[rows, columns].sum())

    def minus(self, layer: Image) -> Image:
        """U − T_μ Λ, truncated at zero."""
        return np.maximum(self.image - layer, 0)

    def to_dataset(self) -> xr.Dataset:
        px, plain = {"units": "px"}, {"units": "1"}
        rows, columns = self.image.shape
        return xr.Dataset(
            {
                "image": (("y", "x"), self.image, plain),
                "valid": (("y", "x"), self.valid.astype(np.uint8), plain),
                "particle_position": (("particle", "xy"), as_pairs(self.points + self.corner), px),
            },
            coords={
                "x": ("x", self.corner.real + np.arange(columns), px),
                "y": ("y", self.corner.imag + np.arange(rows), px),
            },
            attrs={"particle_sigma": self.sigma},
        )

    @classmethod
    def from_dataset(cls, dataset: xr.Dataset) -> Particles:
        """The U that `preprocess` or `subtraction` hands on."""
        corner = complex(dataset["x"].values[0], dataset["y"].values[0])
        return cls(
            as_points(dataset["particle_position"]) - corner,
            dataset["image"].values,
            dataset["valid"].values > 0,
            float(dataset.attrs["particle_sigma"]),
            corner,
        )
