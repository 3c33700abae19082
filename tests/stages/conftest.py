import numpy as np
import pytest

from lisa_stages.cleaning import as_image
from lisa_stages.common import crystal
from lisa_stages.loop import run_rounds
from lisa_stages.settings import Settings


def _matches(lattice, origin, true, tolerance, pixels):
    targets = np.array([true.lattice.b1, true.lattice.b2, true.origin - origin])
    k1, k2 = np.rint(lattice.indices(targets))
    miss = abs(targets - k1 * lattice.b1 - k2 * lattice.b2)
    primitive = abs(k1[0] * k2[1] - k1[1] * k2[0]) == 1
    return primitive and (miss[:2] <= tolerance * abs(targets[:2])).all() and miss[2] <= pixels


@pytest.fixture(scope="session")
def solve():
    """The crystals in an image, and the reason why the search ended."""

    def run(image, **settings):
        _, final = run_rounds(as_image(image), Settings(**settings))
        return crystal.from_dataset(final), final.attrs["reason"]

    return run


@pytest.fixture(scope="session")
def recovers(solve):
    """Assert that every layer of a scene is found, basis and position, and no other."""

    def check(scene, image=None, tolerance=0.003, pixels=0.5, **settings):
        crystals, _ = solve(scene.image if image is None else image, **settings)
        found = [(each.lattice, layer.origin) for each in crystals for layer in each.layers]
        assert len(found) == len(scene.layers), found
        for true in scene.layers:
            hits = [each for each in found if _matches(*each, true, tolerance, pixels)]
            assert len(hits) == 1, (true.lattice, true.origin, found)
        return crystals

    return check
