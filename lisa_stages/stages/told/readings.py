"""Ways to fit one told lattice that the search has no need of."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from lisa_stages.stages.fit.bending import follow_bend
from lisa_stages.stages.fit.fields import fit_fields
from lisa_stages.stages.fit.growth import Seed
from lisa_stages.stages.fit.reflections import Reflections, demodulate
from lisa_stages.stages.model.pattern import Pattern, spans_area
from lisa_stages.stages.model.residual import Residual
from lisa_stages.stages.tolerances import STRONG


def rigid(residual: Residual, seed: Seed) -> Pattern:
    """Without bends, on the ground where it fits."""
    if seed.radius:  # Fields are judged against what surrounds them, so a grain needs a small box.
        corner = 2 * seed.radius * (1 + 1j)
        residual = residual.within(seed.centre - corner, seed.centre + corner)
    reflections, start = _in_disc(residual, seed)
    return reflections.fitted(fit_fields(reflections, start, bend=False))


def everywhere(residual: Residual, seed: Seed) -> Pattern:
    """The lattice as it is, over all of its disc. It has an image even where nothing shows."""
    reflections, blank = _in_disc(residual, seed)
    if (pattern := reflections.fitted(blank)).shows:
        return pattern
    first = reflections.strongest(3)
    harmonics = first.harmonics(first.unwound(blank), blank.amplitude) + 1e-6
    variance = np.full(len(harmonics), abs(harmonics).max() ** 2)
    return replace(blank, orders=first.orders, harmonics=harmonics, variance=variance)


def spread(residual: Residual, pattern: Pattern) -> Pattern:
    """Across the kinks at which a found crystal ends."""
    reflections = demodulate(residual, pattern)
    guess = follow_bend(reflections.strongest(STRONG), pattern.on(reflections.nodes))
    return reflections.fitted(fit_fields(reflections, guess, kinks=True))


def _in_disc(residual: Residual, seed: Seed) -> tuple[Reflections, Pattern]:
    blank = Pattern.blank(seed.lattice, residual.grid)
    reflections = demodulate(residual, blank)
    blank = blank.on(reflections.nodes)
    disc = reflections.seen & (abs(blank.nodes.points - seed.centre) < (seed.radius or np.inf))
    disc |= not spans_area(disc)
    return reflections, replace(blank, amplitude=disc.astype(np.float32), region=disc)
