"""Time `separate` beside its peers, in one run on one thread, and check every answer.

pip install --editable '.[benchmark]'
python benchmarks/speed.py [peers] [growth] [memory]
"""

from __future__ import annotations

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
os.environ["NUMBA_NUM_THREADS"] = "1"

import argparse
import multiprocessing
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from accuracy import row
from scipy import fft
from speed_peers import atomap_lattice, full_matcher_lattices

from lisa_stages import Lattice, separate, simulate
from lisa_stages.geometry import equivalent
from lisa_stages.simulate import Scene

SPACING = 14
# The peers read their bases from single peaks or neighbours, so all are judged loosely.
TOLERANCE = 0.01
# A shared machine's speed drifts, so the calls that are compared take so many turns.
TURNS = 15
# Beside a call of this many seconds, imports and compilation no longer matter.
LONG = 15.0

FLOOR = "one `rfft2`"

Solver = Callable[[np.ndarray], Sequence[Lattice]]


def scene_of(layers: int, width: int) -> Scene:
    """Unrelated lattices on an uneven background, with shot noise."""
    rng = np.random.default_rng(layers)
    crystals = [
        simulate.crystal(
            SPACING * (1 + 0.04 * number),
            rng.uniform(0, 90),
            ("hexagonal", "square")[number % 2],
            shift=complex(*rng.uniform(0, SPACING, 2)),
        )
        for number in range(layers)
    ]
    return simulate.render(crystals, width, sigma=1.8, background=0.4, shading=0.2, counts=30)


def ours(image: np.ndarray, **settings: Any) -> list[Lattice]:
    """The whole record is made, as a user would get it."""
    result = separate(image, **settings)
    result.to_dict()
    return [layer.lattice for layer in result.layers]


def verdict(found: Sequence[Lattice], truth: Sequence[Lattice]) -> str:
    hits = sum(any(equivalent(each, true, TOLERANCE) for each in found) for true in truth)
    return f"{hits} of {len(truth)} found, {len(found) - hits} false"


class Timing(NamedTuple):
    seconds: float  # the median CPU time
    ratio: float  # the median, over the turns, of its time against the first call's
    answer: Any


def timed(calls: dict[str, Callable[[], Any]]) -> dict[str, Timing]:
    """A call's first turn warms it up, unless it is so long that it must be the only one."""
    times: dict[str, list[float]] = {name: [] for name in calls}
    answers = {}
    for _, (name, call) in product(range(1 + TURNS), calls.items()):
        if not times[name] or times[name][0] < LONG:
            start = time.process_time()
            answers[name] = call()
            times[name].append(time.process_time() - start)
    counted = {name: np.array(each[1:] or each) for name, each in times.items()}
    first = next(iter(counted.values()))
    return {
        name: Timing(np.median(each), np.median(each / first), answers[name])
        for name, each in counted.items()
    }


def compare(scene: Scene, name: str, solvers: dict[str, Solver]) -> None:
    solvers = {"`separate`": ours, **solvers, FLOOR: fft.rfft2}
    results = timed({label: partial(solver, scene.image) for label, solver in solvers.items()})
    for label, (seconds, ratio, found) in results.items():
        answer = "" if label == FLOOR else verdict(found, scene.lattices)
        row(name, label, f"{seconds:.3g}", f"{ratio:.3g}", answer)


def peers() -> None:
    head("Image", "Method", "Seconds", "Times `separate`", "Answer")
    solvers: dict[str, Solver] = {
        "FullMatcher": lambda image: full_matcher_lattices(image, SPACING),
        "`method: published`": lambda image: ours(image, method="published", max_rounds=2),
    }
    compare(scene_of(2, 512), "two layers, 512²", solvers)
    solvers = {"atomap": lambda image: atomap_lattice(image, SPACING)}
    compare(scene_of(1, 1024), "one layer, 1024²", solvers)


def growth() -> None:
    head("Image", "Seconds", "Times the first", "Answer")
    sizes = [(2, 512), (2, 1024), (2, 2048), (6, 512), (12, 512)]
    scenes = {f"{layers} layers, {width}²": scene_of(layers, width) for layers, width in sizes}
    results = timed({name: partial(ours, scene.image) for name, scene in scenes.items()})
    for name, (seconds, ratio, found) in results.items():
        row(name, f"{seconds:.3g}", f"{ratio:.3g}", verdict(found, scenes[name].lattices))


def memory() -> None:
    head("Image", "Peak memory (GB)", "Seconds", "Answer")
    for width in (512, 4096, 8192):
        scene = scene_of(2, width)
        with tempfile.NamedTemporaryFile() as file:
            np.save(file, scene.image)
            file.flush()
            with multiprocessing.get_context("spawn").Pool(1) as fresh:
                peak, seconds, found = fresh.apply(_in_fresh_process, (file.name,))
        name = f"2 layers, {width}²"
        row(name, f"{peak / 1e9:.2f}", f"{seconds:.3g}", verdict(found, scene.lattices))


def _in_fresh_process(path: str) -> tuple[int, float, list[Lattice]]:
    image, start = np.load(path), time.process_time()
    found = ours(image)
    # Unlike getrusage, this does not inherit the parent's peak.
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return 1024 * int(status["VmHWM"].split()[0]), time.process_time() - start, found


def head(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def main() -> None:
    parts = {part.__name__: part for part in (peers, growth, memory)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
