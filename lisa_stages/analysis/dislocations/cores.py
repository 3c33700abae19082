"""Dislocations, by Burgers circuits: the turns of the reflections' phases around a disturbed spot.

Noise and point defects make the phases wind too, but in opposite pairs that no circuit through
sound crystal can part.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.analysis.dislocations.phases import Phases, inside
from lisa_stages.analysis.units import unit_suffix
from lisa_stages.common.calibration import Calibration
from lisa_stages.common.crystal import Crystal
from lisa_stages.geometry import Lattice

# A circuit runs where every reflection has this share of its amplitude.
_SOUND = 0.4
# A disturbed spot wider than so many windows is a boundary or a hole, and no single core.
_WIDEST_CORE = 10
# A core is a crystal's if the first share of its surroundings is, as in a boundary of a few
# degrees. From the second it lies inside the crystal.
_IN_REGION, _INSIDE = 0.3, 0.7
# Two crystals see the same core within so many Burgers vectors. Stacked ones must also agree on the
# vector, to a share that is well short of the next vector of any lattice.
_SAME_CORE, _SAME_VECTOR = 2, 0.25
_RECORDED = ("position", "burgers", "burgers_indices")
_TOUCHING = np.ones((3, 3), bool)


@dataclass(frozen=True)
class Dislocation:
    """The displacement gains `burgers` on a circuit of the core from +x towards +y."""

    position: complex
    burgers: complex
    burgers_indices: tuple[int, int]
    in_boundary: bool  # much of its surroundings is another grain's

    def on(self, lattice: Lattice) -> Dislocation:
        """With its Burgers vector as a vector of this lattice, which is nearly its own."""
        u, v = np.rint(lattice.indices(self.burgers)).astype(int).tolist()
        return replace(self, burgers=u * lattice.b1 + v * lattice.b2, burgers_indices=(u, v))


def find_dislocations(phases: Phases, crystal: Crystal) -> list[Dislocation]:
    """Those whose Burgers vector is a whole vector of the lattice, from top to bottom."""
    if min(phases.waves.shape[1:]) <= len(_TOUCHING):
        return []
    turns = _turns(phases.waves)
    if not turns.any():
        return []
    # From here on the grid is that of the squares between the nodes.
    weak = abs(phases.waves).min(axis=0) < _SOUND
    disturbed = weak[:-1, :-1] | weak[:-1, 1:] | weak[1:, :-1] | weak[1:, 1:] | turns.any(axis=0)
    spots, count = ndimage.label(disturbed, _TOUCHING)
    which, rows, columns = np.nonzero(turns)
    totals = np.zeros((count + 1, len(turns)), int)
    np.add.at(totals, (spots[rows, columns], which), turns[which, rows, columns])
    totals[np.concatenate([spots[0], spots[-1], spots[:, 0], spots[:, -1]])] = 0

    step = complex(phases.x[1] - phases.x[0], phases.y[1] - phases.y[0])
    places = phases.x[columns] + 1j * phases.y[rows] + step / 2
    found, fields, lattice = [], crystal.fields, crystal.lattice
    for spot in np.flatnonzero(totals.any(axis=1)):
        down, across = np.ptp(np.nonzero(spots == spot), axis=1)
        u, v = np.rint(np.linalg.solve(phases.indices[:2], -totals[spot, :2])).astype(int).tolist()
        position = places[spots[rows, columns] == spot].mean(keepdims=True)
        circuit = position + _WIDEST_CORE / 2 * phases.window * np.exp(1j * np.arange(6))
        share = fields.at(fields.region, circuit).mean()
        if (
            max(down * step.imag, across * step.real) <= _WIDEST_CORE * phases.window
            and (phases.indices @ [u, v] == -totals[spot]).all()
            and share > _IN_REGION
        ):
            burgers = u * lattice.b1 + v * lattice.b2
            found.append(Dislocation(complex(position[0]), burgers, (u, v), share < _INSIDE))
    return found


def is_disturbed(phases: Phases, crystal: Crystal) -> bool:
    return bool((abs(phases.waves[:, inside(phases, crystal)]) < _SOUND).any())


def describe_dislocations(
    found: Mapping[int, Sequence[Dislocation]],
    sheets: Sequence[int],
    calibration: Calibration | None,
) -> list[dict[str, Any]]:
    """The record's entries. A core that two crystals see is listed once, with the first of them."""
    entries: list[dict[str, Any]] = []
    for crystal, cores in found.items():
        earlier = [(each, sheets[each["crystal"]] == sheets[crystal]) for each in entries]
        for core in cores:
            if not any(_is_same_core(core, *each) for each in earlier):
                entry = {name: getattr(core, name) for name in _RECORDED}
                entries.append({"crystal": crystal, **entry})
                if calibration:
                    name = f"burgers_{unit_suffix(calibration.unit)}"
                    entries[-1][name] = calibration.physical(core.burgers)
    return entries


def _is_same_core(core: Dislocation, entry: Mapping[str, Any], same_sheet: bool) -> bool:
    size = abs(core.burgers)
    alike = same_sheet or abs(core.burgers - entry["burgers"]) < _SAME_VECTOR * size
    return alike and abs(core.position - entry["position"]) <= _SAME_CORE * size


def _turns(waves: NDArray) -> NDArray[np.intp]:
    """How often each phase turns on the way round each square of four nodes."""
    phase = np.angle(waves) / np.float32(2 * np.pi)
    down, across = (np.rint(np.diff(phase, axis=axis)) for axis in (1, 2))
    return (np.diff(across, axis=1) - np.diff(down, axis=2)).astype(int)
