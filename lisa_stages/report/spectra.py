"""The panels in Fourier space, with each peak marked by what it belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray
from PIL import Image
from scipy import fft, ndimage

from lisa_stages.analysis.phases.wording import indices_text
from lisa_stages.analysis.record import Record
from lisa_stages.common.crystal import as_pairs, as_points
from lisa_stages.geometry import Lattice
from lisa_stages.report import colours
from lisa_stages.report.canvas import MEDIUM, Canvas
from lisa_stages.report.drawing import Axis, Marks, Panel, Shape, grey_picture
from lisa_stages.stages.account.table import Source

# A peak indexes on a crystal within this share of its frequency, or one Fourier pixel.
_INDEXED = 0.02
# Of the crystals that a peak indexes on, one of lower order wins unless it fits this much worse.
_ORDER_COST = 0.2
# A spectrum is shown this far beyond the first-order peaks, which takes in the second order.
_REACH_ORDERS = 2.9
# More marks than these, for each crystal and each other source, would hide the spectrum.
_MOST_REFLECTIONS, _MOST_OTHER_PEAKS, _STRAYS_IN_VIEW = 24, 9, 3
_SOURCES: dict[Source, tuple[str, str, Shape]] = {
    Source.BEAT: (colours.WHITE, "Beat of two crystals", "ring"),
    Source.SUPERSTRUCTURE: (colours.DOPANT, "Superstructure", "ring"),
    Source.SCAN: (colours.NEUTRAL, "Scan", "cross"),
    Source.DETECTOR: (colours.CYCLIC[3], "Detector", "cross"),
    Source.UNEXPLAINED: (colours.FAULT, "Unexplained", "ring"),
}
# A peak's ring is this share of the panel's width, or of the way to the next peak if that is less.
_RING_OF_WIDTH, _RING_OF_STEP = 0.02, 0.3
# So many of the strongest peaks can be pointed at.
_MOST_DESCRIBED = 600
# A maximum within this share of a Fourier pixel of a reflection is that reflection.
_SAME_PEAK = 0.3
# Indices that are further than this from whole numbers are none.
_WHOLE_INDEX = 0.15
# More rings than this would hide the polar spectrum.
_MOST_POLAR_PEAKS = 40
# The largest middle part of an image that is transformed, in pixels a side.
_LARGEST_TRANSFORM = 2048
# The grey scale runs from this quantile of the logarithm, the noise, to the strongest peaks.
_FLOOR, _CEILING = 0.3, 0.9997


def owners(waves: NDArray, lattices: Sequence[Lattice], resolution: float) -> NDArray[np.intp]:
    """The lattice whose reflection each wave vector is, or −1."""
    costs = np.full((len(lattices) + 1, len(waves)), np.inf)
    for cost, lattice in zip(costs[1:], lattices, strict=True):
        reciprocal = lattice.reciprocal()
        k1, k2 = np.rint(reciprocal.indices(waves))
        nearest = k1 * reciprocal.b1 + k2 * reciprocal.b2
        misfit = abs(waves - nearest) / np.maximum(_INDEXED * abs(waves), resolution)
        fits = (misfit < 1) & (nearest != 0)
        cost[fits] = (misfit + _ORDER_COST * abs(nearest) / abs(reciprocal.b1))[fits]
    return costs.argmin(axis=0) - 1


def record_lattices(record: Record) -> list[Lattice]:
    return [Lattice(complex(*each["b1"]), complex(*each["b2"])) for each in record["crystals"]]


def fourier_panel(analysis: xr.Dataset, lattices: Sequence[Lattice], canvas: Canvas) -> Panel:
    """The image's spectrum as a diffraction pattern, with what each strong peak belongs to."""
    waves = as_points(analysis["peak_wave_vector"])
    source, crystal = analysis["peak_source"].values, analysis["peak_crystal"].values
    first_orders = [abs(lattice.reciprocal().b2) for lattice in lattices]
    wanted = _REACH_ORDERS * max(first_orders, default=np.inf)
    # The peaks that a doubt speaks of must be in view.
    strays = abs(waves[source == Source.UNEXPLAINED][:_STRAYS_IN_VIEW])
    picture, reach = _transform(analysis["image"], max(wanted, 1.1 * strays.max(initial=0)))
    unit = "nm⁻¹" if canvas.calibration.unit == "nm" else "cycles/px"
    scale = axis_scale(canvas)
    width, height = reach.real * scale.real, reach.imag * scale.imag
    points = waves.real * scale.real + 1j * waves.imag * scale.imag
    shown = (abs(points.real) < width) & (abs(points.imag) < height)
    step = min((abs(lattice.reciprocal().b1) for lattice in lattices), default=np.inf)
    ring = min(_RING_OF_WIDTH * 2 * width, _RING_OF_STEP * step * scale.real)
    return Panel(
        "Spectrum",
        Axis(-width, width, f"frequency in x ({unit})"),
        Axis(-height, height, f"frequency in y ({unit})"),
        picture,
        _source_marks(points[shown], source[shown], crystal[shown], ring),
        aspect=height / width,
    )


