"""Families of what real specimens show, and a plain reading takes for a stack of crystals."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from accuracy_scenes import Case, bilayer, exposed, sheet
from numpy.random import Generator
from scipy import ndimage

from lisa_stages import Lattice, simulate
from lisa_stages.simulate import Crystal

POISSON_RATIO = 0.3
HEXAGONAL = np.exp(1j * np.pi / 3)


def _blocks(rng: Generator, spacing: float) -> Crystal:
    """Two to five perovskite blocks a cell, each with columns of its own brightness and height."""
    count = int(rng.integers(2, 6))
    corners = rng.permutation(np.linspace(0.55, 1, count))
    sites = [(0, (n + rng.uniform(-0.06, 0.06)) / count, corners[n]) for n in range(count)]
    sites += [(0.5, (n + 0.5) / count, rng.uniform(0.35, 0.5)) for n in range(count)]
    crystal = sheet(rng, spacing, "square", sites=sites)
    return crystal.but(b2=crystal.b2 * count)


def _halves(rng: Generator, first: Crystal, second: Crystal, towards: float) -> list[Crystal]:
    through = complex(*rng.uniform(215, 297, 2))
    sides = zip((first, second), (0, 180), strict=True)
    return [each.but(region=simulate.half_plane(through, towards + side)) for each, side in sides]


def long_cell(rng: Generator) -> Case:
    spacing = rng.uniform(11, 18)
    return Case(exposed(rng, _blocks(rng, spacing), 512, 0.13 * spacing))


def planar_fault(rng: Generator) -> Case:
    """A long cell that slips by half its width along one plane."""
    spacing = rng.uniform(11, 14)
    crystal = _blocks(rng, spacing)
    slipped = crystal.but(shift=crystal.shift + crystal.b1 / 2)
    halves = _halves(rng, crystal, slipped, np.angle(crystal.b2, deg=True))
    return Case(exposed(rng, halves, 512, 0.13 * spacing), 0.01, 0.1)


def motif_domains(rng: Generator) -> Case:
    """One lattice, with two equal sites on one side and three unequal ones on the other."""
    spacing = rng.uniform(16, 26)
    even = sheet(rng, spacing, "graphene")
    dim = [(n / 3, n / 3, rng.uniform(0.35, 0.6)) for n in (1, 2)]
    halves = _halves(rng, even, even.but(sites=[(0, 0, 1.4), *dim]), rng.uniform(0, 360))
    return Case(exposed(rng, halves, 512, 0.11 * spacing))


def dim_sheet(rng: Generator) -> Case:
    """A closely matched second sheet, at a quarter to a half of the first's brightness."""
    spacing, share = rng.uniform(12, 17), rng.uniform(0.25, 0.5)
    lower = sheet(rng, spacing, "dichalcogenide")
    _, upper = bilayer(rng, lower, rng.uniform(0, 4), rng.uniform(1.035, 1.07))
    upper = upper.but(sites=[(u, v, share * height) for u, v, height in upper.sites])
    return Case(exposed(rng, [lower, upper], 512, 0.12 * spacing, 60))


def density_wave(rng: Generator) -> Case:
    """Atoms under an incommensurate wave that is as high as they are, or up to thrice as high."""
    spacing, ratio = rng.uniform(7, 11), rng.uniform(3.2, 4.4)
    atoms = sheet(rng, spacing, "hexagonal")
    wave = atoms.turned(rng.uniform(5, 25), ratio)
    fine, coarse = (
        simulate.render(each, 384, sigma=0.24 * abs(each.b1)).image for each in (atoms, wave)
    )
    image = fine + rng.uniform(1, 3) * coarse + rng.normal(0, 0.1, fine.shape)
    return Case(replace(simulate.render([atoms, wave], 384), image=image.astype(np.float32)))


def shaped_particles(rng: Generator) -> Case:
    """Discs that all but touch, rings, or outlined triangles."""
    spacing, kind = rng.uniform(22, 44), rng.integers(3)
    scene = simulate.render(sheet(rng, spacing, "hexagonal"), 448)
    y, x = np.mgrid[-30:31, -30:31] / spacing
    radius, turn = np.hypot(x, y), np.arctan2(y, x) + rng.uniform(0, 2 * np.pi)
    triangle = radius * np.cos(turn % (2 * np.pi / 3) - np.pi / 3)
    shape = [
        radius < rng.uniform(0.4, 0.48),
        abs(radius - rng.uniform(0.15, 0.25)) < 0.07,
        1.0 * (triangle < 0.17) - 0.3 * (triangle < 0.1),
    ][kind]
    image = ndimage.convolve(scene.image, shape / shape.sum())
    image = image / image.max() + rng.normal(0, 0.05, image.shape)
    return Case(replace(scene, image=image.astype(np.float32)))


