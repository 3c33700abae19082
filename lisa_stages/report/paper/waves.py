"""Density waves: the image and its spectrum, and each wave's amplitude and phase."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize, to_rgb
from scipy import fft, ndimage

from lisa_stages.analysis.record.studies import q_text
from lisa_stages.report import colours
from lisa_stages.report.drawing import scale_limits
from lisa_stages.report.paper.plate import (
    Plate,
    colour_bar,
    entitle,
    lay_out,
    letters,
    scale_bar,
)
from lisa_stages.report.study_panels import FADING, MOST_WAVES
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.polar import window as taper

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies

# The spectrum reaches so many times the atoms' second shortest reflection.
_REACH = 1.3
_FINE = 500


def draw(
    plate: Plate, studies: Studies, window: float | None = None, order: int | None = None
) -> None:
    maps = studies.waves(window, order).isel(wave=slice(MOST_WAVES))
    waves = studies.found_waves[:MOST_WAVES]
    columns = len(waves) + 1
    names = letters(2 * columns)
    top, bottom = names[:columns], names[columns:]
    panels = lay_out(plate.figure, [top, bottom], 1.8 * plate.aspect / columns + 0.07)
    plate.image(panels["a"], "Image")
    _draw_spectrum(panels[bottom[0]], plate, studies)

    nodes = Grid(maps["node_x"].values, maps["node_y"].values)
    fine = nodes.spaced(max(nodes.width, nodes.height) / _FINE)
    scale, cyclic = (0, scale_limits(maps["amplitude"].values)[1]), colormaps["twilight_shifted"]
    for number, wave in enumerate(waves):
        own, name = maps.isel(wave=number), f"$q_{number + 1}$"
        entry = wave.describe(None)
        field = own["amplitude"].values * np.exp(1j * own["phase"].values)
        # Only changes of phase matter, and they are best seen in the middle of the scale.
        field = nodes.resample(field * np.exp(-1j * np.angle(np.nansum(field))), fine)
        title, axes = f"{name} = {q_text(entry)}", panels[top[number + 1]]
        drawn = plate.map(axes, title, abs(field), fine.x, fine.y, cmap="magma", clim=scale)
        seen = np.interp(np.nan_to_num(abs(field) / float(own["amplitude_noise"])), FADING, (0, 1))
        hues = cyclic(np.nan_to_num(np.angle(field)) / (2 * np.pi) + 0.5)[..., :3]
        shown = seen[..., None] * hues + (1 - seen[..., None]) * to_rgb(colours.NO_DATA)
        plate.map(
            panels[bottom[number + 1]],
            f"Phase of {name}" + (f", order {order}" if order else ""),
            shown,
            fine.x,
            fine.y,
        )
    colour_bar(panels[top[-1]], drawn, "amplitude")
    bar = colour_bar(panels[bottom[-1]], ScalarMappable(Normalize(-1, 1), cyclic), "phase")
    bar.set_ticks([-1, 0, 1], labels=["−π", "0", "π"])


def _draw_spectrum(axes: Axes, plate: Plate, studies: Studies) -> None:
    frame, waves = studies.survey.frame, studies.found_waves[:MOST_WAVES]
    pixel = plate.calibration
    tapered = frame.image * np.outer(*map(taper, frame.image.shape))
    power = ndimage.gaussian_filter(abs(fft.fftshift(fft.fft2(tapered))) ** 2, 0.8)
    across, down = (
        fft.fftshift(fft.fftfreq(len(axis), (axis[1] - axis[0]) * size))
        for axis, size in ((frame.x, pixel.x), (frame.y, pixel.y))
    )

    def on_specimen(wave_vector: complex) -> complex:
        return complex(wave_vector.real / pixel.x, wave_vector.imag / pixel.y)

    peaks = [on_specimen(wave.peak) for wave in waves]
    reach = _REACH * max(abs(on_specimen(waves[0].atoms.reciprocal().b2)), *map(abs, peaks))
    columns, rows = abs(across) <= reach, abs(down) <= reach
    shown = np.log(power[np.ix_(rows, columns)] + np.finfo(np.float32).tiny)
    style = {"cmap": "gray_r", "vmin": np.median(shown), "shading": "nearest", "rasterized": True}
    axes.pcolormesh(across[columns], down[rows], shown, **style)
    for number, peak in enumerate(peaks):
        ring: dict[str, Any] = {
            "mfc": "none",
            "mec": colours.crystal_colour(6),
            "ms": 6 + 5 * (len(waves) == 1),
            "mew": 0.7,
        }
        axes.plot([peak.real, -peak.real], [peak.imag, -peak.imag], "o", **ring)
        place = peak + 0.19 * reach * np.sign(peak)
        label = f"$q_{number + 1}$"
        axes.text(place.real, place.imag, label, ha="center", va="center", color=ring["mec"])
    axes.set(xlim=(-reach, reach), ylim=(reach, -reach), aspect=1, xticks=[], yticks=[])
    axes.spines[:].set_visible(True)
    entitle(axes, "Spectrum")
    scale_bar(axes, 2 * reach, f"{plate.unit}⁻¹")
