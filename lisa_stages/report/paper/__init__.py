"""Figures for a paper: two columns wide, with lettered panels, scale bars and colour scales."""

from __future__ import annotations

from collections.abc import Callable
from inspect import signature
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO

from matplotlib import rc_context
from matplotlib.figure import Figure

from lisa_stages.errors import LisaError
from lisa_stages.report.paper import domains, grains, moire, profile, straightening, waves
from lisa_stages.report.paper.plate import STYLE, Plate

if TYPE_CHECKING:
    from lisa_stages.analysis.studies import Studies

# Each is named after the result's method whose answer it shows, and takes that method's arguments.
FIGURES: dict[str, Callable[..., None]] = {
    "moire": moire.draw,
    "waves": waves.draw,
    "undistort": straightening.draw,
    "profile": profile.draw,
    "polar_domains": domains.draw,
    "grains": grains.draw,
}


def draw_study(figure: Figure, studies: Studies, name: str, **options: Any) -> Figure:
    """Draw on an empty figure."""
    if name not in FIGURES:
        raise LisaError(f"there is no figure {name!r}; choose from {', '.join(FIGURES)}")
    known = list(signature(FIGURES[name]).parameters)[2:]
    if unknown := options.keys() - set(known):
        remedy = f"choose from {', '.join(known)}" if known else "it has none"
        raise LisaError(f"the figure {name!r} has no option {min(unknown)!r}; {remedy}")
    with rc_context(STYLE):
        FIGURES[name](Plate(figure, studies.survey), studies, **options)
    return figure


def save_figure(figure: Figure, file: Path | BinaryIO, kind: str, dots_per_inch: int = 400) -> None:
    """With text that an editor can change, in the kind of font that journals ask for."""
    with rc_context(STYLE | {"pdf.fonttype": 42}):
        figure.savefig(file, format=kind, dpi=dots_per_inch)


def plot_study(studies: Studies, name: str, **options: Any) -> Figure:
    """The figure is pyplot's, so that notebooks and `pyplot.show` display it."""
    from matplotlib import pyplot

    figure = pyplot.figure()
    try:
        return draw_study(figure, studies, name, **options)
    except LisaError:
        pyplot.close(figure)
        raise
