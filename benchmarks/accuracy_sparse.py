"""Families in which the lattice is few spots or a small part of the frame, or its sites are odd."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from accuracy_scenes import Case, bilayer, exposed, sheet
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import ndimage, special

from lisa_stages import simulate
from lisa_stages.common.dots import draw_dots
from lisa_stages.simulate import Crystal, Scene


def _log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _from_middle(size: int) -> NDArray:
    return np.arange(size) + 1j * np.arange(size)[:, None] - (size - 1) / 2 * (1 + 1j)


def _shown(scene: Scene, image: NDArray) -> Scene:
    return replace(scene, image=image.astype(np.float32))


def _spots(rng: Generator, scene: Scene, fade: float, bulge: float = 0) -> NDArray:
    """Unequal spots that fade outwards, on a screen that may be curved."""
    size = len(scene.image)
    middle = (size - 1) / 2 * (1 + 1j)
    arms = np.concatenate([each.particles for each in scene.layers]) - middle
    heights = np.exp(-abs(arms) / fade + rng.normal(0, 0.5, len(arms)))
    places = middle + arms * (1 + bulge * (abs(arms / size * 2) ** 2 - 0.4))
    return draw_dots(places, (size, size), scene.sigma, heights, np.add)


def leed(rng: Generator) -> Case:
    """Four to nine spots across a round, curved screen, with the gun's shadow and a bright rim."""
    size = int(rng.uniform(400, 900))
    crystal = sheet(rng, 0.8 * size / rng.uniform(4.5, 9)).but(shift=0)
    scene = simulate.render(crystal, size, sigma=size * rng.uniform(0.004, 0.012))
    at = _from_middle(size) / size * np.exp(2j * np.pi * rng.random())
    lit = (abs(at) < 0.42) & (abs(at) > 0.05) & ((abs(at.imag) > 0.02) | (at.real < 0))
    image = _spots(rng, scene, size, rng.uniform(-0.05, 0.05))
    image = (image + rng.uniform(0.1, 0.5) * np.exp(-8 * abs(at) ** 2)) * lit
    image += 0.15 * np.exp(-(((abs(at) - 0.45) / 0.006) ** 2))
    image = ndimage.gaussian_filter(image, 1) + rng.normal(0, 0.01, image.shape)
    return Case(_shown(scene, np.clip(image, 0, 0.8)), 0.03, 0.1)


def twisted_diffraction(rng: Generator) -> Case:
    """Two sheets' spots or discs, two to five orders of them, around a beam or its stop."""
    size = int(rng.uniform(200, 700))
    spacing, fade = size / rng.uniform(5, 11), rng.uniform(0.5, 1.5)
    lower = sheet(rng, spacing, "hexagonal").but(shift=0)
    degrees, width = rng.uniform(7, 30), max(spacing * rng.uniform(0.012, 0.025), 0.9)
    scene = simulate.render([lower, lower.turned(degrees)], size, sigma=width)
    at, image = _from_middle(size), _spots(rng, scene, fade * spacing)
    if rng.random() < 0.5:
        disc = abs(_from_middle(31)) < spacing * np.radians(degrees) * rng.uniform(0.2, 0.4)
        image = ndimage.convolve(image, disc / disc.sum())
    image = image / image.max() + 0.03 / (1 + abs(at) / spacing) ** 3
    image += 30 * np.exp(-(abs(at / width) ** 2) / 4)
    if rng.random() < 0.5:
        image *= (abs(at.imag) > 0.15 * spacing) | (at.real < -0.3 * spacing)
    return Case(_shown(scene, rng.poisson(_log_uniform(rng, 2e3, 1e5) * image + 3)), 0.01)


