"""Colours that readers with any common colour blindness can tell apart."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from PIL import ImageColor

from lisa_stages.analysis.record import Record

# Okabe and Ito's palette without its black, then five of Tol's muted one.
_PALETTE = (
    *("#e69f00", "#56b4e9", "#009e73", "#cc79a7", "#f0e442", "#0072b2", "#d55e00"),
    *("#999933", "#44aa99", "#aa4499", "#ddcc77", "#882255"),
)
# A crystal's later layers are its colour mixed with white (+) or black (-) by these shares.
_TINTS = (0, 0.62, -0.42, 0.3, -0.65, 0.85)

WHITE, BLACK, NEUTRAL, NO_DATA = "#ffffff", "#000000", "#c4c9d0", "#8a8f98"
# Apart from the layers by its shapes too, and seen on a bright particle as on the dark ground.
FAULT = "#ff3d8b"
# ColorBrewer's red-blue scale.
DIVERGING = ("#2166ac", "#67a9cf", "#d1e5f0", "#f7f7f7", "#fddbc7", "#ef8a62", "#b2182b")
# Five stops of viridis, from low to high.
SEQUENTIAL = ("#440154", "#3b528b", "#21918c", "#5ec962", "#fde725")
# Directions from +x round through +y. Opposite ones differ in hue and in lightness.
CYCLIC = ("#ff7a45", "#f0e442", "#56b4e9", "#b06cff", "#ff7a45")
DIRECTIONS = ("Right", "Down", "Left", "Up")
DOPANT = "#7dff6b"


def crystal_colour(crystal: int) -> str:
    return _PALETTE[crystal % len(_PALETTE)]


def layer_colours(record: Record) -> list[str]:
    """A hue for each layer of a lone crystal; else a hue for each crystal, and tints within it."""
    if len(record["crystals"]) == 1:
        return [crystal_colour(layer["layer"]) for layer in record["layers"]]
    return [
        _tinted(crystal_colour(crystal["crystal"]), _TINTS[site % len(_TINTS)])
        for crystal in record["crystals"]
        for site in range(len(crystal["layers"]))
    ]


def rgb(colour: str) -> NDArray[np.float64]:
    return np.array(ImageColor.getrgb(colour), float)


def ramp(colours: tuple[str, ...], steps: int) -> NDArray[np.uint8]:
    """So many RGB colours, evenly spaced along a scale."""
    anchors = np.array([rgb(colour) for colour in colours])
    places = np.linspace(0, len(colours) - 1, steps)
    channels = [np.interp(places, np.arange(len(colours)), channel) for channel in anchors.T]
    return np.rint(np.column_stack(channels)).astype(np.uint8)


def as_text(colour: NDArray) -> str:
    return "#" + bytes(np.rint(colour).astype(np.uint8)).hex()


def _tinted(colour: str, share: float) -> str:
    return as_text(rgb(colour) * (1 - abs(share)) + 255 * max(share, 0))
