"""Panels as inline SVG: the geometry that the `panel` template macro lays out."""

from __future__ import annotations

import base64
import io
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lisa_stages.report.drawing import Marks, Panel

# Drawing units across a panel. Whole numbers of them place a mark well at the deepest zoom.
_WIDTH = 8000
# The radius of a mark that has no size of its own, and a line's width.
_SMALL_DOT, _SMALL_RING, _STROKE = 70, 170, 26
# From an arrow's tip to a barb's end, against its length; and its line against the arrows' spacing.
_BARB, _ARROW_STROKE = -0.35 + 0.25j, 0.17
# Noise shows JPEG's blocks below this quality.
_JPEG_QUALITY = 80


@dataclass(frozen=True)
class Path:
    marks: Marks
    outline: str  # SVG path data
    stroke: float
    names: list[tuple[str, str, str]]  # x and y as CSS percentages, and the text


@dataclass(frozen=True)
class Drawing:
    width: int
    height: int
    picture: str | None  # a data URL
    paths: list[Path]


def draw(panel: Panel, marked: bool = True) -> Drawing:
    """It is not `marked` where the page's script draws the marks."""
    size = complex(_WIDTH, max(round(_WIDTH * panel.aspect), 1))
    picture = None
    if panel.picture:
        # A map is read off its colour bar, so its colours must not bleed.
        kind, encode = ("png", _png) if panel.colour_limit else ("jpeg", jpeg)
        picture = f"data:image/{kind};base64,{base64.b64encode(encode(panel.picture)).decode()}"
    paths = [_path(panel, marks, size) for marks in panel.marks if marked]
    return Drawing(_WIDTH, int(size.imag), picture, paths)


def jpeg(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    opaque = picture.convert("RGB") if picture.mode == "P" else picture
    opaque.save(buffer, "JPEG", quality=_JPEG_QUALITY)
    return buffer.getvalue()


def _png(picture: Image.Image) -> bytes:
    buffer = io.BytesIO()
    picture.save(buffer, "PNG", compress_level=3)
    return buffer.getvalue()


def _path(panel: Panel, marks: Marks, size: complex) -> Path:
    x = np.asarray(panel.x.share(marks.points.real)) * size.real
    y = np.asarray(panel.y.share(marks.points.imag)) * size.imag
    small = _SMALL_RING if marks.shape == "ring" else _SMALL_DOT
    r = round(
        small if marks.size is None else marks.size * _WIDTH / abs(panel.x.end - panel.x.start)
    )
    stroke = min(_STROKE, r / 3.5) if marks.size else 1.5 * _STROKE
    match marks.shape:
        case "dot":  # a line of no length with round ends: the shortest way to write a disc
            outline, stroke = _each("M%d %dh0", x, y), 2 * r
        case "ring":
            outline = _each(f"M%d %da{r} {r} 0 1 1 0-1z", x + r, y)
        case "cross":
            outline = _each(f"M%d %dl{2 * r} {2 * r}m0-{2 * r}l-{2 * r} {2 * r}", x - r, y - r)
            stroke *= 1.6
        case "line":
            outline, stroke = "M" + _each(" %d %d", x, y), 1.5 * _STROKE
        case "arrow":
            assert marks.vectors is not None
            vectors = marks.vectors * _WIDTH / abs(panel.x.end - panel.x.start)
            tips = x + 1j * y + vectors / 2
            corners = tips[:, None] + vectors[:, None] * [-1, 0, _BARB, 0, np.conj(_BARB)]
            outline = _each("M%d %dL%d %dM%d %dL%d %d %d %d", corners.real, corners.imag)
            stroke = min(r * _ARROW_STROKE, 2.5 * _STROKE)
        case "bar":
            outline, stroke = _each(f"M%d %dV{size.imag:.0f}", x, y), 0.9 * r
    names = [
        (f"{100 * x[n] / size.real:.1f}%", f"{100 * y[n] / size.imag:.1f}%", name)
        for n, name in enumerate(marks.names)
    ]
    return Path(marks, outline, round(stroke, 1), names)


def _each(command: str, x: NDArray, y: NDArray) -> str:
    return (command * len(x)) % tuple(
        np.rint(np.stack([x, y], axis=-1)).astype(int).ravel().tolist()
    )
