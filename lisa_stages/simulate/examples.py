"""The scenes of `lisa demo`."""

from __future__ import annotations

from functools import partial

from lisa_stages.simulate.imaging import render
from lisa_stages.simulate.regions import grains
from lisa_stages.simulate.scene import Scene
from lisa_stages.simulate.specimens import Glass, crystal

_WIDTH = 384


def demo_scenes(seed: int = 0) -> dict[str, Scene]:
    """A twisted bilayer, a polycrystal, a perovskite with vacancies, and a glass, by name."""
    expose = partial(render, shape=_WIDTH, background=0.3, shading=0.2, counts=40, seed=seed)
    sheet = crystal(16, 8, "graphene")
    metal = crystal(11, 5, "hexagonal", jitter=0.15)
    oxide = crystal(22, 12, "perovskite", vacancies=(0.03, 0), jitter=0.15)
    return {
        "twisted_bilayer": expose([sheet, sheet.turned(7)], sigma=2.2),
        "polycrystal": expose(grains(metal, (0, 19, 38), _WIDTH, seed=seed), sigma=1.8),
        "perovskite": expose(oxide, sigma=2.4),
        "glass": expose(Glass(8), sigma=1.8),
    }