def axis_scale(canvas: Canvas) -> complex:
    """From cycles a pixel to the spectrum's units, along x and y."""
    pixel = canvas.calibration
    return complex(1 / pixel.x, 1 / pixel.y) if pixel.unit == "nm" else 1 + 1j


def described_peaks(analysis: xr.Dataset, record: Record) -> list[dict[str, Any]]:
    """Each peak's wave vector and its source in words, on both sides of the origin."""
    waves = analysis["peak_wave_vector"].values[:_MOST_DESCRIBED].astype(float)
    sources, crystals = analysis["peak_source"].values, analysis["peak_crystal"].values
    if not record["diffraction"]:
        resolution = 1 / min(np.ptp(analysis[axis].values) for axis in "xy")
        for number, lattice in enumerate(record_lattices(record)):
            own = ((sources == Source.CRYSTAL) & (crystals == number))[:_MOST_DESCRIBED]
            waves[own] = _on_lattice(waves[own], lattice, _SAME_PEAK * resolution)
    to_indices = [_index_map(each, record) for each in record["crystals"]]

    def text(wave: NDArray, source: Source, owner: int) -> str:
        if source != Source.CRYSTAL:
            return _SOURCES[source][1]
        indices = wave @ to_indices[owner] if to_indices[owner] is not None else np.full(3, 0.5)
        if abs(indices - np.rint(indices)).max() > _WHOLE_INDEX:
            return f"Crystal {owner}"
        return f"Crystal {owner} · {indices_text(np.rint(indices).astype(int).tolist(), '()')}"

    return [
        {"wave": side.round(6).tolist(), "source": text(side, Source(source), owner)}
        for wave, source, owner in zip(waves, sources, crystals, strict=False)
        for side in (wave, -wave)
    ]


def _on_lattice(waves: NDArray, lattice: Lattice, reach: float) -> NDArray:
    """A fitted lattice places its reflections better than their maxima do. Side bands stay."""
    reciprocal, found = lattice.reciprocal(), as_points(waves)
    k1, k2 = np.rint(reciprocal.indices(found))
    fitted = k1 * reciprocal.b1 + k2 * reciprocal.b2
    return as_pairs(np.where(abs(found - fitted) < reach, fitted, found))


def _index_map(crystal: Record, record: Record) -> NDArray | None:
    """The matrix from a wave vector to its (hkl) in the crystal's phase, if it has one."""
    if record["diffraction"] or len(known := crystal.get("reflections") or []) < 2:
        return None
    places, indices = (np.array([each[name] for each in known]) for name in ("position", "hkl"))
    matrix, _, rank, _ = np.linalg.lstsq(places, indices, rcond=1e-3)
    return matrix if rank == 2 and abs(places @ matrix - indices).max() < _WHOLE_INDEX else None


