"""The order in which one image's crystals are measured. Each step runs when it is first needed.

The search hands over a model: crystals, their sites and regions. Dislocations complete it, and are
found on the search's cleaned copy as the crystals were. All else is fitted to the recorded values.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.columns.dopants import find_dopants
from lisa_stages.analysis.columns.intensity import measure_profiles
from lisa_stages.analysis.columns.offsets import Offsets, measure_offsets
from lisa_stages.analysis.dislocations.cores import Dislocation
from lisa_stages.analysis.dislocations.winding import Dislocated, survey_dislocations
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import Layout, lay_out
from lisa_stages.analysis.maps.strain import map_strain, twist_scatter
from lisa_stages.analysis.measuring.flaws import clipping_cautions, fit_cautions
from lisa_stages.analysis.measuring.recording import Recording
from lisa_stages.analysis.particle_table import Measures, particle_columns
from lisa_stages.analysis.particles.census import Tally, take_census
from lisa_stages.analysis.particles.positions import (
    Fit,
    LayerParticles,
    find_unassigned,
    fit_particles,
)
from lisa_stages.analysis.particles.refinement import refined
from lisa_stages.analysis.particles.reflections import centred_spots
from lisa_stages.analysis.particles.sheets import found_sheets, measured_sheets
from lisa_stages.analysis.particles.sites import dot_width
from lisa_stages.analysis.symmetry.averaged_cell import AveragedCell, average_cell
from lisa_stages.analysis.symmetry.plane_groups import plane_group
from lisa_stages.analysis.units import calibrated
from lisa_stages.analysis.waves.modulation import Modulation
from lisa_stages.cleaning.recording import RECORDED
from lisa_stages.common.calibration import stored_calibration
from lisa_stages.common.crystal import Crystal, as_points, from_dataset
from lisa_stages.settings.template import fixes_basis


@dataclass(frozen=True)
class Measured:
    """What the measuring fit gives. Without a crystal there is no fit."""

    crystals: list[Crystal]
    tallies: list[Tally]
    layers: list[LayerParticles]
    dopants: list[NDArray[np.bool_]]  # by the sites of each tally
    fit: Fit | None = None
    factor: float = 1  # from the search's heights to the fit's


class Survey:
    def __init__(self, preprocessed: xr.Dataset, final: xr.Dataset) -> None:
        self._source, self.found = preprocessed, from_dataset(final)
        self._opacity = float(final.attrs.get("opacity", 0))
        self.frame = Frame.of(preprocessed)
        self.layout = lay_out(self.found, self.frame.x, self.frame.y)
        self.calibration = stored_calibration(preprocessed)
        # Older stores show a diffraction pattern only by its unit, or by its compressed beam.
        compressed = preprocessed.attrs.get("logarithmic")
        reciprocal = self.calibration and self.calibration.reciprocal
        self.diffraction = bool(preprocessed.attrs.get("diffraction", reciprocal or compressed))
        self._real_space = not (self.diffraction or compressed)

    @property
    def crystals(self) -> list[Crystal]:
        """As measured, in the order in which they were `found`."""
        return self.measured.crystals

    @cached_property
    def recording(self) -> Recording:
        widths = [dot_width(each, layer.width) for each in self.found for layer in each.layers]
        return Recording.of(self._source, min(widths, default=0))

    @cached_property
    def modulation(self) -> Modulation:
        crystals = self.found if self._real_space else []
        return Modulation(self.frame, self.recording, crystals, self.layout)

    @cached_property
    def measured(self) -> Measured:
        if not self.found:
            return Measured([], [], [], [])
        # A pattern's spots span decades, so only its compressed copy shows which are there.
        compressed = Recording.of_frame(self.frame)
        recording = self.modulation.without_waves() if self._real_space else compressed
        census = take_census(recording, self.found, self._atoms, self._dislocated)
        dopants = [np.zeros(len(tally.heights), bool) for tally in census.tallies]
        if self._real_space:
            dopants = find_dopants(census)
        fit = fit_particles(census, self.found, self._atoms, self._opacity)
        tallies, particles = census.tallies, fit.layers
        if not self._real_space:
            tallies, particles = centred_spots(tallies, particles, self._source)
        follows = fixes_basis(json.loads(self._source.attrs.get("told", "{}")))
        crystals, layers = [], []
        for number, crystal in enumerate(self.found):
            own = [each for each in particles if each.crystal == number]
            # The published method gives no errors, and its lattices are reported as it finds them.
            # So are those of an older store, which lacks the recorded values.
            if np.isfinite(crystal.covariance).all() and RECORDED in self._source:
                crystal, own = refined(
                    crystal,
                    own,
                    recording.frame,
                    census.factor,
                    follows,
                    self.layout.beside(number),
                )
            crystals.append(crystal)
            layers += own
        return Measured(crystals, tallies, layers, dopants, fit, census.factor)

    @cached_property
    def cells(self) -> list[AveragedCell | None]:
        fit, factor = self.measured.fit, self.measured.factor
        if not (self._real_space and fit):
            return [None] * len(self.found)
        sheets = measured_sheets(fit, self._atoms, factor)
        return list(map(average_cell, sheets, self.crystals, self._atoms.depths))

    def plane_group(self, number: int) -> str | None:
        cell, lattice = self.cells[number], self.crystals[number].lattice
        basis = (calibrated(b, self.calibration) for b in (lattice.b1, lattice.b2))
        return plane_group(cell, *basis) if cell else None

    @property
    def dislocations(self) -> dict[int, list[Dislocation]]:
        """By the number of their crystal."""
        return {
            number: [core.on(self.crystals[number].lattice) for core in cores]
            for number, cores in self._surveyed[0].items()
        }

    @property
    def cautions(self) -> list[str]:
        """Where the recording spoils a measure."""
        found = json.loads(self._source.attrs.get("cautions", "[]"))
        if self._real_space and (fit := self.measured.fit):
            found += [
                *clipping_cautions(self._source),
                *fit_cautions(fit, self.crystals, self._atoms),
            ]
        return found

    def twist_scatter(self, first: int, second: int) -> float:
        return twist_scatter(self.strain, first, second)

    @cached_property
    def offsets(self) -> list[Offsets]:
        """Each layer's, from the middle of its cage."""
        if not (self._real_space and self.found):
            return []
        layers = self.measured.layers
        return measure_offsets(self.recording.frame, layers, self.crystals, self._atoms)

    @cached_property
    def particle_columns(self) -> dict[str, NDArray]:
        measured = self.measured
        strays = as_points(self._source["particle_position"]).astype(complex)
        heights = self._source["particle_brightness"].values.astype(float)
        if measured.fit:
            strays, heights = find_unassigned(measured.fit, strays)
        return particle_columns(
            measured.layers,
            self._measures(),
            (strays, heights),
            self.crystals,
            self.calibration,
            measured.factor,
        )

    @cached_property
    def strain(self) -> xr.Dataset:
        """With the smoothing that the data choose."""
        return self.strain_under(None)

    def strain_under(self, window: float | None) -> xr.Dataset:
        cores = {number: each.dislocations for number, each in self._dislocated.items()}
        layers = self.measured.layers
        return map_strain(
            self.frame, self.crystals, layers, cores, self.calibration, window, self.diffraction
        )

    @property
    def _atoms(self) -> Layout:
        return self.modulation.atoms

    @cached_property
    def _surveyed(self) -> tuple[dict[int, list[Dislocation]], dict[int, Dislocated]]:
        if not (self._real_space and self.found):
            return {}, {}
        sheets = found_sheets(self.frame, self.found, self.layout)
        return survey_dislocations(self.frame, sheets, self.found, self._atoms.depths)

    @property
    def _dislocated(self) -> dict[int, Dislocated]:
        return self._surveyed[1]

    def _measures(self) -> list[Measures]:
        fit, layers = self.measured.fit, self.measured.layers
        if not (self._real_space and fit):
            return [Measures.none(len(layer.positions)) for layer in layers]
        profiles = measure_profiles(fit, self.recording.unit, self.crystals, self._atoms)
        dopants = zip(self.measured.dopants, layers, strict=True)
        return list(
            map(Measures, profiles, self.offsets, [each[it.counted] for each, it in dopants])
        )
