"""How right the answers are, on noisy simulations put through `separate` with no settings.

    python benchmarks/answers.py [--seeds N] [twist] [errors] [grains] [vacancies] [strain] [cost]

Prints the figures of docs/accuracy.md, and exits with 1 if a target is missed.
"""

from __future__ import annotations

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from lisa_stages import Lattice, separate, simulate
from lisa_stages.analysis.lattices.linear_map import nearest_map
from lisa_stages.common.crystal import as_pairs

DETECTOR = {"counts": 30, "background": 0.4, "shading": 0.25}
# A found particle or vacancy is the planted one within this many pixels.
SAME_PLACE = 2.0
# Each scene of the standard errors is small, and coverage needs many.
TRIALS_A_SEED = 25


class Row(NamedTuple):
    scene: str
    figures: str
    met: bool | None = None  # None where the scene shows a limit and has no target


def placed(rng: np.random.Generator, spacing: float, motif: str, **faults) -> simulate.Crystal:
    shift = complex(*rng.uniform(0, spacing, 2))
    return simulate.crystal(spacing, rng.uniform(0, 180), motif, shift=shift, **faults)


def streams(seeds: int) -> Iterator[tuple[int, np.random.Generator]]:
    return ((seed, np.random.default_rng(seed)) for seed in range(seeds))


def near(points: np.ndarray, rows) -> np.ndarray:
    """Whether each point has one of a particle table's rows at it."""
    return KDTree(rows[["x_px", "y_px"]]).query(as_pairs(points))[0] < SAME_PLACE


def twist(seeds: int) -> Iterator[Row]:
    """Bilayers of 768²: worst error in twist (target 0.02°) and in moiré period (2%)."""
    for motif, sigma in (("hexagonal", 1.8), ("graphene", 2.1)):
        for angle in (1, 2, 5, 13, 28):
            errors = []
            for seed, rng in streams(seeds):
                lower = placed(rng, 15, motif)
                upper = lower.turned(angle).but(shift=complex(*rng.uniform(0, 15, 2)))
                scene = simulate.render([lower, upper], 768, sigma=sigma, seed=seed, **DETECTOR)
                pairs = separate(scene.image).to_dict()["relations"]
                found = pairs[0] if len(pairs) == 1 else {}
                period = 15 / (2 * np.sin(np.radians(angle) / 2))
                errors.append(
                    (
                        abs(found.get("twist_deg", np.inf) - angle),
                        abs((found.get("moire_period_px") or np.inf) / period - 1),
                    )
                )
            turn, moire = np.max(errors, axis=0)
            yield Row(f"{motif}, {angle}°", f"{turn:.4f}°, {moire:.2%}", turn <= 0.02 >= moire)


def errors(seeds: int) -> Iterator[Row]:
    """Share of 95% intervals on a, b and the angle that cover the truth (target 90 to 99%)."""
    scenes: dict[str, tuple[Callable, dict]] = {
        "30 counts": (lambda rng: [placed(rng, 12, "square", rho=0.2 + 1.2j)], {}),
        "3 counts": (lambda rng: [placed(rng, 12, "hexagonal")], {"counts": 3}),
        "jitter of 0.4 px": (lambda rng: [placed(rng, 12, "square", jitter=0.4)], {}),
        "two sites a cell": (lambda rng: [placed(rng, 18, "perovskite", jitter=0.1)], {}),
        "bilayer": (lambda rng: [one := placed(rng, 13, "hexagonal"), one.turned(14)], {}),
    }
    for name, (specimens, detector) in scenes.items():
        misses = []
        for seed, rng in streams(seeds * TRIALS_A_SEED):
            scene = simulate.render(
                specimens(rng), 256, sigma=1.8, seed=seed, **DETECTOR | detector
            )
            for crystal in separate(scene.image).to_dict()["crystals"]:
                misses += standard_misses(crystal, scene.lattices)
        covered, spread = np.mean(np.abs(misses) < 1.96), np.sqrt(np.mean(np.square(misses)))
        figures = f"{covered:.1%} of {len(misses)}; rms error {spread:.2f} standard errors"
        yield Row(name, figures, 0.9 <= covered <= 0.99)


