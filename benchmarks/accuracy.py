"""Score the default method on random scenes with a known answer, and find its limits.

    python benchmarks/accuracy.py [--scenes 20] [--first 0] [FAMILY... | nothing | limits]

A scene is solved when every planted layer is found, basis and position, and no other is reported.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable, Iterable
from functools import partial

import numpy as np
from accuracy_scenes import FAMILIES, Case, bilayer, exposed, lattice_free, sheet
from accuracy_sparse import SPARSE
from accuracy_specimens import SPECIMENS
from numpy.random import Generator

from lisa_stages import separate
from lisa_stages.result import FoundLayer
from lisa_stages.simulate import TrueLayer

LATTICE_FREE_IMAGES = 200
# A limit is the hardest setting at which this share of scenes, and of all easier ones, is solved.
RELIABLE = 0.9


def matches(found: FoundLayer, true: TrueLayer, case: Case) -> bool:
    lattice = found.lattice
    targets = np.array([true.lattice.b1, true.lattice.b2, true.origin - found.origin])
    k1, k2 = np.rint(lattice.indices(targets))
    miss = abs(targets - k1 * lattice.b1 - k2 * lattice.b2)
    return bool(
        abs(k1[0] * k2[1] - k1[1] * k2[0]) == 1
        and (miss[:2] <= case.basis_tolerance * abs(targets[:2])).all()
        and miss[2] <= case.origin_tolerance * np.sqrt(lattice.area)
    )


def tally(case: Case) -> tuple[int, int]:
    """How many planted layers were missed, and how many others were reported."""
    spare, missed = list(separate(case.scene.image).layers), 0
    for true in case.scene.layers:
        match = next((each for each in spare if matches(each, true, case)), None)
        spare = [each for each in spare if each is not match]
        missed += match is None
    return missed, len(spare)


def generator(name: str, seed: int) -> Generator:
    return np.random.default_rng([seed, *name.encode()])


def score(family: Callable[[Generator], Case], seeds: range) -> None:
    tallies = {seed: tally(family(generator(family.__name__, seed))) for seed in seeds}
    failed = [f"{seed} (-{each[0]} +{each[1]})" for seed, each in tallies.items() if any(each)]
    row(family.__name__, f"{len(seeds) - len(failed)} of {len(seeds)}", ", ".join(failed))


def false_alarms(first: int) -> None:
    seeds = range(first, first + LATTICE_FREE_IMAGES)
    alarms = [seed for seed in seeds if separate(lattice_free(generator("", seed), seed)).layers]
    row("nothing", f"{len(seeds) - len(alarms)} of {len(seeds)}", ", ".join(map(str, alarms)))


def twisted(motif: str, width: int, degrees: float, rng: Generator) -> Case:
    layers = bilayer(rng, sheet(rng, 16, motif), degrees)
    return Case(exposed(rng, layers, width, 2.2), np.radians(degrees) / 4)


def dosed(counts: float, rng: Generator) -> Case:
    return Case(exposed(rng, sheet(rng, 16, "hexagonal"), 512, 2.2, counts))


def framed(cells: float, rng: Generator) -> Case:
    return Case(exposed(rng, sheet(rng, 40, "hexagonal"), int(40 * cells), 5), 0.01)


def limit(name: str, make: Callable[..., Case], values: Iterable[float], seeds: range) -> None:
    reached = None
    for value in values:
        solved = [not any(tally(make(value, generator(name, seed)))) for seed in seeds]
        if np.mean(solved) < RELIABLE:
            break
        reached = value
    row(name, str(reached), "")


def limits(seeds: range) -> None:
    for motif in ("hexagonal", "graphene"):
        for width in (256, 512, 1024):
            name = f"smallest twist (°), {motif}, {width // 16} cells across"
            limit(
                name,
                partial(twisted, motif, width),
                (8, 5, 3, 2, 1.5, 1, 0.7, 0.5, 0.3, 0.2),
                seeds,
            )
    limit("lowest dose (counts at an atom's peak)", dosed, (1, 0.5, 0.2, 0.1, 0.05, 0.02), seeds)
    limit("fewest cells across", framed, (6, 5, 4.5, 4, 3.5, 3), seeds)


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def main() -> None:
    families = {family.__name__: family for family in (*FAMILIES, *SPECIMENS, *SPARSE)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join([*families, "nothing", "limits"]))
    parser.add_argument("--scenes", type=int, default=20, help="scenes a family")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    arguments = parser.parse_args()
    seeds = range(arguments.first, arguments.first + arguments.scenes)
    row("Scenes", "Result", "Failed seeds (-missed +invented layers)")
    row("---", "---", "---")
    for part in arguments.parts or [*families, "nothing", "limits"]:
        if part == "nothing":
            false_alarms(arguments.first)
        elif part == "limits":
            limits(seeds[:10])
        else:
            score(families[part], seeds)


if __name__ == "__main__":
    main()
