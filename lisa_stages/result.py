"""What `separate` returns, and what the pipeline makes its records and maps from."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from lisa_stages.analysis.dislocations.cores import describe_dislocations
from lisa_stages.analysis.lattices.cells import describe_cell, site_positions
from lisa_stages.analysis.lattices.layout import STACKED
from lisa_stages.analysis.lattices.relations import describe_relations
from lisa_stages.analysis.maps.pixels import map_pixels
from lisa_stages.analysis.maps.reference import against_reference
from lisa_stages.analysis.particle_table import (
    particle_table,
    particle_variables,
)
from lisa_stages.analysis.particles.census import Status
from lisa_stages.analysis.peaks.account import Account, account_for_peaks
from lisa_stages.analysis.record import NO_LATTICE, OK, Record, blank_record, plain
from lisa_stages.analysis.record.cautions import cautions
from lisa_stages.analysis.record.summary import describe, summary
from lisa_stages.analysis.survey import Survey
from lisa_stages.analysis.symmetry.averaged_cell import cell_variables
from lisa_stages.analysis.verdict import listed, verdict
from lisa_stages.common.calibration import calibration_text
from lisa_stages.common.crystal import from_dataset
from lisa_stages.geometry import Lattice
from lisa_stages.published.energy import variational_energy
from lisa_stages.settings.references import parse_reference

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.b1, self.b2)


class Entry(dict[str, Any]):
    """A part of the record, whose fields can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        try:
            return self[name]
        except KeyError:
            raise AttributeError(f"no field {name!r}; there are {', '.join(self)}") from None


class FoundCrystal(Entry):
    """An entry of the record's `crystals`. As attributes, b1 and b2 are complex like a layer's."""

    @property
    def b1(self) -> complex:
        return complex(*self["b1"])

    @property
    def b2(self) -> complex:
        return complex(*self["b2"])

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.b1, self.b2)


class Result:
    """The answers for one image. Each is worked out when it is first asked for."""

    def __init__(self, preprocessed: xr.Dataset, final: xr.Dataset, sample: str = "image") -> None:
        self.sample = sample
        self._preprocessed, self._final = preprocessed, final
        self._crystals = from_dataset(final)
        self._survey = Survey(preprocessed, self._crystals)
        self._layout, self._calibration = self._survey.layout, self._survey.calibration

    @cached_property
    def layers(self) -> list[FoundLayer]:
        """Every layer, crystal by crystal, and within a crystal the brightest first."""
        found: list[FoundLayer] = []
        for number, crystal in enumerate(self._crystals):
            for layer, (u, v) in zip(crystal.layers, site_positions(crystal).tolist(), strict=True):
                tally = self._survey.census.tallies[len(found)]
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
                        dopants=int(np.count_nonzero(self._survey.dopants[len(found)])),
                    )
                )
        return found

    @property
    def crystals(self) -> list[FoundCrystal]:
        """Each crystal's cell, sites, plane group and share of the frame."""
        return [FoundCrystal(each) for each in plain(self._record["crystals"])]

    @property
    def relations(self) -> list[Entry]:
        """The twist, mismatch and moiré of each pair of crystals that overlap or touch."""
        return [Entry(each) for each in plain(self._record["relations"])]

    def to_dict(self) -> Record:
        """The record, in strict JSON's types: a line of the pipeline's `results.jsonl`."""
        return plain(self._record) | {"sample": self.sample}

    @property
    def particles(self) -> pd.DataFrame:
        """A row for each site of each layer, vacant ones too, and for each unassigned particle."""
        return particle_table(self._survey.particle_columns)

    def strain(
        self, reference: Sequence[float] | int | str | None = None, window: float | None = None
    ) -> xr.Dataset:
        """Each crystal's displacement, strain and rotation maps.

        Args:
            reference: what counts as unstrained. A part of the image, as (left, top, width,
                height) in pixels; a crystal's number; or a cell, such as "0.3905 nm" or
                "27 x 54 px, 80 deg". Without it, each crystal's mean lattice.
            window: the smoothing's standard deviation, in cells. Without it, the data choose.
        """
        maps = self._strain if window is None else self._survey.strain(window)
        if reference is None:
            return maps.copy()
        return against_reference(maps, parse_reference(reference), self._calibration)

    def to_dataset(self) -> xr.Dataset:
        """The maps, cells and particles, as the pipeline's `analysis` store holds them."""
        survey, residual = self._survey, self._final["residual"].values
        # Before the maps, so that its working arrays and theirs are not held together.
        particles = particle_variables(survey.particle_columns, self._calibration)
        pixels = map_pixels(survey.frame, residual, survey.fit, self._crystals, self._layout)
        return xr.Dataset(
            {
                **pixels.variables,
                **self._strain.variables,
                **cell_variables(survey.cells),
                **particles,
                **self._account.variables(),
            },
            attrs={
                "round": self._final.attrs["round"],
                "calibration": calibration_text(self._calibration),
            },
        )

    def plot(self) -> Figure:
        """Draw the layers over the image, with the separated images and the residual."""
        from lisa_stages.report.overview import plot_overview

        return plot_overview(self.to_dict(), self.to_dataset())

    def __repr__(self) -> str:
        return describe(self.to_dict())

    @cached_property
    def _strain(self) -> xr.Dataset:
        return self._survey.strain(None)

    @cached_property
    def _account(self) -> Account:
        stacks = [pair for pair, how in self._layout.contacts.items() if how == STACKED]
        residual = self._final["residual"].values
        return account_for_peaks(self._survey.frame, residual, self._crystals, stacks)

    @cached_property
    def _record(self) -> Record:
        source, final, calibration = self._preprocessed.attrs, self._final.attrs, self._calibration
        record = blank_record(self.sample) | plain(
            {
                "status": OK if self._crystals else NO_LATTICE,
                "layers": [vars(layer) for layer in self.layers],
                "crystals": [self._describe_crystal(n) for n in range(len(self._crystals))],
                "relations": describe_relations(
                    self._crystals, self._layout.contacts, calibration, self._survey.diffraction
                ),
                "dislocations": describe_dislocations(
                    self._survey.dislocations, self._layout.sheets, calibration
                ),
                "width_px": source["input_width"],
                "height_px": source["input_height"],
                "calibration": calibration and asdict(calibration),
                "polarity": source.get("polarity"),
                "diffraction": self._survey.diffraction,
                "rounds": final["round"],
                "capped": bool(final["capped"]),
                "stop_reason": final["reason"],
                **variational_energy(self._preprocessed, self._crystals)._asdict(),
                "notes": listed(self._preprocessed, "notes") + listed(self._final, "notes"),
            }
        )
        record |= verdict(record, self._survey, self._account, self._preprocessed, self._final)
        return record | {"summary": summary(record), "cautions": cautions(record)}

    def _describe_crystal(self, number: int) -> Record:
        layers = [layer for layer in self.layers if layer.crystal == number]
        return {
            "crystal": number,
            "layers": [layer.layer for layer in layers],
            **describe_cell(self._crystals[number], self._calibration),
            "sites": [
                {"position": layer.site, "relative_brightness": layer.relative_brightness}
                for layer in layers
            ],
            "plane_group": self._survey.plane_group(number),
            "frame_share": self._layout.shares[number],
            "sheet": self._layout.sheets[number],
        }
