"""A figure's panels: their grid, and the scales that every map carries."""

from __future__ import annotations

from collections.abc import Sequence
from string import ascii_lowercase
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, MaxNLocator
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar
from numpy.typing import NDArray

from lisa_stages.common.calibration import Calibration
from lisa_stages.report import colours
from lisa_stages.report.drawing import ScaleBar, scale_limits

if TYPE_CHECKING:
    from lisa_stages.analysis.survey import Survey

# Two columns of most journals, and the type that they ask for.
WIDTH_INCHES = 7.1
STYLE: dict[Any, Any] = {
    "font.size": 7.5,
    "axes.titlesize": 8,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.linewidth": 0.6,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1,
    "lines.markersize": 2.5,
}
DIRECTIONS = LinearSegmentedColormap.from_list("directions", colours.CYCLIC)
BLUE, ORANGE = colours.crystal_colour(5), colours.crystal_colour(6)
_PLAIN_POWERS = range(-2, 5)


def lay_out(figure: Figure, rows: Sequence[str], height: float, **ratios: Any) -> dict[str, Axes]:
    """Panels by letter, as in `subplot_mosaic`. `height` is a share of the width."""
    figure.set_size_inches(WIDTH_INCHES, WIDTH_INCHES * height)
    figure.set_layout_engine("constrained")
    figure.set_dpi(200)
    return figure.subplot_mosaic(";".join(rows), **ratios)


def entitle(axes: Axes, title: str) -> None:
    axes.set_title(rf"$\mathbf{{{axes.get_label()}}}$  {title}")


def letters(count: int) -> str:
    return ascii_lowercase[:count]


class Plate:
    """A figure whose maps all show one survey's frame."""

    def __init__(self, figure: Figure, survey: Survey) -> None:
        self.figure, self._frame = figure, survey.frame
        self.calibration = survey.calibration or Calibration(1, 1, "px")
        self.unit = self.calibration.unit
        self._extent = _extent(self._frame.x, self._frame.y)
        left, right, bottom, top = self._extent
        self._size = self.calibration.physical(complex(right - left, bottom - top))
        # Height over width, kept to what a page can hold.
        self.aspect = float(np.clip(self._size.imag / self._size.real, 0.25, 1.4))

    def image(self, axes: Axes, title: str, faded: bool = False) -> None:
        """The image without its background. Colours can be seen on a faded one."""
        frame = self._frame
        low, high = scale_limits(frame.image[frame.valid])
        high += 1.2 * (high - low) * faded
        values = np.where(frame.valid, frame.image, np.nan)
        self.map(axes, title, values, frame.x, frame.y, cmap="gray", clim=(low, high))

    def map(
        self, axes: Axes, title: str, values: NDArray, x: NDArray, y: NDArray, **style: Any
    ) -> AxesImage:
        """Values, or colours, at evenly spaced points."""
        if isinstance(name := style.get("cmap"), str):
            style["cmap"] = colormaps[name].with_extremes(bad=colours.NEUTRAL)
        drawn = axes.imshow(values, extent=_extent(x, y), **style)
        self.frame(axes, title)
        return drawn

    def frame(self, axes: Axes, title: str) -> None:
        """Make a panel a map of the frame, with a scale bar."""
        axes.set(xlim=self._extent[:2], ylim=self._extent[2:])
        axes.set_aspect(self.calibration.y / self.calibration.x)
        axes.set_axis_off()
        entitle(axes, title)
        scale_bar(axes, self._size.real, self.unit)


def scale_bar(axes: Axes, width: float, unit: str) -> None:
    bar = ScaleBar.across(width, unit)
    artist = AnchoredSizeBar(
        axes.transAxes,
        bar.share,
        bar.label,
        "lower left",
        pad=0.3,
        borderpad=0.3,
        sep=2,
        label_top=True,
    )
    artist.size_bar.get_children()[0].set(linewidth=2, joinstyle="miter")
    artist.patch.set(alpha=0.85, linewidth=0)
    artist.set_zorder(10)
    axes.add_artist(artist)


def colour_bar(axes: Axes, drawn: ScalarMappable, label: str) -> Colorbar:
    bar = axes.figure.colorbar(drawn, axes.inset_axes((1.025, 0, 0.04, 1)), ticks=MaxNLocator(6))
    # A common factor goes into the label, since above the bar it would run into the title.
    if (power := int(np.log10(np.abs(drawn.get_clim()).max() or 1) // 1)) not in _PLAIN_POWERS:
        bar.formatter = FuncFormatter(lambda value, _: f"{value / 10.0**power:z.3g}")
        label += f" ($10^{{{power}}}$)"
    bar.set_label(label)
    return bar


def direction_colours(vectors: NDArray, full: float) -> NDArray[np.float64]:
    """A hue for each direction, which fades to white as the length falls from `full` to 0."""
    hues = DIRECTIONS(np.angle(vectors) / (2 * np.pi) % 1)[..., :3]
    return 1 - (1 - hues) * np.minimum(abs(vectors) / full, 1)[..., None]


def colour_wheel(axes: Axes, label: str) -> None:
    """The key to `direction_colours`, whose rim is the label's length."""
    wheel = axes.inset_axes((0.79, 0.09, 0.18, 0.18), anchor="SE", zorder=6)
    steps = np.linspace(-1, 1, 201)
    vectors = steps + 1j * steps[:, None]
    wheel.imshow(
        np.dstack([direction_colours(vectors, 1), abs(vectors) <= 1]), extent=(-1, 1, 1, -1)
    )
    rim = np.exp(2j * np.pi * np.linspace(0, 1, 100))
    wheel.plot(rim.real, rim.imag, color="black", linewidth=0.6, clip_on=False)
    wheel.set_axis_off()
    box = {"facecolor": "white", "alpha": 0.85, "linewidth": 0, "pad": 1}
    wheel.text(0, 1.2, label, ha="center", va="top", bbox=box, fontsize=6.5)


def _extent(x: NDArray, y: NDArray) -> tuple[float, float, float, float]:
    dx, dy = (x[1] - x[0]) / 2, (y[1] - y[0]) / 2
    return x[0] - dx, x[-1] + dx, y[-1] + dy, y[0] - dy
