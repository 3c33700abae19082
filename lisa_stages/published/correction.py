"""Step 3: search K more times, each time without the last lattice found, and keep the best."""

from __future__ import annotations

import json
import math

import numpy as np
import xarray as xr

from lisa_stages.common import crystal
from lisa_stages.common.crystal import Crystal, Fields, Layer, as_points
from lisa_stages.geometry import Lattice
from lisa_stages.published.candidates import Candidate, evaluate, rank_candidates, tabulate
from lisa_stages.published.particles import Particles
from lisa_stages.published.peaks import find_peaks
from lisa_stages.published.spectrum import polar_spectrum
from lisa_stages.settings import Settings


def correction(
    preprocessed: xr.Dataset,
    previous: xr.Dataset,
    candidates: xr.Dataset,
    settings: Settings,
) -> xr.Dataset:
    particles = Particles.from_dataset(previous)
    crystals, trials, changes = crystal.from_dataset(previous), [], []
    if candidates.sizes["candidate"]:
        b1, b2, origin = (as_points(candidates[name])[0] for name in ("b1", "b2", "origin"))
        trials = resample(particles, Lattice(b1, b2), origin - particles.corner, settings)
        step = int(np.argmin([trial.energy for trial in trials]))
        crystals.append(_as_crystal(trials[step], preprocessed))
        if step:
            changes.append(
                f"Correction step {step} replaced the best candidate: the energy fell from "
                f"{trials[0].energy:.2f} to {trials[step].energy:.2f}."
            )
    steps = tabulate(trials, particles.corner, "step")
    dataset = crystal.to_dataset(crystals).assign({f"step_{name}": steps[name] for name in steps})
    return dataset.assign_attrs(round=int(candidates.attrs["round"]), changes=json.dumps(changes))


def resample(
    particles: Particles, lattice: Lattice, origin: complex, settings: Settings
) -> list[Candidate]:
    """The candidate and up to K successors, each the best in F(U − the one before), judged on U."""
    trials = [evaluate(particles, lattice, origin, settings)]
    for _ in range(settings.corrections):
        last = particles.draw(trials[-1].lattice, trials[-1].origin)
        remainder = particles.normalised(particles.minus(last))
        peaks = find_peaks(polar_spectrum(remainder), settings.components)
        best = next(iter(rank_candidates(remainder, peaks, settings).values()), None)
        if best is None:
            break
        trials.append(evaluate(particles, best.lattice, best.origin, settings))
    return trials


def _as_crystal(found: Candidate, preprocessed: xr.Dataset) -> Crystal:
    """The paper knows only rigid layers that fill the frame, and gives no uncertainties."""
    first = Particles.from_dataset(preprocessed)
    left = first.minus(first.draw(found.lattice, found.origin))
    explained = float(1 - left[first.valid].var() / first.image[first.valid].var())
    layer = Layer(found.origin + first.corner, 1.0, first.sigma, math.nan, explained)
    fields = Fields.rigid(preprocessed["x"].values, preprocessed["y"].values)
    return Crystal(crystal.facing_forward(found.lattice), (layer,), fields, np.full((4, 4), np.nan))
