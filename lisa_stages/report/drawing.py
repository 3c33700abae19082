"""What a panel shows, apart from who draws it: a picture, marks over it, and its scales."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lisa_stages.report import colours

Shape = Literal["dot", "ring", "cross", "line", "bar", "arrow"]

# Hot pixels and dirt should not set the contrast: this share of the pixels saturates at each end.
_SATURATED = 0.002
# Enough pixels to judge the contrast from.
_SAMPLED_PIXELS = 20_000
# An axis reaches this share of its values' range beyond them, and at least this share of them
# or of 1, so that rounding errors do not fill a chart.
_MARGIN, _LEAST_MARGIN = 0.07, 1e-3
# A colour scale leaves out this share of the values at each end, which are mostly at the edges.
_OUTLYING = 0.01
# It spans at least so many times the noise each way, so that noise does not look like a pattern.
_LEAST_NOISES = 4
# A scale bar spans at most this share of its panel.
_LONGEST_BAR = 0.22
# Shades on each side of a diverging scale's zero. The eye tells no more apart, and few pack well.
_STEPS = 32


@dataclass(frozen=True)
class Marks:
    """Points of one kind. Sizes are in the panel's own units; without one, a mark is small."""

    points: NDArray[np.complexfloating]
    colour: str
    label: str = ""
    shape: Shape = "dot"
    size: float | None = None  # a dot's or ring's radius, a bar's width, or the arrows' spacing
    names: tuple[str, ...] = ()  # written beside the first points
    vectors: NDArray[np.complexfloating] | None = None  # arrows, each centred on its point
    rows: NDArray[np.intp] | None = None  # the points' own in the particle table
    defects: bool = False  # all are drawn, however many other marks there are


@dataclass(frozen=True)
class Axis:
    """From `start` at the left or the top to `end` at the right or the bottom."""

    start: float
    end: float
    label: str = ""
    whole: bool = False  # ticks at whole numbers only

    @classmethod
    def around(cls, values: NDArray, label: str, whole: bool = False) -> Axis:
        """An axis that holds the values, with a margin."""
        low, high = (float(np.min(values)), float(np.max(values))) if len(values) else (0, 1)
        margin = max(_MARGIN * (high - low), _LEAST_MARGIN * max(abs(low), abs(high), 1))
        return cls(low - margin, high + margin, label, whole)

    def upwards(self) -> Axis:
        return replace(self, start=self.end, end=self.start)

    def share(self, values: NDArray | float) -> NDArray | float:
        return (values - self.start) / (self.end - self.start)

    def ticks(self, most: int = 6) -> list[tuple[float, str]]:
        low, high = sorted((self.start, self.end))
        step = max(round_number((high - low) / most * 2.5), self.whole)
        decimals = max(0, -math.floor(math.log10(step)))
        values = np.arange(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1) * step
        return [(value, f"{value:z.{decimals}f}".replace("-", "−")) for value in values]


@dataclass(frozen=True)
class ScaleBar:
    share: float  # of the panel's width
    label: str

    @classmethod
    def across(cls, width: float, unit: str) -> ScaleBar:
        length = round_number(_LONGEST_BAR * width)
        if unit == "nm" and length >= 1000:
            return cls(length / width, f"{length / 1000:g} µm")
        return cls(length / width, f"{length:g} {unit.replace('1/nm', 'nm⁻¹')}")


@dataclass(frozen=True)
class Panel:
    """A map with a scale bar, or a chart with labelled axes."""

    title: str
    x: Axis
    y: Axis
    picture: Image.Image | None = None
    marks: list[Marks] = field(default_factory=list)
    aspect: float = 0.62  # height over width
    scale_bar: ScaleBar | None = None
    colour_limit: tuple[float, str] | None = None  # the diverging scale's end, and its unit
    scale_ends: tuple[str, str] | None = None  # of the sequential scale
    caption: str = ""
    key: tuple[
        tuple[str, str], ...
    ] = ()  # colours that no label of marks explains, and their meanings


def round_number(most: float) -> float:
    """The largest of 1, 2 or 5 times a power of ten that is no more than `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return power * max(each for each in (1, 2, 5) if each * power <= most * (1 + 1e-9))


def contrast_limits(values: NDArray) -> tuple[float, float]:
    # An odd stride does not lock onto the columns of an image whose width is even.
    sample = values.ravel()[:: values.size // _SAMPLED_PIXELS | 1]
    low, high = np.quantile(sample, [_SATURATED, 1 - _SATURATED])
    if low == high:
        low, high = values.min(), values.max()
    return (float(low), float(high)) if low < high else (float(low) - 1, float(low) + 1)


def scale_limits(values: NDArray, noise: float = 0, lowest: float = -np.inf) -> tuple[float, float]:
    """The ends of a colour scale."""
    known = values[np.isfinite(values)]
    low, middle, high = np.quantile(known if len(known) else 0, [_OUTLYING, 0.5, 1 - _OUTLYING])
    least = _LEAST_NOISES * np.nan_to_num(noise) + 1e-6 * abs(middle)
    return max(min(low, middle - least), lowest), max(high, middle + least)


def grey_picture(values: NDArray, limits: tuple[float, float], longest: int) -> Image.Image:
    """Values as grey levels, averaged down to at most `longest` pixels a side."""
    low, high = limits
    scaled = (np.asarray(values, np.float32) - low) * np.float32(255 / (high - low))
    picture = Image.fromarray(np.clip(scaled, 0, 255, out=scaled).astype(np.uint8))
    picture.thumbnail((longest, longest), Image.Resampling.BICUBIC)
    return picture


def indexed_picture(indices: NDArray, palette: NDArray) -> Image.Image:
    picture = Image.fromarray(indices.astype(np.uint8))
    picture.putpalette(np.asarray(palette, np.uint8).tobytes())
    return picture


def diverging_picture(values: NDArray, limit: float) -> Image.Image:
    """Values from −limit to +limit in blue to red, and NaN in grey."""
    steps = np.clip(np.rint(_STEPS * (1 + values / limit)), 0, 2 * _STEPS)
    shades = colours.ramp(colours.DIVERGING, 2 * _STEPS + 1)
    palette = np.vstack([shades, colours.rgb(colours.NO_DATA)])
    return indexed_picture(np.where(np.isnan(steps), len(shades), steps), palette)
