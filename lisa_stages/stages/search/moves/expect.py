"""Try the cell that the user expects."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from lisa_stages.geometry import Lattice, parent_lattices, sub_lattices
from lisa_stages.stages.fit.growth import Seed
from lisa_stages.stages.model.frame import ROUGH, SearchedFrame
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.search.answer import Answer
from lisa_stages.stages.search.moves.add import add
from lisa_stages.stages.search.moves.cell import on_fraction, on_multiple
from lisa_stages.stages.signal.indexing import half_plane

# The sides leave the area open by this factor: they are rough, and meet at 60° to 120°.
OPEN_AREA = 1.4
# Cells that fit are ranked by the power on their reflections, up to this order.
RANKING_ORDER = 8


def rescale(answer: Answer, pattern: Pattern) -> Iterator[Answer]:
    """The crystal on the multiple or the fraction of its cell that is expected."""
    frame, lattice = answer.frame, pattern.lattice
    if not frame.cell or frame.expects(lattice):
        return
    ratio = np.prod(frame.cell) / lattice.area
    related = sub_lattices if ratio > 1 else parent_lattices
    middle = max(ratio, 1 / ratio)
    most = min(OPEN_AREA * middle, pattern.area / lattice.area)
    indices = range(max(int(middle / OPEN_AREA), 2), int(most) + 1)
    fitting = [each for n in indices for each in related(lattice, n) if frame.expects(each)]
    for each in sorted(fitting, key=lambda e: -_power_on(frame, e))[:2]:
        yield from (on_multiple if ratio > 1 else on_fraction)(answer, pattern, each)


def seek(answer: Answer) -> Iterator[Answer]:
    """A crystal with the expected sides, at the turn and the angle that gather most power."""
    frame = answer.frame
    if not frame.cell or any(frame.expects(each.lattice) for each in answer.crystals):
        return
    angles = np.radians(range(60, 121, 2))
    if frame.cell_angle is not None:
        angles = angles[abs(np.minimum(angles, np.pi - angles) - frame.cell_angle) < ROUGH]
    scale, turn, angle = np.meshgrid(
        1 + np.linspace(-ROUGH, ROUGH, 11),
        np.radians(np.arange(180)),
        angles,
    )
    b1, b2 = (side * scale.ravel() for side in frame.cell)
    b1, b2 = b1 * np.exp(1j * turn.ravel()), b2 * np.exp(1j * (turn + angle).ravel())
    reciprocal = np.array([-1j * b2, 1j * b1]) / (b1.conj() * b2).imag
    # Logarithms, so that one strong wave does not win for every lattice that it lies on.
    power = np.log(frame.spectrum.at(half_plane(1, 1) @ reciprocal) + 1e-20)
    best = np.sort(power, axis=0)[1:].sum(axis=0).argmax()
    seed = Seed(Lattice(b1[best], b2[best]))
    for start in [answer, answer.exchanged(answer.patterns)] if answer.patterns else [answer]:
        for proposal in add(start, seed):
            # So many lattices are luckier than a few pairs of peaks, and must show twice as much.
            found = [each for each in proposal.crystals if frame.expects(each.lattice)]
            if any(proposal.charges[each].credit > 1 / 2 for each in found):
                yield proposal


def _power_on(frame: SearchedFrame, lattice: Lattice) -> float:
    reciprocal = lattice.reciprocal()
    waves = half_plane(RANKING_ORDER, RANKING_ORDER) @ np.array([reciprocal.b1, reciprocal.b2])
    return float(frame.power_near(waves[abs(waves) < frame.grid.nyquist]).sum())
