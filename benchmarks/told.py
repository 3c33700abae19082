"""How often a told answer is right: `python benchmarks/told.py [KIND...] [--seeds N] [--first N]`.

Each scene is told its lattices with every vector 1.9% off in a direction of its own, and its number
of sites. It is right if each crystal is within the kind's tolerance and borne out, holds its share
of the frame, and is stacked only where it was planted so. Noise is right if it is not borne out.
"""

from __future__ import annotations

import argparse
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from lisa_stages import separate
from lisa_stages import simulate as sim

ERROR = 0.019
MOTIFS = ("square", "hexagonal", "graphene", "dichalcogenide", "perovskite")


@dataclass
class Case:
    image: np.ndarray
    crystals: list[sim.Crystal]
    stacked: bool = False
    tolerance: float = 0.004
    share: tuple[float, float] = (0.01, 1)  # that each crystal may cover
    present: bool = True


def _crystal(rng, spacing, motifs=MOTIFS):
    return sim.crystal(spacing, angle=rng.uniform(0, 180), motif=str(rng.choice(motifs)))


def _image(rng, specimens, size, spacing, **more):
    looks = {"sigma": max(spacing * rng.uniform(0.1, 0.16), 1), "counts": rng.uniform(8, 60)}
    seed = int(rng.integers(1 << 30))
    return sim.render(specimens, size, **looks | more, background=0.3, seed=seed).image


def few_cells(rng):
    size = int(rng.integers(96, 400))
    spacing = size / rng.uniform(2.7, 4.5)
    crystal = _crystal(rng, spacing).but(jitter=0.003 * spacing)
    image = _image(rng, crystal, size, spacing, shading=0.3)
    return Case(image, [crystal], tolerance=0.012, share=(0.7, 1))


def diffraction(rng):
    """Spots of very different heights round a beam, at times with a faint second lattice."""
    size, beam = 512, 256 + 256j + complex(*rng.normal(0, 25, 2))
    first = _crystal(rng, rng.uniform(55, 130), ("square", "hexagonal"))
    crystals = [first, first.turned(rng.uniform(8, 25))][: rng.integers(1, 3)]
    y, x = np.indices((size, size))
    pixels, radius = x + 1j * y, rng.uniform(2, 7)
    image = 3 / (1 + abs((pixels - beam) / 25) ** 2)
    orders = np.mgrid[-5:6, -5:6].reshape(2, -1).T
    for crystal, strength in zip(crystals, (1, rng.uniform(0.05, 0.5)), strict=False):
        for spot in orders @ [crystal.b1, crystal.b2]:
            if abs(spot) < 2.3 * abs(first.b1):
                height = strength * rng.lognormal(0, 0.8) * np.exp(-abs(spot / first.b1) / 2)
                image += height * np.exp(-(abs((pixels - beam - spot) / radius) ** 4))
    image[(abs(x - beam.real) < 14) & (y > beam.imag - 14)] *= rng.choice([0.02, 1])
    return Case(rng.poisson(1000 * image + 5), crystals, len(crystals) > 1, tolerance=0.01)


def particle(rng):
    size, spacing = int(rng.integers(400, 900)), rng.uniform(6, 12)
    radius = spacing * rng.uniform(3, 7)
    place = complex(*rng.uniform(radius, size - radius, 2))
    crystal = _crystal(rng, spacing, MOTIFS[:2]).but(region=sim.disc(place, radius))
    support = sim.Glass(0.8 * spacing, brightness=rng.uniform(0.1, 0.6))
    share = np.pi * (radius / size) ** 2
    image = _image(rng, [crystal, support], size, spacing)
    return Case(image, [crystal], tolerance=0.01, share=(share / 3, 4 * share))


def small_twist(rng):
    spacing = rng.uniform(10, 16)
    sheet = _crystal(rng, spacing, MOTIFS[1:4])
    sheets = [sheet, sheet.turned(rng.uniform(0.6, 3)).but(shift=complex(*rng.uniform(0, 9, 2)))]
    return Case(_image(rng, sheets, 384, spacing), sheets, True, tolerance=0.002, share=(0.8, 1))


def stack(rng):
    spacing = rng.uniform(11, 16)
    sheet = _crystal(rng, spacing, MOTIFS[:2])
    turns = np.cumsum(rng.uniform(3, 14, rng.integers(2, 5)))
    sheets = [sheet.turned(turn, scale=rng.uniform(0.95, 1.05)) for turn in turns]
    image = _image(rng, sheets, 320, spacing, combine=str(rng.choice(["sum", "max"])))
    return Case(image, sheets, True, share=(0.8, 1))