def standard_misses(crystal: dict, truths: list[Lattice]) -> list[float]:
    found = Lattice(complex(*crystal["b1"]), complex(*crystal["b2"]))
    onto = min((nearest_map(found, each) for each in truths), key=lambda m: abs(m.p - 1) + abs(m.q))
    b1, b2 = onto(found.b1), onto(found.b2)
    true = {"a_{}px": abs(b1), "b_{}px": abs(b2), "angle_{}deg": np.angle(b2 / b1, deg=True)}
    return [(crystal[n.format("")] - value) / crystal[n.format("se_")] for n, value in true.items()]


def grains(seeds: int) -> Iterator[Row]:
    """Polycrystals of 640²: particles given their own grain, mean and worst (target 95%)."""
    for count in (2, 4, 6, 9):
        shares = []
        for seed, rng in streams(seeds):
            metal = placed(rng, 11.5, "hexagonal", jitter=0.2)
            specimens = simulate.grains(metal, rng.permutation(count) * 55 / count, 640, seed=seed)
            scene = simulate.render(specimens, 640, sigma=1.7, seed=seed, **DETECTOR)
            result = separate(scene.image)
            table = result.particles.query("status != 'vacant'")
            right = []
            for truth in scene.layers:
                own = min(
                    result.layers, key=lambda f: abs(nearest_map(f.lattice, truth.lattice).p - 1)
                )
                right.extend(near(truth.particles, table[table.crystal == own.crystal]))
            shares.append(np.mean(right))
        figures = f"{np.mean(shares):.1%}, {min(shares):.1%}"
        yield Row(f"{count} grains", figures, min(shares) >= 0.95)


def vacancies(seeds: int) -> Iterator[Row]:
    """Frames of 512²: planted vacancies found (target 95%), and false calls (under 5%)."""

    def holed(rng, spacing=13, motif="square", **faults) -> simulate.Crystal:
        return placed(rng, spacing, motif, **{"vacancies": 0.04, "jitter": 0.2} | faults)

    def twisted(crystal: simulate.Crystal) -> list[simulate.Crystal]:
        return [crystal, crystal.turned(11)]

    scenes: dict[str, tuple[Callable, dict, bool]] = {
        "4% vacant": (holed, {}, True),
        "50% vacant": (lambda rng: holed(rng, vacancies=0.5), {}, True),
        "jitter of 1 px": (lambda rng: holed(rng, jitter=1), {}, True),
        "5 counts": (holed, {"counts": 5}, True),
        "graphene": (lambda rng: holed(rng, 16, "graphene"), {"sigma": 2}, True),
        "perovskite": (lambda rng: holed(rng, 20, "perovskite"), {"sigma": 2.2}, True),
        "two square layers": (lambda rng: twisted(holed(rng, 16)), {"sigma": 1.4}, True),
        "two layers, jitter of 1 px": (lambda rng: twisted(holed(rng, 16, jitter=1)), {}, False),
        "1 count": (lambda rng: holed(rng, 20), {"counts": 1, "sigma": 2.6}, False),
        "twisted graphene": (lambda rng: twisted(holed(rng, 16, "graphene")), {"sigma": 2}, False),
    }
    for name, (specimens, imaging, has_target) in scenes.items():
        found, true = [], []
        for seed, rng in streams(seeds):
            scene = simulate.render(
                specimens(rng), 512, seed=seed, **DETECTOR | {"sigma": 1.7} | imaging
            )
            called = separate(scene.image).particles.query("status == 'vacant'")
            planted = np.concatenate([layer.vacancies for layer in scene.layers])
            found.extend(near(planted, called))
            true.extend(KDTree(as_pairs(planted)).query(called[["x_px", "y_px"]])[0] < SAME_PLACE)
        recall, false = np.mean(found), 1 - np.mean(true)
        met = recall >= 0.95 and false < 0.05 if has_target else None
        yield Row(name, f"{recall:.1%} of {len(found)}, {false:.1%}", met)


