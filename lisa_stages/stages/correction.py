"""Fit the best candidates, keep those that earn their place, and revisit all that were kept."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from lisa_stages.crystal import as_points
from lisa_stages.geometry import Lattice
from lisa_stages.stages.model import storage
from lisa_stages.stages.model.growth import Seed
from lisa_stages.stages.model.mixture import Mixture
from lisa_stages.stages.model.reflections import Residual
from lisa_stages.stages.model.sites import DIMMEST_IF_LOGARITHMIC, distinct
from lisa_stages.stages.signal.grid import Grid, remainder
from lisa_stages.stages.signal.polar import amplitudes

if TYPE_CHECKING:
    from lisa_stages.settings import Settings

import os
DEBUG = os.environ.get("LISA_DEBUG")
# A candidate is worth fitting from this log-likelihood against noise.
EVIDENCE = 14.0
# Windows are many, and each measures its floor on few samples.
EVIDENCE_IN_A_WINDOW = 40.0
# Candidates that explain less than this share of the round's best wait for a cleaner residual.
WEAKEST = 0.12
# A candidate's peak is spent once its height has fallen to this share.
SPENT = 0.55
MOST_REFUSALS = 4


def correction(
    preprocessed: xr.Dataset,
    previous: xr.Dataset,
    spectrum: xr.Dataset,
    candidates: xr.Dataset,
    settings: Settings,
) -> xr.Dataset:
    grid = Grid.of(preprocessed)
    residual = Residual(remainder(previous), preprocessed["valid"].values, grid)
    mixture = Mixture(residual, storage.from_dataset(previous))
    added = _try_candidates(mixture, candidates)
    if added:
        mixture.revisit()
        sites = mixture.settle_sites(preprocessed["image"].values)
        if preprocessed.attrs["logarithmic"]:
            sites = [distinct(each, pattern.basis, DIMMEST_IF_LOGARITHMIC) for each, pattern in zip(sites, mixture.patterns, strict=True)]
        found = storage.to_dataset(mixture.patterns, sites, grid)
    elif mixture.patterns:
        found = previous.drop_vars(["residual", "x", "y"])
    else:
        found = storage.to_dataset([], [], grid)
    if DEBUG: print(*[' LOG ' + x for x in mixture.log if 'Candidate' not in x], sep='\n')
    found.attrs = {
        "round": candidates.attrs["round"],
        "changes": json.dumps(mixture.log, ensure_ascii=False),
        "certain_peaks": candidates.attrs["certain_peaks"],
        "accepted": added,
        "opacity": mixture.opacity,
    }
    return found


def _try_candidates(mixture: Mixture, candidates: xr.Dataset) -> int:
    """Best first, passing over those whose peaks or window an earlier one has taken."""
    grid = mixture.residual.grid
    worthy = np.flatnonzero(candidates["evidence"].values >= np.where(candidates["window"].values, EVIDENCE_IN_A_WINDOW, EVIDENCE))
    if not len(worthy):
        return 0
    explained, window = 1 - candidates["energy"].values, candidates["window"].values
    b1, b2, origin = (as_points(candidates[name]) for name in ("b1", "b2", "origin"))
    wave_vectors, pairs = np.unique(as_points(candidates["pair_wave_vector"]), return_inverse=True)

    def heights() -> np.ndarray:
        return abs(amplitudes(mixture.residual.pixels, grid, wave_vectors))

    at_first, spent = heights(), np.zeros(len(wave_vectors), bool)
    accepted, best = 0, 0.0
    refused: list[Lattice] = []
    for number in worthy:
        if explained[number] < WEAKEST * best or len(refused) >= MOST_REFUSALS:
            break
        pair = pairs[number]
        if window[number]:
            if mixture.covers(origin[number]):
                continue
        elif spent[pair].any() or any(_both_on(wave_vectors[pair], each, grid) for each in refused):
            continue
        lattice = Lattice(b1[number], b2[number])
        if DEBUG: print(f"  r{candidates.attrs['round']} cand {number} {lattice.b1:.2f} {lattice.b2:.2f} expl {explained[number]:.3f} ev {candidates['evidence'].values[number]:.0f} {origin[number] if window[number] else 0:.0f}")
        seed = Seed(lattice, origin[number], window[number] / 2 or np.inf, np.inf if window[number] else at_first[pair].max())
        if mixture.offer(seed, f"Candidate {number}"):
            accepted, best = accepted + 1, max(best, explained[number])
            spent |= heights() < SPENT * at_first
        elif not window[number]:
            refused.append(lattice)
        if DEBUG: print("   ->", mixture.log[-1])
    return accepted


def _both_on(pair: np.ndarray, lattice: Lattice, grid: Grid) -> bool:
    reciprocal = lattice.reciprocal()
    h, k = np.rint(reciprocal.indices(pair))
    return bool((grid.bins(pair - h * reciprocal.b1 - k * reciprocal.b2) < 1).all())
