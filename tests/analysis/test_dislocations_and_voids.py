"""Dislocations, and the empty sites that are no vacancies."""

from dataclasses import replace

import numpy as np
import pytest

from lisa_stages import simulate
from lisa_stages.cleaning import as_image
from lisa_stages.common.calibration import Calibration
from lisa_stages.common.crystal import from_dataset, to_dataset
from lisa_stages.common.dots import draw_dots
from lisa_stages.loop import run_rounds
from lisa_stages.result import Result
from lisa_stages.settings import Settings

NOISY = {"counts": 30, "background": 0.4, "sigma": 1.8}
CORE = 150 + 170j


def dislocated(metal, burgers):
    """The cut runs along the Burgers vector and between two rows, so every row stays whole."""
    metal = metal.but(shift=CORE - (159.5 + 159.5j) + 0.25 * (metal.b1 + metal.b2))
    return metal.but(displacement=lambda r: burgers * np.angle((r - CORE) / burgers) / (2 * np.pi))


@pytest.mark.parametrize(
    ("motif", "spacing", "indices"),
    [("square", 12, (1, 0)), ("hexagonal", 12, (0, -1)), ("perovskite", 17, (-1, 0))],
)
def test_a_dislocation_is_found_and_leaves_no_seam(plant, motif, spacing, indices):
    metal = simulate.crystal(spacing, 20, motif)
    burgers = indices[0] * metal.b1 + indices[1] * metal.b2
    scale = Calibration(0.02, 0.02, "nm")
    scene, result = plant(dislocated(metal, burgers), 320, calibration=scale, **NOISY)
    record = result.to_dict()
    (found,) = record["dislocations"]
    assert abs(complex(*found["position"]) - CORE) < spacing
    assert complex(*found["burgers"]) == pytest.approx(burgers)
    assert complex(*found["burgers_nm"]) == pytest.approx(0.02 * burgers)
    assert found["burgers_indices"] == list(indices)
    assert record["summary"].endswith("; 1 dislocation.")
    assert not sum(layer.vacancies + layer.dim + layer.dopants for layer in result.layers)
    present = result.particles.query("status == 'present'")
    assert len(present) == pytest.approx(sum(len(each.particles) for each in scene.layers), abs=12)


def test_strain_is_right_on_both_sides_of_a_core_and_across_the_cut(plant):
    metal = simulate.crystal(12)
    _, result = plant(dislocated(metal, 12), 320, **NOISY)
    maps = result.strain().isel(crystal=0)
    seen = offsets = maps.node_x + 1j * maps.node_y - CORE
    for _ in range(5):
        offsets = seen - 12 * np.angle(offsets) / (2 * np.pi)
    slope = -12 * offsets.imag / (2 * np.pi * abs(offsets) ** 2)
    error = (maps.strain_xx - 100 * slope).where((abs(offsets) > 48) & (abs(offsets) < 130))
    assert np.sqrt((error**2).mean()) < 0.3
    assert abs(error).max() < 1


def test_a_vacancy_on_the_cut_is_still_found(plant):
    specimen = dislocated(simulate.crystal(12, 20), 12 * np.exp(1j * np.radians(20)))
    scene, result = plant(specimen.but(vacancies=0.05), 320, **NOISY)
    assert len(result.to_dict()["dislocations"]) == 1
    assert result.layers[0].vacancies == pytest.approx(len(scene.layers[0].vacancies), abs=2)


METAL = simulate.crystal(12, 20)


def test_a_core_is_found_once_though_its_seam_was_fitted_as_a_stacked_crystal():
    image = simulate.render(dislocated(METAL, METAL.b1), 320, **NOISY).image
    preprocessed, final = run_rounds(as_image(image), Settings())
    crystal = from_dataset(final)[0]
    fields = crystal.fields
    nodes = fields.x + 1j * fields.y[:, None]
    seam = (abs(nodes.imag - CORE.imag) < 50) & (nodes.real < CORE.real + 40)
    patch = replace(crystal, fields=replace(fields, region=seam, amplitude=1.0 * seam))
    stack = final.drop_dims(["crystal", "layer"]).merge(to_dataset([crystal, patch]))
    record = Result(preprocessed, stack).to_dict()
    assert record["relations"][0]["arrangement"] == "stacked"
    (found,) = record["dislocations"]
    assert abs(complex(*found["position"]) - CORE) < 12


def test_a_core_in_one_sheet_of_a_twisted_bilayer_is_that_sheets_alone(plant):
    _, result = plant([dislocated(METAL, METAL.b1), METAL.turned(9)], 320, **NOISY)
    (found,) = result.to_dict()["dislocations"]
    assert abs(complex(*found["position"]) - CORE) < 12
    assert complex(*found["burgers"]) == pytest.approx(METAL.b1, abs=0.5)


@pytest.mark.parametrize(
    ("specimens", "imaging"),
    [
        (METAL, {"counts": 0.5}),
        (METAL.but(vacancies=0.3, jitter=1), {}),
        (METAL.but(displacement=simulate.wave(8j, 300)), {}),
        (METAL.but(region=lambda r: abs(r - CORE) > 30), {}),
        ([METAL, METAL.turned(3)], {}),
        (simulate.grains(METAL, (0, 20, 45), 320), {}),
    ],
    ids=["noise", "damage", "bent", "hole", "moiré", "grains"],
)
def test_nothing_else_is_a_dislocation(plant, specimens, imaging):
    assert plant(specimens, 320, **NOISY | imaging)[1].to_dict()["dislocations"] == []


@pytest.mark.parametrize(
    "beyond",
    [
        lambda r: (abs(r.real - 160) > 90) | (abs(r.imag - 160) > 70),
        lambda r: r.imag < 12,
        lambda r: (r.real > 170) & (r.imag > 170),
    ],
    ids=["finite array", "one row short", "inner corner"],
)
def test_sites_outside_an_array_are_no_vacancies_though_its_region_holds_them(plant, beyond):
    array = simulate.crystal(16, 0, "perovskite", shift=4)
    sites = [each.particles for each in simulate.render(array, 320).layers]
    hole = 159.5 + 159.5j - 28 - 16j
    heights = [1.0, 0.5]

    def emptied(image):
        for points, height in zip(sites, heights, strict=True):
            gone = points[beyond(points) | (abs(points - hole) < 1)]
            image = image - draw_dots(gone, image.shape, 1.35, height)
        return image + np.random.default_rng(0).normal(0, 0.03, image.shape)

    _, result = plant(array, 320, spoil=emptied)
    vacant = result.particles.query("status == 'vacant'")
    assert (vacant.x_px + 1j * vacant.y_px).tolist() == [pytest.approx(hole)]
