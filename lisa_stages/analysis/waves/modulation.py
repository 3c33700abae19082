"""All that an image's waves mean for the rest of its analysis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.lattices.layout import OUTLINE_CELLS, Layout
from lisa_stages.analysis.measuring.recording import Recording
from lisa_stages.analysis.waves.hosts import find_crests
from lisa_stages.analysis.waves.measuring import Wave, find_waves
from lisa_stages.common.crystal import Crystal
from lisa_stages.stages.account.table import Account, Source
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.lobes import bins_apart
from lisa_stages.stages.signal.maxima import MAIN_LOBE
from lisa_stages.stages.signal.polar import PolarSpectrum, shared_spectrum

# So many cells outside a crystal, it has no site.
_NOWHERE = 2 * OUTLINE_CELLS


@dataclass(frozen=True)
class Modulation:
    frame: Frame  # the search's
    recording: Recording
    crystals: Sequence[Crystal]  # none if the image is not of the specimen itself
    layout: Layout

    @cached_property
    def waves(self) -> list[Wave]:
        if not self.crystals:
            return []
        return find_waves(
            self._spectrum, self.recording, self.crystals, self.layout, self._sinusoids
        )

    @cached_property
    def crests(self) -> dict[int, int]:
        """The crystals that are only a wave's crests, each with the crystal that it lies on."""
        if not self.crystals:
            return {}
        modulated = {wave.crystal for wave in self.waves}
        return {crest: host for crest, host in self._sinusoids.items() if host in modulated}

    @cached_property
    def atoms(self) -> Layout:
        """The layout in which crests are nowhere, so that no particle is sought at them."""
        layout, crests = self.layout, self.crests.keys()
        depths = [-abs(d) - _NOWHERE if n in crests else d for n, d in enumerate(layout.depths)]
        contacts = {pair: how for pair, how in layout.contacts.items() if crests.isdisjoint(pair)}
        return replace(layout, depths=depths, contacts=contacts)

    def without_waves(self) -> Recording:
        """Less those that lie over the atoms, whose troughs and crests would read as defects."""
        frame, hosts = self.recording.frame, self.crests.values()
        over = [
            wave.lock_in.draw(wave.q, wave.width)
            for wave in self.waves
            if (wave.sighting.smooth or wave.crystal in hosts) and not wave.is_in_the_cell
        ]
        if not over:
            return self.recording
        image = (frame.image - sum(over)) * frame.used
        return replace(self.recording, frame=replace(frame, image=image))

    def claim(self, account: Account) -> Account:
        """The account, with the waves' peaks no longer unexplained."""
        source, crystal = account.source.copy(), account.crystal.copy()
        for wave in self.waves:
            lit = np.array(wave.sighting.lit)
            own = (bins_apart(account.wave_vector, lit, self._spectrum.grid) < MAIN_LOBE).any(
                axis=1
            )
            own &= np.isin(source, [Source.UNEXPLAINED, Source.SCAN, Source.DETECTOR])
            source[own], crystal[own] = Source.SUPERSTRUCTURE, wave.crystal
        return replace(account, source=source, crystal=crystal)

    @cached_property
    def _sinusoids(self) -> dict[int, int]:
        return find_crests(self.crystals, self.layout, self._spectrum)

    @property
    def _spectrum(self) -> PolarSpectrum:
        return shared_spectrum(self.frame.image, Grid(self.frame.x, self.frame.y))
