"""Families of random scenes with a known answer. Each function draws one scene."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from lisa_stages import simulate
from lisa_stages.simulate import Crystal, Scene


@dataclass(frozen=True)
class Case:
    scene: Scene
    basis_tolerance: float = 0.005  # as a share of a basis vector
    origin_tolerance: float = 0.07  # as a share of the cell's size


def sheet(rng: Generator, spacing: float, motif: str = "", **fields: Any) -> Crystal:
    """A crystal at any angle and shift; square, hexagonal or oblique unless a motif is named."""
    rho = None
    if not motif:
        motif = rng.choice(["square", "hexagonal", "oblique"])
    if motif == "oblique":
        motif, rho = "square", rng.uniform(1.05, 1.5) * np.exp(1j * rng.uniform(1.2, 1.9))
    shift = complex(*rng.uniform(-spacing, spacing, 2))
    return simulate.crystal(spacing, rng.uniform(0, 180), motif, rho=rho, shift=shift, **fields)


def exposed(rng: Generator, crystals: Any, shape: Any, sigma: float, counts: float = 25) -> Scene:
    """As a detector records it: summed, on an uneven background, with shot noise."""
    seed = int(rng.integers(1 << 30))
    return simulate.render(
        crystals, shape, sigma=sigma, background=0.4, shading=0.25, counts=counts, seed=seed
    )


def bilayer(rng: Generator, lower: Crystal, degrees: float, scale: float = 1) -> list[Crystal]:
    shift = complex(*rng.uniform(-1, 1, 2)) * abs(lower.b1)
    return [lower, lower.turned(degrees, scale).but(shift=shift)]


def stack(rng: Generator) -> Case:
    layers = [sheet(rng, rng.uniform(11, 22)) for _ in range(rng.integers(2, 13))]
    return Case(simulate.render(layers, 512, combine="max"))


def noisy_stack(rng: Generator) -> Case:
    layers = [sheet(rng, rng.uniform(10, 20)) for _ in range(rng.integers(2, 6))]
    return Case(exposed(rng, layers, (rng.integers(256, 513), 448), 1.6))


def small_frame(rng: Generator) -> Case:
    layers = [sheet(rng, rng.uniform(10, 15)) for _ in range(2)]
    return Case(exposed(rng, layers, tuple(rng.integers(140, 200, 2)), 1.6), 0.01)


def twist(rng: Generator) -> Case:
    degrees = np.exp(rng.uniform(np.log(0.3), np.log(30)))
    layers = bilayer(rng, sheet(rng, rng.uniform(11, 16), "hexagonal"), degrees)
    return Case(simulate.render(layers, 512, combine="max"), 0.001)


def overlapping_twist(rng: Generator) -> Case:
    spacing, degrees = rng.uniform(13, 20), np.exp(rng.uniform(np.log(0.8), np.log(30)))
    lower = sheet(rng, spacing, rng.choice(["graphene", "dichalcogenide", "perovskite"]))
    return Case(exposed(rng, bilayer(rng, lower, degrees), 640, 0.14 * spacing), 0.002)


def mismatch(rng: Generator) -> Case:
    spacing = rng.uniform(13, 20)
    lower = sheet(rng, spacing, rng.choice(["graphene", "dichalcogenide", "hexagonal"]))
    layers = bilayer(rng, lower, rng.uniform(0, 2), rng.uniform(1.018, 1.3))
    return Case(exposed(rng, layers, 640, 0.14 * spacing), 0.002)


def dim_layer(rng: Generator) -> Case:
    bright, dim = (sheet(rng, rng.uniform(12, 18)) for _ in range(2))
    dim = dim.but(sites=[(0, 0, rng.uniform(0.15, 0.5))])
    return Case(exposed(rng, [bright, dim], 512, 1.8))


def motif(rng: Generator) -> Case:
    spacing = rng.uniform(16, 45)
    crystal = sheet(rng, spacing, rng.choice(list(simulate.MOTIFS)))
    return Case(exposed(rng, crystal, 448, rng.uniform(0.08, 0.115) * spacing))


def superlattice(rng: Generator) -> Case:
    """A square net in which every second, third or fourth site is dimmer."""
    across, down = [(2, 1), (3, 1), (2, 2)][rng.integers(3)]
    sites = [(i / across, j / down, 1.0) for i in range(across) for j in range(down)]
    sites[-1] = (*sites[-1][:2], rng.uniform(0.4, 0.8))
    spacing = rng.uniform(10, 14)
    crystal = sheet(rng, spacing * across, "square", sites=sites)
    return Case(exposed(rng, crystal.but(b2=crystal.b2 * down / across), 448, 0.15 * spacing))


def damage(rng: Generator) -> Case:
    faults = {"vacancies": rng.uniform(0, 0.7), "jitter": rng.uniform(0.1, 0.6)}
    layers = [sheet(rng, rng.uniform(12, 18), **faults) for _ in range(2)]
    strays, seed = int(rng.uniform(0, 1500) * (1 - faults["vacancies"])), int(rng.integers(1 << 30))
    return Case(simulate.render(layers, 416, combine="max", strays=strays, seed=seed))


def low_dose(rng: Generator) -> Case:
    spacing = rng.uniform(10, 30)
    layers = [sheet(rng, spacing * rng.uniform(1, 1.3)) for _ in range(rng.integers(1, 3))]
    return Case(exposed(rng, layers, 512, 0.14 * spacing, rng.uniform(0.7, 2)))


def small_cell(rng: Generator) -> Case:
    spacing = rng.uniform(4, 7)
    return Case(exposed(rng, sheet(rng, spacing), 256, 0.2 * spacing))


def few_cells(rng: Generator) -> Case:
    spacing = rng.uniform(40, 150)
    crystal = sheet(rng, spacing, rng.choice(["square", "hexagonal", "dichalcogenide"]))
    width = int(spacing * rng.uniform(4, 6))
    return Case(exposed(rng, crystal, width, rng.uniform(0.08, 0.16) * spacing), 0.01)


def grains(rng: Generator) -> Case:
    count, spacing = rng.integers(2, 13), rng.uniform(10, 13)
    name, span = [("hexagonal", 60), ("square", 90), ("graphene", 60)][rng.integers(3)]
    angles = rng.permutation(count) * span / count + rng.uniform(-0.5, 0.5, count)
    crystals = simulate.grains(sheet(rng, spacing, name, jitter=0.2), angles, 640)
    return Case(exposed(rng, crystals, 640, 0.14 * spacing))


def nanoparticles(rng: Generator) -> Case:
    """One to three, of any orientation, on a glassy support."""
    spacing = rng.uniform(9, 13)
    places = rng.permutation([128 + 128j, 384 + 128j, 128 + 384j, 384 + 384j])[: rng.integers(1, 4)]
    particles = [
        sheet(rng, spacing, "hexagonal", region=simulate.disc(place, spacing * rng.uniform(4, 9)))
        for place in places
    ]
    support = simulate.Glass(0.7 * spacing, brightness=0.3)
    return Case(exposed(rng, [*particles, support], 512, 0.17 * spacing), 0.01)


def twin(rng: Generator) -> Case:
    """Mirror images about a shared row of atoms, so that they share reflections too."""
    spacing, along = rng.uniform(11, 18), np.exp(1j * rng.uniform(0, np.pi))
    rho = np.exp(1j * np.arccos(1 / 3))
    halves = [
        Crystal(
            spacing * along,
            spacing * along * shape,
            region=simulate.half_plane(223.5 + 223.5j, np.degrees(np.angle(along)) + side),
        )
        for shape, side in [(rho, 90), (-rho.conjugate(), -90)]
    ]
    return Case(exposed(rng, halves, 448, 0.16 * spacing))


def _drift(rng: Generator, spacing: float, size: int) -> Callable:
    """Up to a cell, and even about the middle, so that the mean lattice stays the planted one."""
    shifts = spacing * rng.uniform(0.1, 0.5) * np.exp(2j * np.pi * rng.random(2))

    def displacement(points: np.ndarray) -> np.ndarray:
        phase = 2 * np.pi * (points - (size - 1) / 2 * (1 + 1j)) / size
        return shifts[0] * np.cos(phase.imag) + shifts[1] * np.cos(phase.real)

    return displacement


def drift(rng: Generator) -> Case:
    spacing = rng.uniform(12, 17)
    bend = _drift(rng, spacing, 640)
    layers = [
        sheet(rng, spacing * (1 + 0.2 * n), displacement=bend) for n in range(rng.integers(1, 3))
    ]
    return Case(exposed(rng, layers, 640, 0.13 * spacing), 0.01, np.inf)


def drifting_twist(rng: Generator) -> Case:
    spacing = rng.uniform(14, 20)
    lower = sheet(rng, spacing, "dichalcogenide", displacement=_drift(rng, spacing / 2, 640))
    return Case(
        exposed(rng, bilayer(rng, lower, rng.uniform(4, 30)), 640, 0.14 * spacing), 0.01, np.inf
    )


def artefacts(rng: Generator) -> Case:
    """One crystal under a slope and line offsets, scan-noise ghosts, or saturated dirt."""
    spacing = rng.uniform(8, 24)
    scene = exposed(rng, sheet(rng, spacing), 384, 0.17 * spacing)
    image, (rows, columns) = scene.image / scene.image.std(), np.indices(scene.image.shape)
    kind = rng.integers(3)
    if kind == 0:
        image = image + 0.2 * columns - 0.1 * rows + 3 * rng.normal(size=(len(image), 1))
    elif kind == 1:
        wobble = 0.07 * spacing * np.sin(2 * np.pi * rng.uniform(0.1, 0.3) * rows)
        image = ndimage.map_coordinates(image, [rows, columns + wobble], order=3, mode="nearest")
    else:
        dirt = ndimage.gaussian_filter(rng.normal(size=image.shape), 25)
        image = np.minimum(image + 40 * np.maximum(dirt / dirt.std() - 0.9, 0), 15)
    return Case(replace(scene, image=image.astype(np.float32)))


def diffraction(rng: Generator) -> Case:
    """Spots that fade outwards, around a central beam a thousand times as bright."""
    scene = simulate.render(sheet(rng, rng.uniform(22, 36)).but(shift=0), 320, sigma=1.8)
    radius = np.hypot(*(np.indices(scene.image.shape) - 159.5))
    pattern = scene.image * np.exp(-radius / rng.uniform(35, 70))
    pattern += 300 * np.exp(-(radius**2) / 18) + 3 / (1 + radius / 6) ** 2
    return Case(replace(scene, image=rng.poisson(2000 * pattern + 5).astype(np.float32)), 0.01)


FAMILIES: list[Callable[[Generator], Case]] = [
    *(stack, noisy_stack, small_frame, twist, overlapping_twist, mismatch, dim_layer, motif),
    *(superlattice, damage, low_dose, small_cell, few_cells, grains, nanoparticles, twin),
    *(drift, drifting_twist, artefacts, diffraction),
]


def lattice_free(rng: Generator, kind: int) -> np.ndarray:
    """One of ten kinds of image that hold no lattice, at any size and scale."""
    shape = tuple(rng.integers(128, 513, 2))
    rows, columns = np.indices(shape)
    white, period = rng.normal(size=shape), rng.uniform(5, 30)
    across = ((columns + 1j * rows) * np.exp(1j * rng.uniform(0, np.pi))).real
    radius = np.hypot(rows - shape[0] / 2, (columns - shape[1] / 2) * rng.uniform(0.95, 1.05))
    frequency = np.hypot(np.fft.fftfreq(shape[0])[:, None], np.fft.fftfreq(shape[1])) + 1e-3
    gain = 1 + 8 * ndimage.gaussian_filter(rng.normal(size=shape), 20)
    seed, strays = int(rng.integers(1 << 30)), int(np.exp(rng.uniform(1, 8)))
    kinds = [
        lambda: white,
        lambda: ndimage.gaussian_filter(white, rng.uniform(1, 10, 2)),
        lambda: np.fft.ifft2(np.fft.fft2(white) / frequency ** rng.uniform(0.5, 2)).real,
        lambda: np.fft.ifft2(np.fft.fft2(white) * np.exp(-50 * (frequency * period - 1) ** 2)).real,
        lambda: simulate.render([], shape, sigma=period / 6, strays=strays, seed=seed).image,
        lambda: exposed(rng, simulate.Glass(period), shape, 0.2 * period).image,
        lambda: gain * np.cos(2 * np.pi * across / period) ** rng.choice([1, 4]) + 0.2 * white,
        lambda: (
            white + rng.uniform(1, 5) * rng.normal(size=(shape[0], 1)) + np.sin(rows * 2 / period)
        ),
        lambda: rng.poisson(500 * np.cos(np.pi * radius / period) ** 8 * np.exp(-radius / 60) + 2),
        lambda: white + 20 * (across > across.mean()) + 10 * (radius < 40),
    ]
    return kinds[kind % len(kinds)]()
