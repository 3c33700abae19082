"""A layer as users see it, in Python and in the record."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from lisa_stages.analysis.lattices.cells import site_positions
from lisa_stages.analysis.particles.census import Status
from lisa_stages.analysis.survey import Survey
from lisa_stages.geometry import Lattice


@dataclass(frozen=True)
class FoundLayer:
    """The particles at origin + k1·b1 + k2·b2, in pixels, and the evidence for them."""

    layer: int
    crystal: int
    b1: complex
    b2: complex
    origin: complex
    site: tuple[float, float]  # shares of b1 and b2 from the crystal's brightest layer
    relative_brightness: float  # against that layer
    width_px: float  # a particle's standard deviation
    significance: float  # in standard deviations of the noise
    explained: float  # share of the image's variance
    occupancy: float  # filled share, estimated from the sites' heights; NaN if they cannot tell
    sites: int  # those well inside the region, of which the next four are parts
    vacancies: int
    dim: int
    overlapped: int
    unclear: int
    dopants: int  # sites clearly brighter than those around them
    elements: list[str] | None = field(default=None, hash=False)  # the best phase's, in this column

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.b1, self.b2)


def found_layers(survey: Survey) -> list[FoundLayer]:
    found: list[FoundLayer] = []
    for number, crystal in enumerate(survey.crystals):
        for layer, (u, v) in zip(crystal.layers, site_positions(crystal).tolist(), strict=True):
            tally = survey.measured.tallies[len(found)]
            found.append(
                FoundLayer(
                    layer=len(found),
                    crystal=number,
                    b1=crystal.lattice.b1,
                    b2=crystal.lattice.b2,
                    origin=layer.origin,
                    site=(u, v),
                    relative_brightness=layer.brightness / (crystal.layers[0].brightness or 1),
                    width_px=layer.width,
                    significance=layer.significance,
                    explained=layer.explained,
                    occupancy=tally.occupancy,
                    sites=int(np.count_nonzero(tally.sites.interior)),
                    vacancies=tally.count(Status.VACANT),
                    dim=tally.count(Status.DIM),
                    overlapped=tally.count(Status.OVERLAPPED),
                    unclear=tally.count(Status.UNCLEAR),
                    dopants=int(np.count_nonzero(survey.measured.dopants[len(found)])),
                )
            )
    return found
