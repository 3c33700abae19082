"""Errors and false calls of what is measured on a lattice, with and without the feature planted.

    python benchmarks/measures.py [--seeds N] [PART]...

Prints the figures of docs/measures-accuracy.md, and exits with 1 if a target is missed.
"""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator

import numpy as np
from accuracy_specimens import edge_dislocation
from answers import DETECTOR, SAME_PLACE, Row, main, near, placed, streams
from scipy import ndimage
from scipy.spatial import KDTree

from lisa_stages import separate, simulate
from lisa_stages.common.crystal import as_pairs
from lisa_stages.common.dots import draw_dots

SIDE, SIGMA = 384, 2.0
MIDDLE = (SIDE - 1) * (0.5 + 0.5j)
# False calls are rare, so scenes without the feature get so many times the seeds.
BLANKS_A_SEED = 5

HEXAGONAL = np.exp(1j * np.pi / 3)
# Each group's cell as b2 / b1, and its generators as functions of a place (u, v) in the cell.
HALF, THIRD, QUARTER = (lambda u, v: (-u, -v)), (lambda u, v: (-u - v, u)), (lambda u, v: (-v, u))
GROUPS: dict[str, tuple[complex, list[Callable]]] = {
    "p1": (0.3 + 1.2j, []),
    "p2": (0.3 + 1.2j, [HALF]),
    "pm": (1.3j, [lambda u, v: (-u, v)]),
    "pg": (1.3j, [lambda u, v: (-u, v + 0.5)]),
    "cm": (np.exp(1.3j), [lambda u, v: (v, u)]),
    "p2mm": (1.3j, [HALF, lambda u, v: (-u, v)]),
    "p2mg": (1.3j, [HALF, lambda u, v: (0.5 - u, v)]),
    "p2gg": (1.3j, [HALF, lambda u, v: (0.5 - u, 0.5 + v)]),
    "c2mm": (np.exp(1.3j), [HALF, lambda u, v: (v, u)]),
    "p4": (1j, [QUARTER]),
    "p4mm": (1j, [QUARTER, lambda u, v: (v, u)]),
    "p4gm": (1j, [QUARTER, lambda u, v: (0.5 - u, 0.5 + v)]),
    "p3": (HEXAGONAL, [THIRD]),
    "p3m1": (HEXAGONAL, [THIRD, lambda u, v: (v, u)]),
    "p31m": (HEXAGONAL, [THIRD, lambda u, v: (-v, -u)]),
    "p6": (HEXAGONAL, [THIRD, HALF]),
    "p6mm": (HEXAGONAL, [THIRD, HALF, lambda u, v: (v, u)]),
}


def exposed(clean: np.ndarray, rng: np.random.Generator, counts: float = 30) -> np.ndarray:
    return rng.poisson(counts * (clean.astype(float) + DETECTOR["background"]))


def drawn(points: np.ndarray, heights, sigma: float = SIGMA) -> np.ndarray:
    return draw_dots(points, (SIDE, SIDE), sigma, heights, np.add)


def inner(points: np.ndarray, margin: float = 8) -> np.ndarray:
    offsets = points - MIDDLE
    return np.maximum(abs(offsets.real), abs(offsets.imag)) < SIDE / 2 - margin


def rows_at(points: np.ndarray, table):
    """The nearest row of a particle table to each point, and whether it is at that point."""
    gaps, rows = KDTree(table[["x_px", "y_px"]]).query(as_pairs(points))
    return table.iloc[rows], gaps < SAME_PLACE


def rms(values) -> float:
    return float(np.sqrt(np.nanmean(np.abs(values) ** 2)))


