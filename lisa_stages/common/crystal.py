"""What either method finds: crystals and their layers, and the dataset that carries them.

Every length and position is in pixels of the input as stored; points are complex numbers x + iy.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.common.datasets import unindexed
from lisa_stages.geometry import Lattice

# The displacement changes by well under a pixel a pixel, so a few fixed-point steps invert it.
_INVERSION_STEPS, _SETTLED_PX = 6, 1e-4
# b1 is reported within a quarter turn of this. Its sign then changes at 110°, where no one lines a
# specimen up, so noise does not flip it from one frame to the next.
_FORWARD = np.exp(1j * np.radians(20))
_NEARLY_MINIMAL = 0.1


@dataclass(frozen=True)
class Layer:
    """One particle a cell."""

    origin: complex  # a site of the mean lattice, near the middle of the crystal's region
    brightness: float  # a particle's height, in the units of the preprocessed image
    width: float  # a particle's standard deviation
    significance: float  # the layer's amplitude in standard deviations of the noise
    explained: float  # its share of the preprocessed image's variance


@dataclass(frozen=True)
class Fields:
    """How a crystal varies over the frame, sampled at evenly spaced nodes."""

    x: NDArray[np.float64]
    y: NDArray[np.float64]
    region: NDArray[np.bool_]  # where the crystal is
    amplitude: NDArray[np.floating]  # its contrast: near 1 in the region, near 0 outside
    displacement: NDArray[np.complexfloating]  # u: what is seen at r belongs at r - u(r)

    @classmethod
    def rigid(cls, x: NDArray[np.floating], y: NDArray[np.floating]) -> Fields:
        """An undistorted crystal that fills the frame with these pixel positions."""
        ones = np.ones((2, 2), np.float32)
        return cls(x[[0, -1]].astype(float), y[[0, -1]].astype(float), ones > 0, ones, 0j * ones)

    def at(self, field: NDArray, points: NDArray[np.complexfloating]) -> NDArray:
        """One of the fields, interpolated at any points."""
        rows = (points.imag - self.y[0]) / (self.y[1] - self.y[0])
        columns = (points.real - self.x[0]) / (self.x[1] - self.x[0])
        values = field.astype(np.result_type(field, np.float32))
        return ndimage.map_coordinates(values, [rows, columns], order=1, mode="nearest")

    def displaced(self, points: NDArray[np.complexfloating]) -> NDArray[np.complexfloating]:
        """Where points of the mean lattice are seen."""
        seen = points
        for _ in range(_INVERSION_STEPS if self.displacement.any() else 0):
            before, seen = seen, points + self.at(self.displacement, seen)
            if abs(seen - before).max(initial=0) < _SETTLED_PX:
                break
        return seen


@dataclass(frozen=True)
class Crystal:
    """The layers that share one primitive cell and one region, brightest first."""

    lattice: Lattice
    layers: tuple[Layer, ...]
    fields: Fields
    covariance: NDArray[np.float64]  # of (b1.x, b1.y, b2.x, b2.y); NaN where a method gives none


def facing_forward(lattice: Lattice) -> Lattice:
    """The lattice on that one of the bases ±(b1, b2) which results use."""
    return lattice if (lattice.b1 / _FORWARD).real > 0 else Lattice(-lattice.b1, -lattice.b2)


def on_basis(b1: complex, b2: complex) -> Lattice:
    """The lattice on this very basis, if it is positive and within a rough cell's error of minimal.

    Which of two nearly equal vectors is the shorter changes with the noise, and a series needs one.
    """
    lattice = Lattice(b1, b2)
    lengths = abs(b1 / lattice.b1), abs(b2 / lattice.b2)
    if (b2 / b1).imag > 0 and max(lengths) < 1 + _NEARLY_MINIMAL:
        vars(lattice).update(b1=complex(b1), b2=complex(b2))
    return lattice


def as_pairs(points: object) -> NDArray[np.floating]:
    """Complex points as a last axis of (x, y), which every store can hold."""
    values = np.asarray(points)
    return np.stack([values.real, values.imag], axis=-1)


def as_points(pairs: xr.DataArray | NDArray) -> NDArray[np.complexfloating]:
    values = np.asarray(pairs)
    return values[..., 0] + 1j * values[..., 1]


def to_dataset(crystals: Sequence[Crystal], **more: tuple) -> xr.Dataset:
    """Crystals whose fields share their nodes, as labelled arrays, with `more` of them."""
    layers = [layer for crystal in crystals for layer in crystal.layers]
    owners = [number for number, crystal in enumerate(crystals) for _ in crystal.layers]
    x, y = (crystals[0].fields.x, crystals[0].fields.y) if crystals else (np.arange(2.0),) * 2
    px, plain = {"units": "px"}, {"units": "1"}
    nodes = ("crystal", "field_y", "field_x")

    def field(name: str, kind: type) -> NDArray:
        values = [getattr(crystal.fields, name) for crystal in crystals]
        return np.array(values, kind).reshape(len(crystals), len(y), len(x))

    def per_layer(name: str) -> NDArray[np.float64]:
        return np.array([getattr(layer, name) for layer in layers], float)

    covariance = np.reshape([crystal.covariance for crystal in crystals], (-1, 4, 4))
    return xr.Dataset(
        {
            "b1": (("crystal", "xy"), as_pairs([each.lattice.b1 for each in crystals]), px),
            "b2": (("crystal", "xy"), as_pairs([each.lattice.b2 for each in crystals]), px),
            "covariance": (("crystal", "component", "component_2"), covariance, {"units": "px^2"}),
            "region": (nodes, field("region", np.uint8), plain),
            "amplitude": (nodes, field("amplitude", np.float32), plain),
            "displacement": ((*nodes, "xy"), as_pairs(field("displacement", np.complex64)), px),
            "layer_crystal": ("layer", np.array(owners, np.int32), plain),
            "origin": (("layer", "xy"), as_pairs([layer.origin for layer in layers]), px),
            "brightness": ("layer", per_layer("brightness"), plain),
            "width": ("layer", per_layer("width"), px),
            "significance": ("layer", per_layer("significance"), plain),
            "explained": ("layer", per_layer("explained"), plain),
            **more,
        },
        coords=unindexed({"field_x": ("field_x", x, px), "field_y": ("field_y", y, px)}),
    )


def from_dataset(dataset: xr.Dataset) -> list[Crystal]:
    """The crystals in a stage's output; none in that of `preprocess`."""
    if "layer_crystal" not in dataset:
        return []
    values = {name: variable.values for name, variable in dataset.variables.items()}
    measures = [values[name] for name in ("brightness", "width", "significance", "explained")]
    layers = [
        Layer(complex(origin), *map(float, rest))
        for origin, *rest in zip(as_points(values["origin"]), *measures, strict=True)
    ]
    return [
        Crystal(
            on_basis(complex(*values["b1"][number]), complex(*values["b2"][number])),
            tuple(layers[index] for index in np.flatnonzero(values["layer_crystal"] == number)),
            Fields(
                values["field_x"],
                values["field_y"],
                values["region"][number] > 0,
                values["amplitude"][number],
                as_points(values["displacement"][number]),
            ),
            values["covariance"][number],
        )
        for number in range(len(values["b1"]))
    ]