def _grains(rng, count, steps, size):
    spacing = rng.uniform(8, 13)
    angles = np.cumsum(rng.uniform(*steps, count))
    crystal = _crystal(rng, spacing, MOTIFS[:2]).but(jitter=0.03 * spacing)
    grains = sim.grains(
        crystal, angles=rng.permutation(angles), shape=size, seed=int(rng.integers(999))
    )
    return grains, _image(rng, grains, size, spacing)


def grains(rng):
    planted, image = _grains(rng, int(rng.integers(2, 6)), (2.5, 12), 384)
    return Case(image, planted, share=(0.3 / len(planted), 1.9 / len(planted)))


def some_grains(rng):
    """Three of a polycrystal's many."""
    planted, image = _grains(rng, 14, (3.5, 4.5), 512)
    return Case(image, planted[:3], tolerance=0.008, share=(0.02, 0.2))


def film(rng):
    """A film whose rows are farther apart than its substrate's, told as one crystal."""
    spacing, strain = rng.uniform(10, 18), rng.uniform(0.03, 0.09)
    mean = sim.crystal(spacing, angle=rng.uniform(-2, 2), motif="perovskite")
    bent = mean.but(displacement=lambda at: 0.5j * strain * abs(at.imag - 192))
    return Case(_image(rng, bent, 384, spacing), [mean], tolerance=0.015, share=(0.9, 1))


def domains(rng):
    """One lattice told twice, for two motifs that meet."""
    spacing = rng.uniform(12, 18)
    one = _crystal(rng, spacing, ["dichalcogenide"])
    middle, towards = complex(*rng.uniform(130, 190, 2)), rng.uniform(0, 360)
    halves = [
        one.but(region=sim.half_plane(middle, towards)),
        one.turned(180).but(region=sim.half_plane(middle, towards + 180)),
    ]
    return Case(_image(rng, halves, 320, spacing), halves, share=(0.25, 0.75))


def fine(rng):
    """Hundreds of faint and bent cells across, so that 2% is several peaks' widths."""
    spacing = rng.uniform(3.6, 6)
    bend = sim.wave(rng.uniform(0, 3), period=900, towards=rng.uniform(0, 180))
    crystal = _crystal(rng, spacing, MOTIFS[:2]).but(displacement=bend)
    image = _image(rng, crystal, 768, spacing, counts=rng.uniform(0.3, 3))
    return Case(image, [crystal], tolerance=0.008, share=(0.8, 1))


def noise(rng):
    size = int(rng.integers(96, 400))
    spacing = np.exp(rng.uniform(np.log(5), np.log(size / 3)))
    image = ndimage.gaussian_filter(rng.normal(size=(size, size)), rng.choice([0, spacing / 5]))
    if rng.random() < 1 / 3:
        image = _image(rng, sim.Glass(0.8 * spacing), size, spacing)
    return Case(image, [_crystal(rng, spacing)], present=False)


KINDS = {
    each.__name__: each
    for each in (
        *(few_cells, diffraction, particle, small_twist, stack, grains, some_grains),
        *(film, domains, fine, noise),
    )
}


def fault(kind: str, seed: int) -> str | None:
    rng = np.random.default_rng([seed, *kind.encode()])
    case = KINDS[kind](rng)
    true = np.array([[each.b1, each.b2] for each in case.crystals])
    told = true * (1 + ERROR * np.exp(2j * np.pi * rng.random(true.shape)))
    sites = [len(each.sites) for each in case.crystals]
    result = separate(case.image, lattices=told, sites=sites, polarity="bright")
    found = result.crystals
    if any(each.borne_out != case.present for each in found):
        return f"borne out: {[each.borne_out for each in found]}"
    if not case.present:
        return None
    errors = np.array([[_error(each, basis) for each in found] for basis in true])
    worst = max(errors.min(axis=0).max(), errors.min(axis=1).max())
    if worst > case.tolerance:
        return f"{worst:.2%} off"
    if not all(case.share[0] <= each.frame_share <= case.share[1] + 1e-6 for each in found):
        return f"shares {[round(each.frame_share, 3) for each in found]}"
    if any(each.arrangement == "stacked" for each in result.relations) != case.stacked:
        return "not stacked" if case.stacked else "stacked"
    return None


def _error(crystal, basis):
    nearest = np.rint(crystal.lattice.indices(basis)).T @ [crystal.b1, crystal.b2]
    return abs(nearest / basis - 1).max()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("kinds", nargs="*", metavar="KIND", help=", ".join(KINDS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first", type=int, default=0)
    given = parser.parse_args()
    for kind in given.kinds or KINDS:
        seeds = range(given.first, given.first + given.seeds)
        faults = {seed: text for seed in seeds if (text := fault(kind, seed))}
        print(f"{kind}: {given.seeds - len(faults)} of {given.seeds}", faults or "", flush=True)