def adatoms(rng: Generator) -> Case:
    """No lattice: 10 to 48 atoms, bright or dark, in a ring or polygon with standing waves."""
    size, count = int(rng.uniform(200, 400)), int(_log_uniform(rng, 10, 48))
    radius, turn = size * rng.uniform(0.22, 0.4), (np.arange(count) + rng.random()) / count
    places = radius * np.exp(2j * np.pi * turn)
    if sides := rng.choice([0, 0, 3, 5]):
        places *= np.cos(np.pi / sides) / np.cos((turn * sides % 1 - 0.5) * 2 * np.pi / sides)
    gap = abs(np.diff(places)).min()
    places += size / 2 * (1 + 1j) + gap * 0.04 * (rng.normal(size=(count, 2)) @ [1, 1j])
    image = draw_dots(places, (size, size), min(gap * rng.uniform(0.15, 0.3), size / 30))
    image = image + rng.uniform(0, 0.4) * special.j0(abs(_from_middle(size)) * 8.65 / radius) ** 2
    image = rng.choice([-1, 1]) * image + rng.normal(0, 0.03, image.shape)
    return Case(_shown(simulate.render([], size), image))


def humming_adatoms(rng: Generator) -> Case:
    """No lattice: those atoms under one or two hums of the electronics, whose phases wander."""
    image = adatoms(rng).scene.image.astype(float)
    time = np.arange(image.size).reshape(image.shape)
    for _ in range(rng.integers(1, 3)):
        wander = np.cumsum(rng.normal(0, _log_uniform(rng, 0.003, 0.03), image.size))
        phase = 2 * np.pi * time / rng.uniform(4, 30) + wander.reshape(image.shape)
        image += rng.uniform(0.01, 0.06) * np.cos(phase)
    return Case(_shown(simulate.render([], len(image)), image))


def three_cells(rng: Generator) -> Case:
    spacing = rng.uniform(40, 90)
    crystal = sheet(rng, spacing, rng.choice(["square", "hexagonal"]))
    width = int(spacing * rng.uniform(2.7, 4))
    return Case(exposed(rng, crystal, width, rng.uniform(0.08, 0.2) * spacing), 0.03)


def _particle(rng: Generator, spacing: float, place: complex, motif: str) -> Crystal:
    return sheet(rng, spacing, motif, region=simulate.disc(place, spacing * rng.uniform(2.7, 6)))


def lone_particle(rng: Generator) -> Case:
    """Five to twelve cells across, anywhere in a wide field that is empty or glassy."""
    size, spacing = int(rng.uniform(400, 1200)), _log_uniform(rng, 5, 18)
    place = size * complex(*rng.uniform(0.15, 0.85, 2))
    support = [simulate.Glass(0.7 * spacing, brightness=0.25)] if rng.random() < 0.5 else []
    crystals = [_particle(rng, spacing, place, ""), *support]
    return Case(exposed(rng, crystals, size, 0.17 * spacing, 40), 0.02, 0.1)


def particle_array(rng: Generator) -> Case:
    """Four to sixteen particles of any orientation, in rows that are nearly regular themselves."""
    side, spacing = rng.integers(2, 5), rng.uniform(6, 11)
    pitch = spacing * rng.uniform(14, 18)
    places = (
        np.indices((side, side)).reshape(2, -1).T + rng.uniform(0.43, 0.57, (side**2, 2))
    ) * pitch
    particles = [_particle(rng, spacing, complex(*each), "hexagonal") for each in places]
    return Case(exposed(rng, particles, int(side * pitch), 0.2 * spacing, 40), 0.02, 0.1)


def precipitate(rng: Generator) -> Case:
    """A second phase, six to twelve cells across, in a hole of its host."""
    size, spacing = int(rng.uniform(400, 800)), rng.uniform(9, 14)
    guest = spacing * rng.choice([rng.uniform(0.7, 0.88), rng.uniform(1.15, 1.6)])
    inside = simulate.disc(size * complex(*rng.uniform(0.3, 0.7, 2)), guest * rng.uniform(3, 6))
    host = sheet(rng, spacing, "square", region=lambda points: ~inside(points))
    crystals = [host, sheet(rng, guest, region=inside)]
    return Case(exposed(rng, crystals, size, 0.15 * spacing, 40), 0.02, 0.1)


