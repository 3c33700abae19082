"""The order in which one image's crystals are measured. Each step runs when it is first needed."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.columns.dopants import find_dopants
from lisa_stages.analysis.columns.intensity import Profiles, measure_profiles
from lisa_stages.analysis.columns.offsets import measure_offsets
from lisa_stages.analysis.dislocations.cores import Dislocation
from lisa_stages.analysis.dislocations.winding import Dislocated, survey_dislocations
from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import lay_out
from lisa_stages.analysis.maps.strain import map_strain
from lisa_stages.analysis.particle_table import Measures, particle_columns
from lisa_stages.analysis.particles.census import Census, take_census
from lisa_stages.analysis.particles.positions import Fit, find_unassigned, fit_particles
from lisa_stages.analysis.symmetry.averaged_cell import AveragedCell, average_cell
from lisa_stages.analysis.symmetry.plane_groups import plane_group
from lisa_stages.analysis.units import calibrated
from lisa_stages.common.calibration import stored_calibration
from lisa_stages.common.crystal import Crystal, as_points


class Survey:
    """Sites, cells, dislocations and dopants serve the record. The rest needs the particles."""

    def __init__(self, preprocessed: xr.Dataset, crystals: list[Crystal]) -> None:
        self._source, self.crystals = preprocessed, crystals
        self.frame = Frame.of(preprocessed)
        self.layout = lay_out(crystals, self.frame.x, self.frame.y)
        self.calibration = stored_calibration(preprocessed)
        # Older stores show a diffraction pattern only by its unit, or by its compressed beam.
        compressed = preprocessed.attrs.get("logarithmic")
        reciprocal = self.calibration and self.calibration.reciprocal
        self.diffraction = bool(preprocessed.attrs.get("diffraction", reciprocal or compressed))
        self._real_space = not (self.diffraction or compressed)

    @cached_property
    def census(self) -> Census:
        if not self._dislocated:
            return self._first_census
        return take_census(self.frame, self.crystals, self.layout, self._dislocated)

    @cached_property
    def cells(self) -> list[AveragedCell | None]:
        if not self._real_space:
            return [None] * len(self.crystals)
        return list(map(average_cell, self._own_frames, self.crystals, self.layout.depths))

    def plane_group(self, number: int) -> str | None:
        cell, lattice = self.cells[number], self.crystals[number].lattice
        basis = (calibrated(b, self.calibration) for b in (lattice.b1, lattice.b2))
        return plane_group(cell, *basis) if cell else None

    @property
    def dislocations(self) -> dict[int, list[Dislocation]]:
        """By the number of their crystal."""
        return self._surveyed[0]

    @cached_property
    def dopants(self) -> list[NDArray[np.bool_]]:
        if not self._real_space:
            return [np.zeros(len(tally.heights), bool) for tally in self.census.tallies]
        return find_dopants(self.frame, self.census)

    @cached_property
    def fit(self) -> Fit:
        return fit_particles(self.frame, self.census.tallies, self.crystals, self.layout)

    @cached_property
    def particle_columns(self) -> dict[str, NDArray]:
        detected = as_points(self._source["particle_position"]).astype(complex)
        brightness = self._source["particle_brightness"].values.astype(float)
        unassigned = find_unassigned(self.frame, self.fit, detected, brightness)
        return particle_columns(
            self.fit.layers, self._measures(), unassigned, self.crystals, self.calibration
        )

    def strain(self, window: float | None) -> xr.Dataset:
        cores = {number: each.dislocations for number, each in self._dislocated.items()}
        return map_strain(
            self.frame, self.crystals, self.fit.layers, cores, self.calibration, window
        )

    @cached_property
    def _first_census(self) -> Census:
        """On the crystals' own fields, which know of no dislocation."""
        return take_census(self.frame, self.crystals, self.layout, {})

    @cached_property
    def _own_frames(self) -> list[Frame]:
        """What each crystal is measured on: the image, less any crystals stacked on it."""
        return [
            replace(self.frame, image=self._first_census.alone[number])
            if self.layout.is_stacked(number)
            else self.frame
            for number in range(len(self.crystals))
        ]

    @cached_property
    def _surveyed(self) -> tuple[dict[int, list[Dislocation]], dict[int, Dislocated]]:
        return survey_dislocations(self.frame, self._own_frames, self.crystals, self.cells)

    @property
    def _dislocated(self) -> dict[int, Dislocated]:
        return self._surveyed[1]

    def _measures(self) -> list[Measures]:
        layers = self.fit.layers
        if not (self._real_space and layers):
            return [Measures.none(len(layer.positions)) for layer in layers]
        profiles = [Profiles.none(len(layer.positions)) for layer in layers]
        if "unlevelled" in self._source:  # older stores lack it
            frame = replace(self.frame, image=self._source["unlevelled"].values)
            scale = self._source.attrs["grey_scale"]
            profiles = measure_profiles(frame, scale, self.fit, self.crystals, self.layout)
        offsets = measure_offsets(self.frame, layers, self.crystals, self.layout)
        bright = [each[layer.counted] for each, layer in zip(self.dopants, layers, strict=True)]
        return list(map(Measures, profiles, offsets, bright))
