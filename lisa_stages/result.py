"""What `separate` returns, and what the pipeline makes its records and maps from."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from lisa_stages.analysis.domains.tables import PolarDomains
from lisa_stages.analysis.grains.tables import grain_table
from lisa_stages.analysis.maps.pixels import map_pixels
from lisa_stages.analysis.maps.reference import against_reference
from lisa_stages.analysis.maps.studies import study_variables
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
from lisa_stages.analysis.studies import Studies
from lisa_stages.analysis.survey import Survey
from lisa_stages.analysis.symmetry.averaged_cell import cell_variables
from lisa_stages.common.calibration import calibration_text
from lisa_stages.common.crystal import Crystal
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
        moire_of: str | None = None,
    ) -> None:
        self.sample, self._name_phases = sample, name_phases
        self._preprocessed, self._final = preprocessed, final
        self._survey = Survey(preprocessed, final)
        self._studies = Studies(self._survey, preprocessed, moire_of)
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

    def moire(self, pair: int | tuple[int, int] = 0, window: float | None = None) -> xr.Dataset:
        """Maps of the local twist, heterostrain, shift and stacking of two sheets.

        Args:
            pair: which of the image's moirés, or the numbers of its two crystals.
            window: the smoothing's standard deviation, in cells; with `moire_of`, the moiré's.
        """
        return self._studies.moire(pair, window).to_dataset(self._calibration)

    def waves(self, window: float | None = None, order: int | None = None) -> xr.Dataset:
        """Maps of the amplitude and phase of each of the record's `waves`.

        Args:
            window: the smoothing's standard deviation, in the atoms' cells.
            order: take the phase against the nearest q with this denominator, such as 3.
        """
        return self._studies.waves(window, order)

    def undistort(
        self,
        image: Any = None,
        *,
        ideal: bool = False,
        crystal: int | None = None,
        window: float | None = None,
    ) -> Any:
        """An image resampled so that the atoms' lattice is straight; NaN where none was recorded.

        Args:
            image: another channel, or a cube whose last axes are y and x. Without it, the input.
            ideal: also give the cell the symmetric shape that it is near, at the same area.
            crystal: the one to straighten by. Without it, the largest.
            window: the smoothing's standard deviation, in cells. Finer bends are kept.
        """
        return self._studies.undistort(image, crystal, ideal, window)

    def profile(
        self,
        start: Any = None,
        end: Any = None,
        width: float | None = None,
        *,
        normal: tuple[int, int] | None = None,
        layer: int | None = None,
    ) -> pd.DataFrame:
        """A row for each gap between the planes that a line crosses.

        Args:
            start, end: the line's ends, as (x, y) in pixels.
            width: of the strip that is averaged, in pixels. Without it, the whole frame.
            normal: instead of `end`, the planes' indices (h, k). The line then crosses the frame,
                through `start` or its middle.
            layer: whose atoms make the planes. Without it, each crystal's brightest.
        """
        return self._studies.profile(start, end, width, normal, layer)

    def polar_domains(self, layer: int | None = None, cage: int | None = None) -> PolarDomains:
        """The tables `.domains`, `.walls` and `.sites`.

        Args:
            layer: the one that is off centre. Without it, the first whose offsets stand out.
            cage: the layer around it. Without it, its crystal's brightest.
        """
        return self._studies.polar_domains(layer, cage)

    def grains(self) -> pd.DataFrame:
        """Each crystal's size, place, orientation and plane spacings."""
        return grain_table(self._record)

    def misorientations(self) -> pd.DataFrame:
        """The turn between every two crystals, whether they touch or not."""
        return self._studies.misorientations()

    def to_dataset(self) -> xr.Dataset:
        """The maps, cells and particles, as the pipeline's `analysis` store holds them."""
        return self._dataset(math.inf)

    def plot(self, study: str | None = None, **options: Any) -> Figure:
        """Draw the layers over the image, with the separated images and the residual.

        Args:
            study: draw instead the answer of this method, as a figure for a paper: "moire",
                "waves", "undistort", "profile", "polar_domains" or "grains".
            options: that method's arguments.
        """
        from lisa_stages.report.overview import plot_overview
        from lisa_stages.report.paper import plot_study

        if study or options:
            return plot_study(self._studies, str(study), **options)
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
                **study_variables(self._studies),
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
        account = account_for_peaks(self._preprocessed, self._final, self._survey.found)
        return self._survey.modulation.claim(account)

    @cached_property
    def _record(self) -> Record:
        stages = self._preprocessed, self._final
        record = build_record(self._studies, self._layers, self._account, *stages)
        if not self._name_phases:
            return record
        return self._name_phases(record | {"sample": self.sample}, self._signatures)

    @property
    def _signatures(self) -> list[Signature | None]:
        lattices = (crystal.lattice for crystal in self._crystals)
        return list(map(signature, self._survey.cells, lattices))