def intensity(seeds: int) -> Iterator[Row]:
    """Bias (target 5%) and scatter of the intensity, error in width, and median ellipticity.

    Last, the share of the columns that are given a direction.
    """
    island = simulate.disc(MIDDLE, 130)
    scenes: dict[str, tuple[Callable, float, float]] = {
        "even columns": (lambda rng: placed(rng, 14, "square"), 0, 1),
        "heights of ±30%": (lambda rng: placed(rng, 14, "hexagonal"), 0.3, 1),
        "two sites a cell": (lambda rng: placed(rng, 20, "perovskite"), 0.2, 1),
        "nanoparticle": (lambda rng: placed(rng, 12, "hexagonal", region=island), 0.3, 1),
        "ellipticity of 1.3": (lambda rng: placed(rng, 16, "square"), 0, 1.3),
    }
    for name, (specimen, spread, ellipticity) in scenes.items():
        ratios, widths, shapes, directed = [], [], [], []
        for _, rng in streams(seeds):
            layers = simulate.render(specimen(rng), SIDE).layers
            points = np.concatenate([each.particles for each in layers])
            heights = np.concatenate([[each.brightness] * len(each.particles) for each in layers])
            heights = heights * rng.uniform(1 - spread, 1 + spread, len(points))
            blur = (0, SIGMA * np.sqrt(ellipticity**2 - 1))
            image = exposed(ndimage.gaussian_filter(drawn(points, heights), blur), rng)
            rows, found = rows_at(points, separate(image).particles)
            kept = found & inner(points)
            ratios.extend((rows.intensity / (30 * 2 * np.pi * SIGMA**2 * heights))[kept])
            widths.extend(rows.width_px[kept] / (SIGMA * np.sqrt(ellipticity)) - 1)
            shapes.extend(rows.ellipticity[kept])
            directed.extend(rows.ellipticity_direction_deg[kept].notna())
        bias = np.nanmean(ratios) - 1
        figures = (
            f"{bias:+.1%}, {np.nanstd(ratios):.1%}, {rms(widths):.1%}, "
            f"{np.nanmedian(shapes):.2f}, {np.mean(directed):.1%}"
        )
        yield Row(name, figures, abs(bias) <= 0.05)


def dopants(seeds: int) -> Iterator[Row]:
    """Dopants found (target 90%), and images with a false call (target 1 in 10)."""

    def sheet(rng) -> list[simulate.Crystal]:
        return [placed(rng, 18, "dichalcogenide", jitter=0.15)]

    def bilayer(rng) -> list[simulate.Crystal]:
        return [lower := sheet(rng)[0], lower.turned(rng.uniform(4, 25))]

    def brighter_disc(rng) -> list[simulate.Crystal]:
        (lower,) = sheet(rng)
        return [lower, lower.but(region=simulate.disc(MIDDLE, 90))]

    scenes: dict[str, tuple[Callable, float, float, float, bool]] = {
        "2% twice as bright": (sheet, 0.02, 2, 30, True),
        "8% twice as bright": (sheet, 0.08, 2, 30, True),
        "2% 1.5 times as bright": (sheet, 0.02, 1.5, 30, False),
        "2% three times as bright, 3 counts": (sheet, 0.02, 3, 3, False),
        "2% twice as bright, in a twisted bilayer": (bilayer, 0.02, 2, 30, False),
        "none": (sheet, 0, 1, 30, True),
        "none, 3 counts": (sheet, 0, 1, 3, True),
        "none, in a twisted bilayer": (bilayer, 0, 1, 30, True),
        "none, with a disc twice as bright": (brighter_disc, 0, 1, 30, True),
    }
    for name, (specimens, share, contrast, counts, has_target) in scenes.items():
        found, false = [], []
        for seed, rng in streams(seeds if share else seeds * BLANKS_A_SEED):
            scene = simulate.render(specimens(rng), SIDE, sigma=SIGMA, seed=seed)
            sites = scene.layers[0].particles
            planted = sites[(rng.random(len(sites)) < share) & inner(sites)]
            image = exposed(scene.image + drawn(planted, contrast - 1), rng, counts)
            called = separate(image).particles.query("bright")
            hits = near(planted, called)
            found.extend(hits)
            false.append(len(called) > hits.sum())
        recall = np.mean(found) if share else 1
        figures = f"{recall:.0%} of {len(found)}, " * bool(share) + f"{sum(false)} of {len(false)}"
        met = recall >= 0.9 and sum(false) <= np.ceil(len(false) / 10)
        yield Row(name, figures, met if has_target else None)


