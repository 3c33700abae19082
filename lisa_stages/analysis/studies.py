"""The studies that build on a survey: moirés, waves, straightening, profiles, domains and grains.

Each lives in a sub-package. This module hands it its input, or says why it does not apply.
"""

from __future__ import annotations

from functools import cached_property
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.domains.cages import polar_sites
from lisa_stages.analysis.domains.tables import PolarDomains, map_domains
from lisa_stages.analysis.grains.sizes import describe_grain
from lisa_stages.analysis.grains.tables import misorientation_table
from lisa_stages.analysis.moire.maps import MoireMaps
from lisa_stages.analysis.moire.sheets import NO_STACKING, Bilayer, find_bilayers
from lisa_stages.analysis.moire.unresolved import BareMoire, find_moires
from lisa_stages.analysis.particle_table import particle_table
from lisa_stages.analysis.profiles.table import measure_profile
from lisa_stages.analysis.record import Record, plain
from lisa_stages.analysis.straightening.resampling import resample
from lisa_stages.analysis.straightening.warp import recorded_at, stretch_from_ideal
from lisa_stages.analysis.survey import Survey
from lisa_stages.analysis.waves.hosts import atomic_lattice
from lisa_stages.analysis.waves.measuring import Wave, map_waves
from lisa_stages.cleaning.recording import RECORDED
from lisa_stages.errors import LisaError