def polar_panel(
    spectrum: xr.Dataset, peaks: xr.Dataset | None, lattices: Sequence[Lattice], canvas: Canvas
) -> Panel:
    """A round's polar spectrum, with its peaks if they are given."""
    angles, frequencies = spectrum["angle"].values, spectrum["frequency"].values
    waves = as_points(peaks["wave_vector"]) if peaks else np.empty(0, complex)
    title = "Polar spectrum"
    if len(waves) > _MOST_POLAR_PEAKS:
        waves, title = waves[:_MOST_POLAR_PEAKS], f"{title}, {_MOST_POLAR_PEAKS} strongest peaks"
    reach = min(1.25 * abs(waves).max(), frequencies[-1]) if len(waves) else frequencies[-1]
    # Sampled afresh, because a method may space its frequencies unevenly.
    edges = np.linspace(0, reach, min(len(frequencies), MEDIUM // 2) + 1)
    nearest = np.searchsorted((frequencies[1:] + frequencies[:-1]) / 2, edges)
    power = spectrum["power"].transpose("angle", "frequency").values[:, : nearest[-1] + 1]
    power = np.maximum.reduceat(power, nearest[:-1], axis=1)
    starts = np.unique(np.linspace(0, len(angles), MEDIUM, endpoint=False).astype(int))
    power = np.maximum.reduceat(power, starts, axis=0)
    points = np.angle(waves, deg=True) % 180 + 1j * abs(waves)
    return Panel(
        title,
        Axis(0, 180, "direction of the wave (°)"),
        Axis(reach, 0, "frequency (cycles/px)"),
        _log_picture(power.T[::-1]),
        _peak_marks(points, owners(waves, lattices, _resolution(canvas))),
    )


def _transform(image: xr.DataArray, reach: float) -> tuple[Image.Image, complex]:
    """The power spectrum out to about `reach` cycles a pixel, and its edges' exact frequencies."""
    middle = tuple(
        slice(max(size - _LARGEST_TRANSFORM, 0) // 2, (size + _LARGEST_TRANSFORM) // 2)
        for size in image.shape
    )
    values = image.values[middle]
    steps = np.array([np.diff(image[axis].values[:2]).item() for axis in "yx"])
    spans = steps * values.shape
    orders = np.maximum(min(reach, 0.5 / steps.max()) * spans, 1).astype(int)
    down, across = (np.sqrt(np.hanning(size)).astype(np.float32) for size in values.shape)
    transform = fft.fft2(values * down[:, None] * across)
    shown = transform[np.ix_(*(np.arange(-order, order + 1) for order in orders))]
    height, width = (orders + 0.5) / spans
    return _log_picture(abs(shown) ** 2, 2 * MEDIUM), complex(width, height)


def _source_marks(points: NDArray, source: NDArray, crystal: NDArray, ring: float) -> list[Marks]:
    """The strongest peaks of each crystal and of each other source, on both sides of the origin."""

    def both(chosen: NDArray, most: int) -> NDArray:
        return np.concatenate([points[chosen][:most], -points[chosen][:most]])

    own = source == Source.CRYSTAL
    return [
        Marks(
            both(own & (crystal == n), _MOST_REFLECTIONS),
            colours.crystal_colour(n),
            f"Crystal {n}",
            "ring",
            ring,
        )
        for n in np.unique(crystal[own]).tolist()
    ] + [
        Marks(both(source == kind, _MOST_OTHER_PEAKS), *look, ring)
        for kind, look in _SOURCES.items()
        if (source == kind).any()
    ]


def _resolution(canvas: Canvas) -> float:
    return 1 / min(axis.end - axis.start for axis in (canvas.x, canvas.y))


def _log_picture(power: NDArray, longest: int = MEDIUM) -> Image.Image:
    if (factor := max(power.shape) // longest) > 1:  # or averaging would dim the sharp peaks
        power = ndimage.maximum_filter(power, factor)
    # A noise-free image has exact zeros, which would stretch the scale over nothing.
    level = np.log(np.maximum(power, 0) + 1e-6 * power.max() + np.finfo(np.float32).tiny)
    low, high = np.quantile(level, [_FLOOR, _CEILING])
    return grey_picture(level, (low, max(high, low + 1)), longest)


def _peak_marks(points: NDArray, owner: NDArray) -> list[Marks]:
    return [
        Marks(points[owner == n], colours.crystal_colour(n), f"Crystal {n}", "ring")
        if n >= 0
        else Marks(points[owner == n], colours.NEUTRAL, "On no crystal", "ring")
        for n in sorted(set(owner.tolist()))
    ]
