"""Results built from a simulation's truth, so that the analysis is tested apart from any method."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

from lisa_stages import simulate
from lisa_stages.common.calibration import calibration_text
from lisa_stages.common.crystal import Crystal, Fields, Layer, as_pairs, to_dataset
from lisa_stages.result import Result


def true_fields(specimen, shape, step):
    x, y = (np.linspace(0, size - 1, round(size / step)) for size in shape[::-1])
    nodes = x + 1j * y[:, None]
    region = specimen.region(nodes) if specimen.region else np.ones(nodes.shape, bool)
    displacement = np.zeros_like(nodes)
    for _ in range(30 if specimen.displacement else 0):
        displacement = specimen.displacement(nodes - displacement)
    return Fields(x, y, region, ndimage.gaussian_filter(region.astype(float), 0.7), displacement)


def plant(
    specimens,
    shape=256,
    calibration=None,
    covariance=np.nan,
    spoil=np.asarray,
    every=(1, 1),
    **imaging,
):
    """A simulated scene, and the result of a method that found its crystals exactly.

    The method works on `every` so many rows and columns of the image, after `spoil`. Its
    lattices are measured afresh if it gives a `covariance`, and else taken as they are.
    """
    specimens = specimens if isinstance(specimens, list) else [specimens]
    scene = simulate.render(specimens, shape, **imaging)
    step = min(abs(lattice.b1) for lattice in scene.lattices)
    recorded = spoil(scene.image).astype(np.float32)
    unlevelled = recorded / imaging.get("counts", 1)
    image = unlevelled - ndimage.gaussian_filter(unlevelled, step)
    crystals = [
        Crystal(
            specimen.lattice,
            tuple(
                Layer(layer.origin, layer.brightness, scene.sigma, 100.0, 0.5)
                for layer in scene.layers
                if layer.crystal == number
            ),
            true_fields(specimen, image.shape, step),
            np.eye(4) * covariance,
        )
        for number, specimen in enumerate(specimens)
    ]
    detected = np.concatenate([scene.strays, *(layer.particles for layer in scene.layers)])
    rows, columns = image.shape
    preprocessed = xr.Dataset(
        {
            "image": (("y", "x"), image),
            "recorded": (("input_y", "input_x"), recorded),
            "pixel_use": (("input_y", "input_x"), np.zeros(image.shape, np.uint8)),
            "valid": (("y", "x"), np.ones(image.shape, np.uint8)),
            "particle_position": (("particle", "xy"), as_pairs(detected)),
            "particle_brightness": ("particle", np.ones(len(detected))),
        },
        coords={"x": np.arange(float(columns)), "y": np.arange(float(rows))},
        attrs={
            "input_height": rows,
            "input_width": columns,
            "calibration": calibration_text(calibration),
            "notes": "[]",
        },
    )
    final = to_dataset(crystals).assign(residual=(("y", "x"), np.zeros_like(image)))
    final.attrs = {"round": 1, "finished": 1, "capped": 0, "reason": "Nothing is left."}
    kept = {"y": slice(None, None, every[0]), "x": slice(None, None, every[1])}
    return scene, Result(preprocessed.isel(kept), final.isel(kept))


@pytest.fixture(name="plant", scope="session")
def plant_fixture():
    return plant