class Studies:
    def __init__(self, survey: Survey, preprocessed: xr.Dataset, moire_of: str | None) -> None:
        self.survey, self._source, self._moire_of = survey, preprocessed, moire_of
        self.shape = int(preprocessed.attrs["input_height"]), int(preprocessed.attrs["input_width"])

    @classmethod
    def of(cls, preprocessed: xr.Dataset, final: xr.Dataset, moire_of: str | None) -> Studies:
        """From the stages' outputs, as a run has stored them."""
        return cls(Survey(preprocessed, final), preprocessed, moire_of)

    def added_to(self, record: Record) -> Record:
        """The record with all that needs no choice from the user."""
        survey = self.survey
        bare = {number: each.describe() for number, each in self._bare_moires.items()}
        stacks = {each.crystals: each.describe() for each in self._bilayers}
        crystals = [
            crystal
            | describe_grain(survey, number)
            | {"moire": bare.get(number), "wave_of": survey.modulation.crests.get(number)}
            for number, crystal in enumerate(record["crystals"])
        ]
        relations = [
            each | stacks.get(tuple(each["crystals"]), NO_STACKING) for each in record["relations"]
        ]
        polar = self.found_domains
        return record | plain(
            {
                "crystals": crystals,
                "relations": relations,
                "waves": [wave.describe(survey.calibration) for wave in self.found_waves],
                "polar_domains": polar.domains.to_dict("records") if polar else [],
                "polar_walls": polar.walls.to_dict("records") if polar else [],
            }
        )

    @property
    def moires(self) -> list[Bilayer | BareMoire]:
        """Those that can be mapped. With `moire_of`, the lattices are moirés and not sheets."""
        return [*self._bare_moires.values()] or [*self._bilayers]

    def can_map(self, pair: int) -> bool:
        """A moiré of a few spots has a mean twist, and no map."""
        moire = self.moires[pair]
        return isinstance(moire, Bilayer) or moire.has_enough_spots

    def moire(self, pair: int | tuple[int, int], window: float | None) -> MoireMaps:
        self.require_specimen("moiré")
        if not self.moires:
            raise LisaError(self._why_no_moire())
        known = [each.crystals for each in self.moires]
        if isinstance(pair, tuple | list) and tuple(sorted(pair)) in known:
            pair = known.index(tuple(sorted(pair)))
        if not (isinstance(pair, Integral) and 0 <= pair < len(known)):
            choices = ", ".join(f"{n} (crystals {list(each)})" for n, each in enumerate(known))
            raise LisaError(f"there is no moiré {pair!r}; choose from {choices}")
        return self.moires[pair].map(_checked(window))

    @cached_property
    def found_waves(self) -> list[Wave]:
        """On the bases that the record gives."""
        survey = self.survey
        return [wave.on(survey.crystals[wave.crystal].lattice) for wave in survey.modulation.waves]

    def waves(self, window: float | None, order: int | None) -> xr.Dataset:
        self.require_specimen("density wave")
        if not self.found_waves:
            raise LisaError(
                "no wave was found: it needs resolved atoms in one sheet, and a peak of 8 σ at q "
                "or on both sides of a reflection"
            )
        return map_waves(self.found_waves, _checked(window), order)

    def can_straighten(self, stored: xr.Dataset) -> bool:
        """Whether the input was kept, and these strain maps have something to straighten it by."""
        shifts = stored["displacement_x"].values[self.atoms[0]]
        return RECORDED in self._source and bool(np.isfinite(shifts).any())

    def warp(
        self,
        crystal: int | None,
        ideal: bool,
        window: float | None,
        stored: xr.Dataset | None = None,
    ) -> NDArray:
        """Where each pixel of the straightened image was recorded. `stored` maps save a fit."""
        self.require_specimen("scan to straighten")
        number = _one_of("crystal", crystal, self.atoms)
        if stored is None:
            stored = self.survey.strain_under(window) if _checked(window) else self.survey.strain
        maps = stored.isel(crystal=number)
        if not ideal:
            return recorded_at(maps, self.shape)
        lattice = atomic_lattice(self.survey.crystals[number])
        return recorded_at(maps, self.shape, stretch_from_ideal(lattice, self.survey.calibration))

    def undistort(self, image: Any, crystal: int | None, ideal: bool, window: float | None) -> Any:
        places = self.warp(crystal, ideal, window)
        return resample(self.recorded if image is None else image, places)

    @property
    def recorded(self) -> NDArray:
        if RECORDED not in self._source:
            raise LisaError("this store is too old to hold the input; repeat the run")
        return self._source[RECORDED].values

    def profile(
        self,
        start: Any = None,
        end: Any = None,
        width: float | None = None,
        normal: Any = None,
        layer: int | None = None,
    ) -> pd.DataFrame:
        self.require_specimen("planes to profile")
        if layer is None:
            sheets = self.survey.layout.sheets
            layers = [self._layers(n)[0] for n in self.atoms if sheets[n] == sheets[self.atoms[0]]]
        else:
            layers = [_one_of("layer", layer, [n for c in self.atoms for n in self._layers(c)])]
        particles = particle_table(self.survey.particle_columns)
        return measure_profile(self.survey, particles, layers, start, end, width, normal)

    def polar_domains(self, layer: int | None, cage: int | None) -> PolarDomains:
        self.require_specimen("polar domains")
        for given in {layer, cage} - {None}:
            _one_of("layer", given, [n for crystal in self.atoms for n in self._layers(crystal)])
        found = self.found_domains if layer is cage is None else self._domains_of(layer, cage)
        if not found:
            raise LisaError(
                "no site's offset in its cage stands out from noise; that needs a second layer "
                "inside the first one's cage, or another `layer` and `cage`"
            )
        return found

    def misorientations(self) -> pd.DataFrame:
        return misorientation_table(self.survey, sorted(self.atoms))

    @cached_property
    def atoms(self) -> list[int]:
        """The crystals that are no wave's crests, largest first."""
        numbers = set(range(len(self.survey.found))) - self.survey.modulation.crests.keys()
        return sorted(numbers, key=lambda number: -round(self.survey.layout.shares[number], 2))

    def _layers(self, crystal: int) -> range:
        counts = [len(each.layers) for each in self.survey.crystals]
        return range(sum(counts[:crystal]), sum(counts[: crystal + 1]))

    @cached_property
    def found_domains(self) -> PolarDomains | None:
        return self._domains_of(None, None)

    def _domains_of(self, layer: int | None, cage: int | None) -> PolarDomains | None:
        sites = polar_sites(self.survey, layer, cage)
        found = None if sites is None else map_domains(self.survey, sites)
        return found if found and len(found.domains) else None

    @cached_property
    def _bilayers(self) -> list[Bilayer]:
        return find_bilayers(self.survey)

    @cached_property
    def _bare_moires(self) -> dict[int, BareMoire]:
        return find_moires(self.survey, self._moire_of) if self._moire_of else {}

    def require_specimen(self, wanted: str) -> None:
        if not self.survey.found:
            raise LisaError(f"no lattice was found, so the image has no {wanted}")
        if self.survey.diffraction:
            raise LisaError(f"a diffraction pattern has no {wanted}; give an image of the specimen")

    def _why_no_moire(self) -> str:
        if self._moire_of:
            return (
                f"every lattice is under twice as long as moire_of={self._moire_of}, so none is "
                "its moiré; check that cell and the pixel size"
            )
        found = "one crystal" if len(self.atoms) == 1 else "no two stacked crystals of like cells"
        return (
            f"the image has {found}, and a moiré needs two sheets; if the lattice is itself a "
            "moiré, give its atoms' cell, as in moire_of='0.246 nm'"
        )


def _one_of(name: str, given: int | None, choices: list[int]) -> int:
    """By default the first."""
    if given is not None and not (isinstance(given, Integral) and given in choices):
        raise LisaError(f"there is no {name} {given!r} of atoms; choose from {sorted(choices)}")
    return choices[0] if given is None else int(given)


def _checked(window: float | None) -> float | None:
    if window is not None and not (isinstance(window, Real) and 0 < window < np.inf):
        raise LisaError(f"the window is {window!r}; give a number of cells above 0, such as 2")
    return window
