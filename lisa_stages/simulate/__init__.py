"""Images with a known answer.

    from lisa_stages import simulate

    sheet = simulate.crystal(16, angle=10, motif="graphene", vacancies=0.02)
    scene = simulate.render([sheet, sheet.turned(5)], 512, counts=30, seed=1)
    scene.image, scene.layers

Points are complex numbers x + iy in pixels; angles are degrees from +x towards +y.
"""

from lisa_stages.simulate.examples import demo_scenes
from lisa_stages.simulate.flaws import with_flaws
from lisa_stages.simulate.imaging import render
from lisa_stages.simulate.regions import disc, grains, half_plane, wave
from lisa_stages.simulate.scene import Scene, TrueLayer
from lisa_stages.simulate.specimens import MOTIFS, Crystal, Glass, crystal

__all__ = [
    "MOTIFS",
    "Crystal",
    "Glass",
    "Scene",
    "TrueLayer",
    "crystal",
    "demo_scenes",
    "disc",
    "grains",
    "half_plane",
    "render",
    "wave",
    "with_flaws",
]
