"""The panels of a sample's moiré, waves and polar domains, from the maps in `analysis`."""

from __future__ import annotations

import json

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from lisa_stages.analysis.maps.pixels import spread
from lisa_stages.analysis.record.studies import q_text
from lisa_stages.report import colours
from lisa_stages.report.drawing import Marks, Panel, indexed_picture, scale_limits
from lisa_stages.report.panels import Gallery

# Pixels a side of a smooth map, and the steps of its colour scale.
_SIDE, _SHADES = 300, 64
# The strongest so many waves are drawn, and the largest so many domains are numbered.
MOST_WAVES, MOST_NAMES = 3, 20
# A phase fades to grey as its amplitude falls from the second to the first multiple of the noise.
FADING = (1, 3)
# In the order of the stackings' names: the aligned spots, the two kinds of domain, the walls.
STACKING_COLOURS = ("#d55e00", "#0072b2", "#56b4e9", "#f2efe6")


def moire_panels(gallery: Gallery) -> list[Panel]:
    analysis = gallery.analysis
    if "stacking" not in analysis:
        return []
    key = tuple(zip(STACKING_COLOURS, json.loads(analysis["stacking"].names), strict=False))
    picture = _kinds_picture(analysis["stacking"].values, STACKING_COLOURS)
    panels = [gallery.canvas.panel("Stacking", picture, key=key)]
    for name, title, unit in [("twist", "Local twist", "°"), ("heterostrain", "Heterostrain", "%")]:
        values, noise = analysis[f"moire_{name}"].values, analysis[f"moire_{name}"].noise
        low, high = scale_limits(values, noise)
        scale = (low if name == "twist" else 0, high)
        title += f", noise {noise:.1g}{unit}"
        panels.append(_shaded(gallery, title, _on_frame(gallery, values, "moire"), scale, unit))
    return panels


def wave_panels(gallery: Gallery) -> list[Panel]:
    analysis = gallery.analysis
    if "wave_phase" not in analysis:
        return []
    amplitudes, phases = (analysis[f"wave_{n}"].values[:MOST_WAVES] for n in ("amplitude", "phase"))
    scale, hues = (0, scale_limits(amplitudes)[1]), colours.ramp(colours.CYCLIC, _SHADES + 1)
    key = tuple(zip(colours.CYCLIC, ("Mean", "+90°", "180°", "−90°"), strict=False))
    heights, turns = [], []
    for number, field in enumerate(amplitudes * np.exp(1j * phases)):
        # Only changes of phase matter.
        field = _on_frame(gallery, field * np.exp(-1j * np.angle(np.nansum(field))), "wave")
        name = f"q = {q_text(gallery.record['waves'][number])}"
        heights.append(_shaded(gallery, f"Amplitude at {name}", abs(field), scale, ""))
        field = np.nan_to_num(field)
        noise = analysis["wave_amplitude_noise"].values[number]
        seen = np.interp(abs(field) / noise, FADING, (0, 1))[..., None]
        shown = hues[np.rint(np.angle(field) / (2 * np.pi) % 1 * _SHADES).astype(int)]
        pixels = seen * shown + (1 - seen) * colours.rgb(colours.NO_DATA)
        picture = Image.fromarray(pixels.astype(np.uint8))
        turns.append(gallery.canvas.panel(f"Phase at {name}", picture, key=key))
    return heights + turns


def domain_panels(gallery: Gallery) -> list[Panel]:
    """Each domain has the colour that the arrows of its mean direction have."""
    analysis, domains = gallery.analysis, gallery.record["polar_domains"]
    if "polar_domain" not in analysis:
        return []
    labels, wheel = analysis["polar_domain"].values, colours.ramp(colours.CYCLIC, 361)
    hues = tuple(colours.as_text(wheel[round(each["direction_deg"])]) for each in domains)
    points = analysis["kind_x"].values + 1j * analysis["kind_y"].values[:, None]
    areas = {
        n: own for n in range(min(len(domains), MOST_NAMES)) if len(own := points[labels == n])
    }
    places = np.array([own[abs(own - own.mean()).argmin()] for own in areas.values()])
    names = Marks(places, colours.WHITE, size=0, names=tuple(map(str, areas)))
    key = tuple(zip(colours.CYCLIC, colours.DIRECTIONS, strict=False))
    return [gallery.canvas.panel("Domains", _kinds_picture(labels, hues), marks=[names], key=key)]


def _on_frame(gallery: Gallery, values: NDArray, study: str) -> NDArray:
    return spread(gallery.analysis, values, study, gallery.stride(_SIDE))


def _shaded(
    gallery: Gallery, title: str, values: NDArray, scale: tuple[float, float], unit: str
) -> Panel:
    steps = np.interp(values, scale, (0, _SHADES - 1))
    palette = np.vstack([colours.ramp(colours.SEQUENTIAL, _SHADES), colours.rgb(colours.NO_DATA)])
    picture = indexed_picture(np.where(np.isnan(steps), _SHADES, np.rint(steps)), palette)
    # Enough decimals to tell the ends apart.
    decimals = max(1 - int(np.floor(np.log10(np.ptp(scale) or 1))), 0)
    low, high = (f"{each:z.{decimals}f}{unit}" for each in scale)
    return gallery.canvas.panel(title, picture, scale_ends=(low, high))


def _kinds_picture(kinds: NDArray, hues: tuple[str, ...]) -> Image.Image:
    """Where the kind is −1, there is none."""
    palette = np.array([colours.rgb(each) for each in (*hues, colours.NO_DATA)], np.uint8)
    return Image.fromarray(palette[kinds]).quantize(dither=Image.Dither.NONE)
