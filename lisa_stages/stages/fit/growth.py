"""From a rough lattice to a fitted crystal, in as small a part of the frame as holds it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from lisa_stages.geometry import Lattice
from lisa_stages.stages.fit.bending import bent_if_better
from lisa_stages.stages.fit.close_pair import split
from lisa_stages.stages.fit.fields import fit_fields
from lisa_stages.stages.fit.reflections import KERNEL_NODES, demodulate
from lisa_stages.stages.model.pattern import Pattern
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.tolerances import OTHER_GRAIN

# A crystal is fitted with a margin of this share of its size. While it reaches the edge of that
# box, it gets the wider one, at most so many times.
MARGIN, WIDER_MARGIN, MOST_WIDENINGS = 0.25, 0.75, 5
# A first fit has about so many nodes a side. A refit gives what is kept finer fields.
FIRST_NODES = 64
# A neighbouring grain claims what lies just beyond it with this amplitude.
CLAIM_BEYOND = 0.85


@dataclass(frozen=True)
class Seed:
    """A rough lattice, and the disc in which it was seen if that is not the whole frame."""

    lattice: Lattice
    centre: complex = 0
    radius: float = 0


def grow(
    residual: Residual, seed: Seed, is_promising: Callable[[Pattern], bool] | None = None
) -> list[list[Pattern]]:
    """Readings of the residual near a seed: each is one crystal or two.

    One that is not promising while it is rigid is left so, since bends take most of the time.
    """
    start = Pattern.blank(seed.lattice, residual.grid)
    if seed.radius:
        start = start.on(residual.grid.spaced(seed.radius / 4))
        disc = abs(start.nodes.points - seed.centre) < seed.radius
        start = replace(start, amplitude=disc.astype(np.float32), region=disc)
    part = _around(residual, start, MARGIN)
    readings: list[list[Pattern]] = []
    for turns_left in reversed(range(MOST_WIDENINGS)):
        reflections, whole = demodulate(part, start, FIRST_NODES), part is residual
        single = rigid = fit_fields(reflections, start.on(reflections.nodes), bend=False)
        if rigid.amplitude.any():
            if turns_left and _reaches_edge(rigid, part, residual):
                start, part = rigid, _around(residual, rigid, WIDER_MARGIN)
                continue
            if is_promising and not is_promising(plain := reflections.fitted(rigid)):
                return readings or [[plain]]
            single = fit_fields(reflections, rigid)
            single = bent_if_better(reflections, rigid, single) if whole else single
        single = reflections.fitted(single)
        if not single.shows:
            return readings or [[single]]
        readings = [[single]]
        # The bands are true only near the lattice that they were cut for, and only in the part.
        moved = abs(single.reciprocal / start.reciprocal - 1).max() > OTHER_GRAIN
        if not moved and not _reaches_edge(single, part, residual):
            break
        start = single.without_image()
        part = part if whole else _around(residual, single, WIDER_MARGIN)
    pair = split(reflections, rigid) if whole else []
    return [*readings, pair] if pair else readings


def refit(
    residual: Residual, pattern: Pattern, neighbours: list[Pattern], kinks: bool = False
) -> Pattern:
    """The pattern fitted again, now that the others are out of the residual too."""
    reflections = demodulate(_around(residual, pattern, MARGIN), pattern)
    start, claimed = pattern.on(reflections.nodes), None
    if neighbours:
        claimed = np.max([each.on(reflections.nodes).amplitude for each in neighbours], axis=0)
        # A neighbour cannot grow onto ground that this pattern holds, however badly, so it
        # also lays a weaker claim to what lies just beyond it.
        beyond = np.minimum(ndimage.maximum_filter(claimed, 2 * KERNEL_NODES + 1), 1)
        claimed = np.maximum(claimed, CLAIM_BEYOND * beyond)
    return reflections.fitted(fit_fields(reflections, start, claimed=claimed, kinks=kinks))


def fit_image(residual: Residual, pattern: Pattern) -> Pattern:
    """The pattern with its fields as they are, and the harmonics that they give."""
    reflections = demodulate(_around(residual, pattern, MARGIN), pattern)
    fitted = reflections.fitted(pattern.on(reflections.nodes))
    fields = {name: getattr(pattern, name) for name in ("nodes", "phase", "amplitude", "region")}
    return replace(fitted, **fields)


def _around(residual: Residual, pattern: Pattern, margin: float) -> Residual:
    """Fields are judged against what surrounds them, so a small grain is fitted in a small box."""
    # A strip is as large as it is long.
    left, top, right, bottom = pattern.reach
    size = max(np.sqrt(pattern.area), abs((right - left) - (bottom - top)))
    return residual.within(*pattern.bounds(margin * size))


def _reaches_edge(pattern: Pattern, part: Residual, whole: Residual) -> bool:
    """Whether the region runs into a side of the part that is not the frame's own."""
    if part is whole:
        return False
    inner, outer, region = part.grid, whole.grid, pattern.region
    cut = [*(inner.y[[0, -1]] != outer.y[[0, -1]]), *(inner.x[[0, -1]] != outer.x[[0, -1]])]
    # The outermost nodes lie on the edge or beyond it, and see little.
    sides = [region[1], region[-3], region[:, 1], region[:, -3]]
    return any(is_cut and side.sum() > 2 for is_cut, side in zip(cut, sides, strict=True))