def commensurate_wave(rng: Generator) -> Case:
    """Atoms under a wave of 7 to 16 of their cells, from 0.7 to 4 times as high as they are."""
    spacing = rng.uniform(8, 12)
    multiple = rng.choice([2 + HEXAGONAL, 3, 3 + HEXAGONAL, 4])
    atoms = sheet(rng, spacing, "hexagonal")
    wave = atoms.turned(np.angle(multiple, deg=True), abs(multiple))
    fine, coarse = (
        simulate.render(each, 384, sigma=0.25 * abs(each.b1)).image for each in (atoms, wave)
    )
    image = fine + rng.uniform(0.7, 4) * coarse + rng.normal(0, 0.05, fine.shape)
    count = round(abs(multiple) ** 2)
    places = (np.arange(count)[:, None] + np.arange(count) * HEXAGONAL).ravel() / multiple
    steps = np.rint(np.multiply(Lattice(1, HEXAGONAL).indices(places), count)).T % count
    sites = [(*each / count, 1) for each in np.unique(steps, axis=0)]
    truth = simulate.render(wave.but(sites=sites), 384)
    return Case(replace(truth, image=image.astype(np.float32)))


def oval_atoms(rng: Generator) -> Case:
    """Astigmatism smears a bright site, beside one of 20 to 30% of its height."""
    spacing = rng.uniform(16, 24)
    sites = [(0, 0, 1), (rng.uniform(0.46, 0.54), 0.5, rng.uniform(0.2, 0.3))]
    scene = simulate.render(sheet(rng, spacing, "square", sites=sites), 256, sigma=0.14 * spacing)
    image = ndimage.gaussian_filter1d(scene.image, spacing * rng.uniform(0.08, 0.14))
    return Case(replace(scene, image=image + rng.normal(0, 0.03, image.shape)))


def edge_dislocation(core: complex, burgers: complex) -> Callable:
    """The displacement in an isotropic solid. Its cut runs along b, so no site is left over."""

    def displacement(points: np.ndarray) -> np.ndarray:
        z = (points - core) / burgers
        squares, stiff = abs(z) ** 2 + 0.25, 4 * (1 - POISSON_RATIO)
        along = np.angle(z) + 2 * z.real * z.imag / (stiff * squares)
        across = (1 - 2 * POISSON_RATIO) * np.log(squares / 100) + (z**2).real / squares
        return burgers / (2 * np.pi) * (along - 1j * across / stiff)

    return displacement


def dislocation(rng: Generator) -> Case:
    """One, in a frame of 12 to 40 cells. It bends the mean lattice of a small frame."""
    width = int(rng.uniform(256, 560))
    crystal = sheet(rng, rng.uniform(14, 21), rng.choice(["square", "graphene", "perovskite"]))
    field = edge_dislocation(width * complex(*rng.uniform(0.3, 0.7, 2)), crystal.b1)
    return Case(exposed(rng, crystal.but(displacement=field), width, 1.9), 0.08, np.inf)


def creep(rng: Generator) -> Case:
    """The scan starts up to 45 px off, and settles within its first 50 to 120 lines."""
    start, lines = rng.uniform(10, 45) * np.exp(2j * np.pi * rng.random()), rng.uniform(50, 120)
    crystal = sheet(rng, rng.uniform(11, 18))
    bent = crystal.but(displacement=lambda at: start * np.exp(-np.maximum(at.imag, -30) / lines))
    return Case(exposed(rng, bent, 400, 2), 0.15, np.inf)


def slipped_lines(rng: Generator) -> Case:
    """Bands of scan lines slip sideways, by 1 to 3 px rms."""
    scene = exposed(rng, sheet(rng, rng.uniform(11, 18)), 400, 2)
    slip = ndimage.gaussian_filter1d(rng.normal(size=(400, 1)), rng.uniform(1, 12), axis=0)
    y, x = np.indices(scene.image.shape)
    places = [y, x + slip * rng.uniform(1, 3) / slip.std()]
    image = ndimage.map_coordinates(scene.image, places, order=1, mode="reflect")
    return Case(replace(scene, image=image), 0.02, np.inf)


def terraces(rng: Generator) -> Case:
    """Two winding steps, each 3 to 10 times as high as the atoms."""
    scene = simulate.render(sheet(rng, rng.uniform(11, 16), "hexagonal"), 400, sigma=2.6, noise=0.1)
    y, x = np.mgrid[-200:200, -200:200]
    across = ((x + 1j * y) * np.exp(2j * np.pi * rng.random())).real + 15 * np.sin(x / 40 + y / 55)
    height = ndimage.gaussian_filter(rng.uniform(3, 10) * np.digitize(across, [-70, 60]), 1)
    return Case(replace(scene, image=scene.image + height))


SPECIMENS: list[Callable[[Generator], Case]] = [
    *(long_cell, planar_fault, motif_domains, dim_sheet, density_wave, commensurate_wave),
    *(shaped_particles, oval_atoms, dislocation, creep, slipped_lines, terraces),
]
