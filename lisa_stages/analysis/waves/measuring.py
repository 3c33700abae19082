"""An image's waves: each one's vector and amplitude, its record, and its maps."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from lisa_stages.analysis.lattices.layout import STACKED, Layout
from lisa_stages.analysis.lattices.specimen import cycles, to_specimen
from lisa_stages.analysis.maps.smoothing import Nodes
from lisa_stages.analysis.measuring.recording import Recording
from lisa_stages.analysis.waves.envelope import LockIn
from lisa_stages.analysis.waves.hosts import atomic_lattice
from lisa_stages.analysis.waves.peaks import Patch, Sighting, reduced, sight_waves
from lisa_stages.common.crystal import Crystal, Fields, facing_forward
from lisa_stages.errors import LisaError
from lisa_stages.geometry import Lattice
from lisa_stages.stages.signal.grid import Grid
from lisa_stages.stages.signal.lobes import separate_peaks
from lisa_stages.stages.signal.maxima import CERTAIN, MAIN_LOBE
from lisa_stages.stages.signal.polar import PolarSpectrum

if TYPE_CHECKING:
    from lisa_stages.common.calibration import Calibration

# The √13 × √13 wave of 1T-TaS₂ needs thirteenths. Beyond them every vector is near some fraction.
_HIGHEST_ORDER = 13
# A wave is commensurate within this many standard errors of a fraction, or if it gains less than
# this share of a period on it across the crystal.
_SIGNIFICANT, _LOCKED = 3, 0.1
# Straightening leaves about this share of a period across a creeping scan, which no scatter shows.
_STRAIGHT = 0.003
# No fraction is named if a vector would lie this near one of its order or lower by such a chance.
_MOST_CHANCE = 0.2
# A peak belongs to the crystal if it is this strong there, against its strength in the whole frame.
_PRESENT = 0.7
_MAPS = ("wave", "node_y", "node_x")


@dataclass(frozen=True)
class Wave:
    crystal: int
    atoms: Lattice  # the crystal's own, unless that is this wave's larger cell
    basis: NDArray[np.complex128]  # of that lattice, which the indices refer to
    q: complex  # in cycles a pixel
    error: complex  # of its x and y
    peak: complex  # q, or the satellite G + q that is measured instead
    amplitude: float  # of that peak's cosine, in the recording's frame
    width: float  # of the window in which it stands clear of the noise
    sighting: Sighting
    lock_in: LockIn

    @property
    def indices(self) -> NDArray[np.float64]:
        return cycles(self.q, self.basis)

    @property
    def errors(self) -> NDArray[np.float64]:
        scatter = np.hypot(self.error.real * self.basis.real, self.error.imag * self.basis.imag)
        return np.hypot(scatter, _STRAIGHT * self._one_period)

    @property
    def _one_period(self) -> NDArray[np.float64]:
        """The change of each index that adds one period across the crystal."""
        grid, region = self.lock_in.grid, self.lock_in.crystal.fields.region
        return abs(self.basis) / np.sqrt(region.mean() * grid.width * grid.height)

    def commensurate(self) -> tuple[bool | None, int | None]:
        """Whether q is a fraction of a reflection, and its denominator. None if unsure."""
        slack = np.maximum(_SIGNIFICANT * self.errors, _LOCKED * self._one_period)
        for order in range(2, _HIGHEST_ORDER + 1):
            multiple = order * self.indices
            if not (abs(multiple - np.rint(multiple)) > order * slack).any():
                # Most waves run along a row, where about 0.3·order² fractions lie.
                chance = 2 * slack.max() * 0.3 * order**2
                return (True, order) if chance < _MOST_CHANCE else (None, None)
        return False, None

    def describe(self, calibration: Calibration | None) -> dict[str, Any]:
        commensurate, order = self.commensurate()
        on_specimen = to_specimen(calibration).inverse.transpose(self.q)
        return {
            "crystal": self.crystal,
            "q": self.indices,
            "q_se": self.errors,
            "b1": self.basis[0],
            "b2": self.basis[1],
            "commensurate": commensurate,
            "order": order,
            "period_px": 1 / abs(self.q),
            **({"period_nm": 1 / abs(on_specimen)} if calibration else {}),
            "direction_deg": np.angle(on_specimen, deg=True) % 180,
            "reflection": np.rint(cycles(self.peak - self.q, self.basis)).astype(int),
            "amplitude": self.amplitude * self.lock_in.unit(self.peak),
            "significance": self.sighting.significance,
        }

    def on(self, lattice: Lattice) -> Wave:
        """On the crystal's measured basis, as that one of ±q whose leading index is positive."""
        basis = self.basis
        if not self.is_in_the_cell:
            basis = basis @ np.rint(self.atoms.indices([lattice.b1, lattice.b2]))
        indices = cycles(self.q, basis)
        sign = np.sign(indices[np.argmax(abs(indices) > abs(indices).max() / 2)])
        return replace(self, basis=basis, q=sign * self.q, peak=sign * self.peak)

    @property
    def is_in_the_cell(self) -> bool:
        """Whether the crystal's cell is a larger one than the atoms'."""
        return round(self.lock_in.crystal.lattice.area / self.atoms.area) > 1

    def rounded(self, order: int) -> complex:
        """The nearest vector whose indices have this denominator."""
        (h, k), (b1, b2) = np.rint(order * self.indices) / order, self.basis
        return complex(1j * (k * b1 - h * b2) / self.atoms.area)


