"""Families of scenes at and beyond the method's limits, of which many are answered wrongly."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from accuracy_scenes import Case, bilayer, exposed, sheet
from numpy.random import Generator

from lisa_stages.simulate import Crystal


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _sheet_of_any_motif(rng: Generator) -> Crystal:
    return sheet(rng, rng.uniform(13, 20), rng.choice(["hexagonal", "square", "graphene"]))


def tiny_twist(rng: Generator) -> Case:
    """A moiré of two to thirty times the frame."""
    lower = _sheet_of_any_motif(rng)
    degrees = np.degrees(abs(lower.b1) / 384 / _log_uniform(rng, 2, 30))
    return Case(exposed(rng, bilayer(rng, lower, degrees), 384, 2.2), np.radians(degrees) / 4)


def tiny_mismatch(rng: Generator) -> Case:
    lower = _sheet_of_any_motif(rng)
    mismatch = abs(lower.b1) / 384 / _log_uniform(rng, 2, 30)
    return Case(exposed(rng, bilayer(rng, lower, 0, 1 + mismatch), 384, 2.2), mismatch / 4)


def faint_layer(rng: Generator) -> Case:
    """A second sheet with 3 to 20% of the first one's brightness."""
    bright, faint = (sheet(rng, rng.uniform(12, 18)) for _ in range(2))
    faint = faint.but(sites=[(0, 0, _log_uniform(rng, 0.03, 0.2))])
    return Case(exposed(rng, [bright, faint], 384, 1.8))


def faint_order(rng: Generator) -> Case:
    """Every second row of a square net is 3 to 25% dimmer."""
    sites = [(0, 0, 1), (0.5, 0, 1 - _log_uniform(rng, 0.03, 0.25))]
    crystal = sheet(rng, rng.uniform(20, 28), "square", sites=sites)
    return Case(exposed(rng, crystal.but(b2=crystal.b2 / 2), 384, 1.8))


def starved(rng: Generator) -> Case:
    """A hundredth to a fifth of a count at an atom's peak."""
    return Case(exposed(rng, sheet(rng, 16), 384, 2.2, _log_uniform(rng, 0.01, 0.2)))


def one_round(rng: Generator) -> Case:
    """Sheets of unequal brightness, of which one round finds only the first few."""
    layers = [
        sheet(rng, rng.uniform(11, 20), sites=[(0, 0, rng.uniform(0.2, 1))])
        for _ in range(rng.integers(1, 7))
    ]
    return Case(exposed(rng, layers, 384, 1.6))


# Each family, with the settings that it is run with.
HARD: dict[Callable[[Generator], Case], dict[str, int]] = {
    **{family: {} for family in (tiny_twist, tiny_mismatch, faint_layer, faint_order, starved)},
    one_round: {"max_rounds": 1},
}
