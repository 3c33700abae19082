"""Turn off each rule and move of the search in turn, and count the scenes that are lost.

    python benchmarks/ablation.py [--scenes 4] [--first 0] [--all] [RULE...]

Each is tried on the families that it is meant for, or with --all on every one.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from typing import Any
from unittest.mock import patch

import numpy as np
from accuracy import generator, row, tally
from accuracy_scenes import FAMILIES, Case, exposed, sheet
from accuracy_sparse import SPARSE
from accuracy_specimens import SPECIMENS
from numpy.random import Generator
from scipy import ndimage

from lisa_stages import simulate

POINTS = np.arange(384) + 1j * np.arange(384)[:, None]


def _wave(vector: complex) -> np.ndarray:
    return np.cos(2 * np.pi * (POINTS * np.conj(vector)).real)


def _blank(rng: Generator, image: np.ndarray, noise: float) -> Case:
    return Case(replace(simulate.render([], 384), image=image + rng.normal(0, noise, image.shape)))


def quasicrystal(rng: Generator) -> Case:
    waves = np.exp(2j * np.pi * (np.arange(5) / 5 + rng.random())) / rng.uniform(7, 14)
    return _blank(rng, np.exp(sum(map(_wave, waves)) / 2), 0.3)


def detector(rng: Generator) -> Case:
    return _blank(rng, _wave(1 / rng.uniform(4, 9)) + _wave(1j / rng.uniform(4, 9)), 1)


def tones(rng: Generator) -> Case:
    """Two to six tones of the electronics, whose phases wander from line to line."""
    image = np.zeros(POINTS.shape)
    for _ in range(rng.integers(2, 7)):
        steps = rng.normal(rng.uniform(0, 2 * np.pi), 10 ** rng.uniform(-1.2, 0), (len(image), 1))
        phase = 2 * np.pi * rng.uniform(0.03, 0.3) * POINTS.real + np.cumsum(steps, axis=0)
        image += 10 ** rng.uniform(-0.5, 0.5) * np.cos(phase)
    return _blank(rng, image, 1)


def modulated(rng: Generator) -> Case:
    """One crystal, whose contrast swings by 50 to 90% with a period of 6 to 14 cells."""
    spacing = rng.uniform(9, 14)
    scene = exposed(rng, sheet(rng, spacing, "hexagonal"), 384, 0.2 * spacing, 200)
    wave = _wave(np.exp(2j * np.pi * rng.random()) / spacing / rng.uniform(6, 14))
    image = (scene.image - scene.image.mean()) * (1 + rng.uniform(0.5, 0.9) * wave)
    return Case(replace(scene, image=image))


def humming(rng: Generator) -> Case:
    """One crystal, whose scan lines swing sideways by 7 to 12% of a cell."""
    spacing = rng.uniform(10, 20)
    scene = exposed(rng, sheet(rng, spacing), 384, 0.17 * spacing, 100)
    swing = spacing * rng.uniform(0.07, 0.12) * _wave(1j * rng.uniform(0.02, 0.3))
    places = [POINTS.imag, POINTS.real + swing]
    return Case(replace(scene, image=ndimage.map_coordinates(scene.image, places, mode="nearest")))


def saturating(rng: Generator) -> Case:
    """Two unlike lattices, on a detector that is far from linear."""
    layers = [sheet(rng, rng.uniform(10, 13)), sheet(rng, rng.uniform(14, 18))]
    scene = simulate.render(layers, 384, sigma=2.4)
    image = scene.image ** rng.uniform(1.6, 2.4) + rng.normal(0, 0.05, scene.image.shape)
    return Case(replace(scene, image=image))


def _gives(value: Any) -> Callable[..., Any]:
    return lambda *_, **__: value


def _claims_nothing(subject: Any, *_: Any) -> np.ndarray:
    return np.zeros(len(subject.orders if hasattr(subject, "orders") else subject.vector), bool)


NO_MOVE = _gives(())
# What is replaced within lisa_stages.stages, by what, and the families that it is meant for.
RULES: dict[str, tuple[str, Any, str]] = {
    "side_bands": ("account.sources._side_bands", _claims_nothing, "modulated slipped_lines"),
    "satellites": ("account.sources._satellites", _claims_nothing, "bright_moire density_wave"),
    "beats": ("account.sources.beats", _claims_nothing, "saturating bright_moire"),
    "hum": ("account.sources.hum", _claims_nothing, "humming"),
    "pixel_grid": ("account.mimics.pixel_grid", _claims_nothing, "detector"),
    "two_tones": ("account.mimics.two_tones", _claims_nothing, "tones"),
    "five_fold": ("account.mimics.five_fold", _claims_nothing, "quasicrystal"),
    "slipped_lines": (
        "account.mimics.slipped_lines",
        _claims_nothing,
        "slipped_lines motif_domains",
    ),
    "modulation": ("account.mimics.modulation", _claims_nothing, "humming commensurate_wave"),
    "motif_change": ("account.mimics.motif_change", _claims_nothing, "motif_domains"),
    "strays": ("search.credit.strays", _claims_nothing, "humming density_wave"),
    "empty_sites": ("search.credit._is_mostly_empty", _gives(False), "adatoms"),
    "shape": ("search.credit.shape_veto", _gives(None), "adatoms tones"),
    "windows": ("candidates.lit_windows", NO_MOVE, "lone_particle"),
    "spots": ("correction.read_spots", _gives(None), "twisted_diffraction"),
    "long_particles": (
        "fit.sites.whole_particles",
        lambda sites, *_, **__: sites,
        "long_molecules",
    ),
    "bends": ("fit.growth.bent_if_better", lambda *fits: fits[-1], "drift drifting_twist"),
    "refit": ("search.schedule.refit", NO_MOVE, "noisy_stack commensurate_wave"),
    "join": ("search.schedule.join", NO_MOVE, "dislocation creep"),
    "order": ("search.schedule.order", NO_MOVE, "superlattice planar_fault"),
    "enlarge": ("search.schedule.enlarge", NO_MOVE, "superlattice long_cell"),
    "modulate": ("search.schedule.modulate", NO_MOVE, "commensurate_wave"),
    "reduce": ("search.schedule.reduce", NO_MOVE, "density_wave small_frame"),
    "overlap": ("search.schedule.overlap", NO_MOVE, "twist"),
}
OWN = (quasicrystal, detector, tones, modulated, humming, saturating)
SCENES = {each.__name__: each for each in (*FAMILIES, *SPECIMENS, *SPARSE, *OWN)}


def solves(family: str, seed: int) -> bool:
    return not any(tally(SCENES[family](generator(family, seed))))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("rules", nargs="*", help=", ".join(RULES))
    parser.add_argument("--scenes", type=int, default=4, help="scenes a family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--all", action="store_true", help="try every family")
    arguments = parser.parse_args()
    seeds, as_it_is = range(arguments.first, arguments.first + arguments.scenes), cache(solves)
    row("Rule", "Scenes", "Solved with it", "Without")
    row(*["---"] * 4)
    for name in arguments.rules or RULES:
        target, replacement, families = RULES[name]
        scenes = [
            (e, seed) for e in (SCENES if arguments.all else families.split()) for seed in seeds
        ]
        before = sum(as_it_is(*each) for each in scenes)
        with patch(f"lisa_stages.stages.{target}", replacement):
            after = sum(solves(*each) for each in scenes)
        row(name, *map(str, (len(scenes), before, after)))


if __name__ == "__main__":
    main()