def offsets(seeds: int) -> Iterator[Row]:
    """Two domains in cells of 20 px: bias (target 5%), rms error in px, and sites called polar."""
    for shift, counts in ((1.5, 30), (0.6, 30), (1.5, 5), (0, 30), (0, 5)):
        errors, along, polar = [], [], []
        for seed, rng in streams(seeds if shift else seeds * BLANKS_A_SEED):
            cage = placed(rng, 20, "square", jitter=0.1)
            up = shift * cage.b1 / abs(cage.b1)

            def moved(points, up=up):
                return up * np.sign(points.real - MIDDLE.real)

            centred = cage.but(sites=[(0.5, 0.5, 0.5)], displacement=moved)
            scene = simulate.render([cage, centred], SIDE, sigma=SIGMA, seed=seed)
            table = separate(exposed(scene.image, rng, counts)).particles
            sites = scene.layers[1].sites
            sites = sites[inner(sites, 24) & (abs(sites.real - MIDDLE.real) > 30)]
            rows, _ = rows_at(sites + moved(sites), table)
            found = rows.offset_x_px.to_numpy() + 1j * rows.offset_y_px.to_numpy()
            errors.extend(found - moved(sites))
            along.extend((found / moved(sites)).real - 1 if shift else [0])
            polar.extend(rows.polar)
        bias, share = np.nanmean(along), np.mean(polar)
        figures = f"{bias:+.1%}, " * bool(shift) + f"{rms(errors):.2f}, {share:.1%}"
        met = abs(bias) <= 0.05 and (share >= 0.9 if shift else share == 0)
        yield Row(f"{shift or 'no'}{' px' if shift else ' shift'}, {counts} counts", figures, met)


def dislocations(seeds: int) -> Iterator[Row]:
    """Found with the right Burgers vector (target 90%), rms error in cells, and false calls.

    Last, the false vacancies, and the rms error of the strain along b, in percentage points,
    from four to eight cells off a lone core: its median and its worst, in the images that have one.
    """
    scenes: dict[str, tuple[str, float, int, dict, float]] = {
        "one, square": ("square", 13, 1, {}, 30),
        "one, graphene": ("graphene", 17, 1, {}, 30),
        "three, perovskite": ("perovskite", 17, 3, {}, 30),
        "one, 2 counts": ("hexagonal", 13, 1, {}, 2),
        "none": ("square", 13, 0, {}, 30),
        "none, 1 count": ("hexagonal", 13, 0, {}, 1),
        "none, 20% vacant, shaken": (
            "square",
            13,
            0,
            {"vacancies": 0.2, "jitter": 1},
            30,
        ),
    }
    for name, (motif, spacing, count, faults, counts) in scenes.items():
        misses, false, vacant, strains = [], 0, 0, []
        for seed, rng in streams(seeds * (2 if count else BLANKS_A_SEED)):
            metal = placed(rng, spacing, motif, **faults)
            turns = rng.random() + np.arange(count) / max(count, 1)
            cores = MIDDLE + rng.uniform(50, 120) * np.exp(2j * np.pi * turns)
            vectors = metal.b1 * rng.choice([-1, 1], count)
            fields = list(map(edge_dislocation, cores, vectors))

            def total(points, fields=fields):
                return sum((field(points) for field in fields), 0j * points)

            scene = simulate.render(metal.but(displacement=total), SIDE, sigma=SIGMA, seed=seed)
            result = separate(exposed(scene.image, rng, counts))
            called = result.to_dict()["dislocations"]
            for core, burgers in zip(cores, vectors, strict=True):
                seen = core + total(core + spacing * np.exp(1j * np.arange(6)) / 2).mean()
                gaps = [
                    abs(complex(*each["position"]) - seen) / spacing
                    for each in called
                    if abs(complex(*each["burgers"]) / burgers - 1) < 0.2
                ]
                misses.append(min([gap for gap in gaps if gap < 2], default=np.nan))
            false += len(called) - np.isfinite(misses[len(misses) - count :]).sum()
            vacant += sum(layer.vacancies for layer in result.layers)
            if count == 1 and called:
                strains.append(strain_error(result, metal, cores[0], total))
        figures, recall = f"{false} in {seed + 1} images", 1.0
        if count:
            recall = np.isfinite(misses).mean()
            figures = f"{recall:.0%} of {len(misses)}, {rms(misses):.1f}, {false}, {vacant}"
        if known := [each for each in strains if np.isfinite(each)]:
            figures += f", {np.median(known):.2f} and {max(known):.2f} in {len(known)}"
        yield Row(name, figures, recall >= 0.9 and not false)