def strain(seeds: int) -> Iterator[Row]:
    """Frames of 512²: worst rms error of εxx, in percentage points (target 0.2).

    It is taken 48 px or more from the frame's edge and from a step; the whole frame's follows.
    """

    def step(size: float) -> Callable:
        return lambda points: size * np.maximum(points.real - 256, 0) + 0j

    def wave(peak: float, period: float) -> Callable:
        return simulate.wave(peak * period / (2 * np.pi), period, towards=0, crest=255.5)

    left = (0, 0, 200, 512)
    scenes = {
        "wave of ±1%, period 256 px": (wave(0.01, 256), None, True),
        "wave of ±2%, period 256 px": (wave(0.02, 256), None, True),
        "wave of ±4%, period 512 px": (wave(0.04, 512), None, True),
        "half stretched by 2%": (step(0.02), left, True),
        "half stretched by 10%": (step(0.10), left, True),
        "wave of ±2%, period 128 px": (wave(0.02, 128), None, False),
    }
    for name, (displacement, reference, has_target) in scenes.items():
        worst = np.zeros(2)
        for seed, rng in streams(seeds):
            metal = placed(rng, 12, "square", jitter=0.1, displacement=displacement)
            scene = simulate.render(metal, 512, sigma=1.7, seed=seed, **DETECTOR)
            found = separate(scene.image).strain(reference).strain_xx.mean("crystal")
            x = origin = found.node_x.values
            for _ in range(20):
                origin = x - displacement(origin + 0j).real
            planted = 100 * (displacement(origin + 0.5 + 0j) - displacement(origin - 0.5 + 0j)).real
            error = found - planted
            inner = error.sel(node_x=slice(48, 463), node_y=slice(48, 463))
            inner = inner.where(abs(inner.node_x - 256) >= (48 if reference else 0))
            worst = np.maximum(worst, [float(np.sqrt((each**2).mean())) for each in (inner, error)])
        yield Row(name, "{:.2f}, {:.2f}".format(*worst), worst[0] <= 0.2 if has_target else None)


def cost(seeds: int) -> Iterator[Row]:
    """Frames of 512²: processor time of the record, and of the maps, over that of the search."""
    sheet = simulate.crystal(14, 10, "hexagonal", vacancies=0.02, jitter=0.2)
    for name, specimens in (("one layer", [sheet]), ("two layers", [sheet, sheet.turned(9)])):
        image = simulate.render(specimens, 512, sigma=1.8, **DETECTOR).image
        laps = []
        for _ in range(seeds + 1):
            start, result = time.process_time(), separate(image)
            marks = [start, time.process_time()]
            for step in (result.to_dict, result.to_dataset):
                step()
                marks.append(time.process_time())
            laps.append(np.diff(marks))
        search, record, maps = np.min(laps, axis=0)
        yield Row(name, f"{record / search:.0%}, {maps / search:.0%}")


PARTS = {part.__name__: part for part in (twist, errors, grains, vacancies, strain, cost)}


def main(parts: dict[str, Callable[[int], Iterator[Row]]]) -> int:
    parser = argparse.ArgumentParser(description="Measure the answers on simulations.")
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=4, help="scenes of each kind")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(parts)}")
    missed = False
    for part in map(parts.__getitem__, arguments.parts or parts):
        print("\n" + " ".join((part.__doc__ or "").split()))
        print("\n| Scene | Measured | Target |\n|---|---|---|")
        for row in part(arguments.seeds):
            verdict = "none" if row.met is None else "met" if row.met else "MISSED"
            print(f"| {row.scene} | {row.figures} | {verdict} |", flush=True)
            missed |= verdict == "MISSED"
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(PARTS))
