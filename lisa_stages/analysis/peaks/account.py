"""Every strong peak of the image, with what it belongs to."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from lisa_stages.analysis.frame import Frame
from lisa_stages.analysis.peaks import sources
from lisa_stages.analysis.peaks.sources import Source
from lisa_stages.common.crystal import Crystal, as_pairs
from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.lobes import bins_apart, separate_peaks
from lisa_stages.stages.signal.maxima import CERTAIN, RESOLUTION
from lisa_stages.stages.signal.polar import shared_spectrum

# The crystals have taken a peak when the residual holds less than this share of its power.
_TAKEN = 0.25
# A wave of fewer cycles across the frame, and far longer than the crystals', is no peak but relief:
# steps, dirt or thickness.
_RELIEF_CYCLES = 16


@dataclass(frozen=True)
class Account:
    """One of each pair of peaks ±k, strongest first."""

    wave_vector: NDArray[np.complex128]
    power: NDArray[np.float64]
    significance: NDArray[np.float64]  # in standard deviations of the noise
    source: NDArray[np.int8]  # a Source
    crystal: NDArray[np.intp]  # that of a reflection or a superstructure, or else −1

    def share(self, source: Source) -> float:
        """Of all the peaks' power."""
        return float(self.power[self.source == source].sum() / (self.power.sum() or 1))

    def variables(self) -> dict[str, tuple]:
        def described(meaning: str, units: str = "1") -> dict[str, str]:
            return {"units": units, "long_name": meaning}

        codes = ", ".join(f"{each.value} {each.name.lower()}" for each in Source)
        return {
            "peak_wave_vector": (
                ("peak", "xy"),
                as_pairs(self.wave_vector),
                described("A strong peak of the spectrum, one of each pair", "1/px"),
            ),
            "peak_power": ("peak", self.power, described("Its power")),
            "peak_significance": ("peak", self.significance, described("Its height over noise")),
            "peak_source": ("peak", self.source, described(f"What it belongs to: {codes}")),
            "peak_crystal": (
                "peak",
                self.crystal.astype(np.int32),
                described("The crystal of a reflection or a superstructure, or -1"),
            ),
        }


def account_for_peaks(
    frame: Frame, residual: NDArray, crystals: Sequence[Crystal], stacks: Sequence[tuple[int, int]]
) -> Account:
    """The image's peaks that the crystals took, and the residual's. `stacks` are stacked pairs."""
    grid, lattices = Grid(frame.x, frame.y), [each.lattice for each in crystals]
    spectrum = shared_spectrum(frame.image, grid)
    rest = shared_spectrum(np.asarray(residual, np.float32), grid) if crystals else spectrum
    seen, left = separate_peaks(spectrum, CERTAIN), separate_peaks(rest, CERTAIN)

    taken = rest.at(seen.wave_vector) < _TAKEN * spectrum.at(seen.wave_vector)
    reflections, strength = seen.wave_vector[taken], seen.power[taken]
    owner = _nearest_crystal(reflections, lattices)
    # What a reflection leaves behind is no second peak, and one that the fit made is none at all.
    new = (bins_apart(left.wave_vector, reflections, grid) >= RESOLUTION).all(axis=1)
    new &= spectrum.at(left.wave_vector) > _TAKEN * left.power
    waves, power = left.wave_vector[new], left.power[new]
    known = sources.Known(lattices, stacks, reflections, strength, owner, grid)
    source, crystal = sources.explain(waves, power, known, rest)

    relief = (source == Source.UNEXPLAINED) | (source == Source.DETECTOR)
    relief &= (grid.bins(waves) < _RELIEF_CYCLES) & (abs(waves) < abs(reflections[:1]).sum() / 2)

    # Where particles hide one another, the fit takes their beats too.
    beat = sources.are_beats(reflections, known) & (sources.owners(reflections, known) < 0)
    columns = [
        (reflections, waves),
        (strength, power),
        (np.sqrt(seen.ratio[taken]), np.sqrt(left.ratio[new])),
        (np.where(beat, Source.BEAT, Source.CRYSTAL).astype(np.int8), source),
        (np.where(beat, -1, owner), crystal),
    ]
    ranked = np.argsort(-np.concatenate([strength, power]), kind="stable")
    ranked = ranked[np.concatenate([np.ones(len(strength), bool), ~relief])[ranked]]
    return Account(*(np.concatenate(each)[ranked] for each in columns))


def _nearest_crystal(waves: NDArray, lattices: Sequence[Lattice]) -> NDArray[np.intp]:
    """Judged in each one's own cells, since a large cell has a reflection near every peak."""
    if not lattices:
        return np.zeros(0, np.intp)
    indices = np.array([each.reciprocal().indices(waves) for each in lattices])
    return np.argmin(np.hypot(*abs(indices - np.rint(indices)).transpose(1, 0, 2)), axis=0)