def find_waves(
    spectrum: PolarSpectrum,
    recording: Recording,
    crystals: Sequence[Crystal],
    layout: Layout,
    crests: Mapping[int, int],
) -> list[Wave]:
    """Sight waves in the search's spectrum, and measure them on the recorded values.

    Stacked sheets have none: their beats would pass for waves.
    """
    peaks, area = separate_peaks(spectrum, CERTAIN), spectrum.grid.width * spectrum.grid.height
    patches = {
        n: Patch(facing_forward(atomic_lattice(each)), np.sqrt(area * layout.shares[n]))
        for n, each in enumerate(crystals)
        if n not in crests
    }
    pairs = [set(pair) for pair, how in layout.contacts.items() if how == STACKED]
    stacked = set().union(*(pair for pair in pairs if pair <= patches.keys()))
    waves: list[Wave] = []
    for number in sorted(patches.keys() - stacked):
        atoms = patches[number].atoms
        others = [each for n, each in patches.items() if n != number]
        if sightings := sight_waves(spectrum, peaks, patches[number], others):
            beat = 1 / _closest_peaks(atoms, [each.q for each in sightings])
            oblique = (
                min(abs(each.peak.real) for each in sightings) * spectrum.grid.width > MAIN_LOBE
            )
            lock_in = LockIn(recording, crystals[number], beat, oblique)
            found = [
                _measure(number, atoms, each, lock_in) for each in sightings if lock_in.has_room
            ]
            waves += filter(_lies_on_its_crystal, found)
    return waves


def _closest_peaks(atoms: Lattice, vectors: Sequence[complex]) -> float:
    """The least distance from a wave's peak to a reflection, or to another wave's."""
    q = np.array(vectors)
    gaps = abs(reduced(atoms, np.subtract.outer(q, [0, *q, *-q])))
    # What is far nearer than that is the peak itself, from across the zone's edge.
    return float(gaps[gaps > abs(q).min() / 4].min())


def _measure(number: int, atoms: Lattice, sighting: Sighting, lock_in: LockIn) -> Wave:
    width = lock_in.clear_width(sighting.peak)
    peak, error, amplitude = lock_in.refine(sighting.peak, width)
    q, basis = sighting.q + peak - sighting.peak, np.array([atoms.b1, atoms.b2])
    return Wave(number, atoms, basis, q, error, peak, amplitude, width, sighting, lock_in)


def _lies_on_its_crystal(wave: Wave) -> bool:
    """The spectrum is the whole frame's, so a peak may come from anywhere in it."""
    lock_in, crystal = wave.lock_in, wave.lock_in.crystal
    if crystal.fields.region.all():
        return wave.amplitude > 0
    whole = replace(crystal, fields=Fields.rigid(lock_in.frame.x, lock_in.frame.y))
    everywhere = replace(lock_in, crystal=whole).refine(wave.peak, wave.width)[2]
    return wave.amplitude > _PRESENT * everywhere


def map_waves(waves: Sequence[Wave], window: float | None, order: int | None) -> xr.Dataset:
    """Each wave's amplitude and phase, on nodes a cell apart."""
    if order is not None and not (order >= 2 and order == int(order)):
        raise LisaError(f"the order is {order}; give the denominator of q, such as 3")
    frame = waves[0].lock_in.frame
    cell = np.sqrt(min(each.atoms.area for each in waves))
    nodes = Nodes.over(frame.x, frame.y, cell)
    envelopes, vectors, widths, noise = [], [], [], []
    for wave in waves:
        width = window * cell if window else wave.width
        if denominator := order or wave.commensurate()[1]:
            q = wave.rounded(denominator)
        else:  # so that a slip shows as a step between level parts
            q = wave.q + wave.lock_in.usual_change(wave.peak, wave.width)
        grid, unit = Grid(nodes.x, nodes.y), wave.lock_in.unit(wave.peak)
        # Detected at its own vector, so that the window does not weaken it.
        envelope = unit * wave.lock_in.envelope(wave.peak, width, grid)
        envelopes.append(envelope * wave.lock_in.carrier(wave.q - q, grid))
        vectors.append(cycles(q, wave.basis))
        widths.append(width)
        noise.append(unit * wave.lock_in.noise(wave.peak, width))
    px, own = {"units": "px"}, {"units": "input"}
    return xr.Dataset(
        {
            "amplitude": (_MAPS, np.abs(envelopes).astype(np.float32), own),
            "phase": (_MAPS, np.angle(envelopes).astype(np.float32), {"units": "rad"}),
            "q": (("wave", "index"), np.array(vectors), {"units": "1"}),
            "crystal": ("wave", [each.crystal for each in waves]),
            "window": ("wave", widths, px),
            "amplitude_noise": ("wave", noise, own),
        },
        coords={"node_x": ("node_x", nodes.x, px), "node_y": ("node_y", nodes.y, px)},
    )