def strain_error(result, metal: simulate.Crystal, core: complex, displacement: Callable) -> float:
    """Against the planted cell, at sites from four to eight cells off the core.

    NaN if the search found another cell, which has no strain against this one.
    """
    cell, along = abs(metal.b1), metal.b1 / abs(metal.b1)
    angle = np.angle(metal.b2 / metal.b1, deg=True)
    maps = result.strain(f"{cell} px, {angle} deg").mean("crystal")
    # Half a step off the cut, across which a difference would hold the Burgers vector.
    sites = core + cell * along * np.outer([4, 6, 8], np.exp(1j * np.pi * np.arange(0.5, 24) / 12))
    sites = sites[inner(sites, 30)]
    planted = abs(along + displacement(sites + along / 2) - displacement(sites - along / 2)) - 1
    seen = sites + displacement(sites)
    places = np.array([seen.imag, seen.real]) / float(maps.node_x[1] - maps.node_x[0])
    xx, yy, xy = (
        ndimage.map_coordinates(maps[f"strain_{axes}"].values, places, order=1)
        for axes in ("xx", "yy", "xy")
    )
    found = (xx + yy) / 2 + ((xx - yy) / 2 * (along**2).real + xy * (along**2).imag)
    return rms(found - 100 * planted) if np.isfinite(found).any() else np.nan


def orbit(generators: list[Callable], u: float, v: float) -> set[tuple[float, float]]:
    places = {(u, v)}
    for _ in range(6):
        images = [each(*place) for place in places for each in generators]
        places |= {(round(u % 1, 6) % 1, round(v % 1, 6) % 1) for u, v in images}
    return places


def groups(seeds: int) -> Iterator[Row]:
    """Motifs of all 17 plane groups: named right (target 90%), left open, and named wrong."""
    for name, counts, distortion in (
        ("30 counts", 30, 0),
        ("distorted by 3%", 30, 0.03),
        ("1 count", 1, 0),
    ):
        calls = []
        for _, rng in streams(seeds):
            for group, (rho, generators) in GROUPS.items():
                seeds_of_motif = [(0.12, 0.27, 1), (0.42, 0.11, 0.6), (0.71, 0.62, 0.4)]
                orbits = [(orbit(generators, u, v), height) for u, v, height in seeds_of_motif]
                # Two or three kinds of site rule out more symmetry than was planted.
                kinds = 3 if len(orbits[0][0]) == 1 else 2 if len(orbits[0][0]) <= 6 else 1
                sites = [(*place, height) for places, height in orbits[:kinds] for place in places]
                motif = placed(rng, 36, "square", rho=rho).but(sites=sites).strained(xx=distortion)
                image = exposed(simulate.render(motif, SIDE, sigma=SIGMA).image, rng, counts)
                crystals = separate(image).to_dict()["crystals"]
                found = crystals[0]["plane_group"] if crystals else None
                calls.append("open" if found is None else "right" if found == group else "wrong")
        right, undecided, wrong = map(calls.count, ("right", "open", "wrong"))
        yield Row(name, f"{right}, {undecided}, {wrong}", right >= 0.9 * len(calls))


PARTS = {part.__name__: part for part in (intensity, dopants, offsets, dislocations, groups)}

if __name__ == "__main__":
    sys.exit(main(PARTS))