def disordered_pocket(rng: Generator) -> Case:
    """A crystal with a hole, 8 to 20 cells across, of glass or of a few cells with many sites."""
    size, spacing = int(rng.uniform(400, 700)), rng.uniform(9, 14)
    inside = simulate.disc(size * complex(*rng.uniform(0.3, 0.7, 2)), spacing * rng.uniform(4, 10))
    host = sheet(rng, spacing, "square", region=lambda points: ~inside(points))
    # As dense as the host, and as well ordered over short distances.
    guest = sheet(rng, spacing, "hexagonal", region=inside, jitter=rng.uniform(0.3, 0.5) * spacing)
    scene = exposed(rng, [host, guest], size, 0.2 * spacing, 100)
    return Case(replace(scene, layers=scene.layers[:1]), 0.02, 0.1)


def strip(rng: Generator) -> Case:
    """Five to eight cells across, and 10 to 100 times as long."""
    spacing = rng.uniform(7, 12)
    across = int(spacing * rng.uniform(5, 8))
    shape = rng.permutation([across, int(across * _log_uniform(rng, 10, 100))])
    return Case(exposed(rng, sheet(rng, spacing), tuple(shape), 0.16 * spacing))


def _shaped(rng: Generator, crystal: Crystal, shape: NDArray) -> Case:
    scene = simulate.render(crystal, 320, sigma=1)
    image = ndimage.convolve(scene.image, shape / shape.sum())
    image = image / image.max() + rng.normal(0, rng.uniform(0.03, 0.15), image.shape)
    return Case(_shown(scene, image), origin_tolerance=0.15)


def long_molecules(rng: Generator) -> Case:
    """Even rods, up to three times as long as wide."""
    spacing = rng.uniform(14, 26)
    crystal = sheet(rng, spacing, "oblique")
    at = _from_middle(41) / crystal.b2 * np.exp(1j * rng.uniform(-0.4, 0.4))
    beyond = np.maximum(abs(at.real) - rng.uniform(0.12, 0.27), 0) + 1j * at.imag
    return _shaped(rng, crystal, np.exp(-(abs(beyond / rng.uniform(0.1, 0.15)) ** 2) / 2))


def beads(rng: Generator) -> Case:
    """Spheres that touch, as a probe or a microscope shows them: domes, or discs with dark gaps."""
    spacing = rng.uniform(14, 36)
    radius = abs(_from_middle(41)) / (spacing * rng.uniform(0.47, 0.51))
    dome = np.maximum(1 - radius**2, 0) ** rng.uniform(0.1, 0.6)
    return _shaped(rng, sheet(rng, spacing, rng.choice(["hexagonal", "hexagonal", "square"])), dome)


def bright_moire(rng: Generator) -> Case:
    """Two sheets at 1.5° to 8°, whose sites are brighter where they meet, as in STM."""
    spacing = rng.uniform(6, 11)
    sheets = bilayer(rng, sheet(rng, spacing, "hexagonal"), _log_uniform(rng, 1.5, 8))
    lower, upper = (simulate.render(each, 512, sigma=0.22 * spacing).image for each in sheets)
    meeting = ndimage.gaussian_filter(lower * upper, spacing)
    meeting = (meeting - meeting.min()) / np.ptp(meeting)
    image = (lower + rng.uniform(0.4, 1) * upper) * (1 + rng.uniform(0, 0.5) * meeting)
    image += rng.uniform(0.5, 3) * meeting + rng.normal(0, 0.1, image.shape)
    return Case(_shown(simulate.render(sheets, 512), image), origin_tolerance=0.15)


SPARSE: list[Callable[[Generator], Case]] = [
    *(leed, twisted_diffraction, adatoms, three_cells, lone_particle, particle_array),
    *(disordered_pocket, humming_adatoms),
    *(precipitate, strip, long_molecules, beads, bright_moire),
]
