"""One figure of a sample's answers."""

from __future__ import annotations

import xarray as xr
from matplotlib.figure import Figure

from lisa_stages.analysis.record import Record
from lisa_stages.report.drawing import Panel
from lisa_stages.report.figures import draw_figure
from lisa_stages.report.measures import polar_panel
from lisa_stages.report.panels import Gallery

# With the overlay, a grain map and the residual, these fill three rows.
_MOST_SEPARATED = 6


def overview_panels(record: Record, analysis: xr.Dataset) -> list[Panel]:
    gallery = Gallery(record, analysis)
    if not record["layers"]:
        return [gallery.overlay()]
    separated = gallery.separated(_MOST_SEPARATED) if len(record["layers"]) > 1 else []
    separated = gallery.separated_crystals(_MOST_SEPARATED) or separated
    maps = [*gallery.grains()[:1], *filter(None, [polar_panel(gallery)])]
    return [gallery.overlay(), *maps, *separated, gallery.residual()]


def plot_overview(record: Record, analysis: xr.Dataset) -> Figure:
    """The figure is pyplot's, so that notebooks and `pyplot.show` display it."""
    from matplotlib import pyplot

    title = f"{record['sample']}: {record['summary']}"
    return draw_figure(pyplot.figure(), overview_panels(record, analysis), title)
