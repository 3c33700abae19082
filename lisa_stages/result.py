"""What `separate` returns, and what the pipeline makes its records and maps from."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from lisa_stages.analysis.maps.pixels import map_pixels
from lisa_stages.analysis.maps.reference import against_reference
from lisa_stages.analysis.particle_table import (
    particle_table,
    particle_variables,
)
from lisa_stages.analysis.peaks.account import account_for_peaks, peak_variables
from lisa_stages.analysis.phases.atoms import to_atoms
from lisa_stages.analysis.phases.matching.signature import Signature, signature
from lisa_stages.analysis.record import Record, plain
from lisa_stages.analysis.record.building import build_record
from lisa_stages.analysis.record.layers import FoundLayer, found_layers
from lisa_stages.analysis.record.summary import describe
from lisa_stages.analysis.survey import Survey
from lisa_stages.analysis.symmetry.averaged_cell import cell_variables
from lisa_stages.common.calibration import calibration_text
from lisa_stages.common.crystal import Crystal, from_dataset
from lisa_stages.geometry import Lattice
from lisa_stages.settings.references import parse_reference
from lisa_stages.stages.account.table import Account

if TYPE_CHECKING:
    from ase import Atoms
    from matplotlib.figure import Figure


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

    def __init__(
        self,
        preprocessed: xr.Dataset,
        final: xr.Dataset,
        sample: str = "image",
        name_phases: Callable[[Record, list[Signature | None]], Record] | None = None,
    ) -> None:
        self.sample, self._name_phases = sample, name_phases
        self._preprocessed, self._final = preprocessed, final
        self._survey = Survey(preprocessed, from_dataset(final))
        self._layout, self._calibration = self._survey.layout, self._survey.calibration

    @cached_property
    def layers(self) -> list[FoundLayer]:
        """Every layer, crystal by crystal, and within a crystal the brightest first."""
        if not self._name_phases:
            return self._layers
        pairs = zip(self._layers, self._record["layers"], strict=True)
        return [replace(layer, elements=plain(entry["elements"])) for layer, entry in pairs]

    @cached_property
    def _layers(self) -> list[FoundLayer]:
        return found_layers(self._survey)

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
                height) in pixels; a crystal's number; a cell, such as "0.3905 nm" or
                "27 x 54 px, 80 deg"; or "bulk", each crystal's phase. Without it, each crystal's
                mean lattice.
            window: the smoothing's standard deviation, in cells. Without it, the data choose.
        """
        maps = self._survey.strain if window is None else self._survey.strain_under(window)
        if reference is None:
            return maps.copy()
        return against_reference(maps, parse_reference(reference), self._calibration, self.crystals)

    def to_atoms(self) -> Atoms:
        """The columns for ASE, in Å: each is one atom of its strongest element, or X."""
        return to_atoms(self.particles, self._record)

    def to_dataset(self) -> xr.Dataset:
        """The maps, cells and particles, as the pipeline's `analysis` store holds them."""
        return self._dataset(math.inf)

    def plot(self) -> Figure:
        """Draw the layers over the image, with the separated images and the residual."""
        from lisa_stages.report.overview import plot_overview

        return plot_overview(self.to_dict(), self.to_dataset())

    def __repr__(self) -> str:
        return describe(self.to_dict())

    def _dataset(self, most_held: float) -> xr.Dataset:
        survey, residual = self._survey, self._final["residual"].values
        # Before the maps, so that its working arrays and theirs are not held together.
        particles = particle_variables(survey.particle_columns, self._calibration)
        pixels = map_pixels(
            survey.frame, residual, survey.measured.layers, self._crystals, self._layout, most_held
        )
        return xr.Dataset(
            {
                **pixels.variables,
                **survey.strain.variables,
                **cell_variables(survey.cells),
                **particles,
                **peak_variables(self._account),
            },
            attrs={
                **survey.strain.attrs,
                "round": self._final.attrs["round"],
                "calibration": calibration_text(self._calibration),
            },
        )

    @property
    def _crystals(self) -> list[Crystal]:
        return self._survey.crystals

    @cached_property
    def _account(self) -> Account:
        return account_for_peaks(self._preprocessed, self._final, self._survey.found)

    @cached_property
    def _record(self) -> Record:
        stages = self._preprocessed, self._final
        record = build_record(self._survey, self._layers, self._account, *stages)
        if not self._name_phases:
            return record
        return self._name_phases(record | {"sample": self.sample}, self._signatures)

    @property
    def _signatures(self) -> list[Signature | None]:
        lattices = (crystal.lattice for crystal in self._crystals)
        return list(map(signature, self._survey.cells, lattices))
