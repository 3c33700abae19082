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
from pathlib import Path
from typing import Any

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
# Quick calls are repeated, and the median taken, until this many seconds have gone.
PATIENCE = 4.0
# Beside a call of this many seconds, imports and compilation no longer matter.
LONG = 15.0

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


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """The median CPU time, and the answer. The first call warms up, and counts only if long."""
    times: list[float] = []
    while sum(times) < (PATIENCE if len(times) > 1 else LONG):
        start = time.process_time()
        answer = call()
        times.append(time.process_time() - start)
    return float(np.median(times[1:] or times)), answer


def compare(scene: Scene, name: str, solvers: dict[str, Solver]) -> None:
    base, found = timed(lambda: ours(scene.image))
    row(name, "`separate`", f"{base:.3g}", "1", verdict(found, scene.lattices))
    for label, solver in solvers.items():
        seconds, found = timed(lambda solver=solver: solver(scene.image))
        row("", label, f"{seconds:.3g}", f"{seconds / base:.3g}", verdict(found, scene.lattices))
    seconds, _ = timed(lambda: fft.rfft2(scene.image))
    row("", "one `rfft2`", f"{seconds:.3g}", f"{seconds / base:.3g}", "")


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
    base = None
    for layers, width in [(2, 512), (2, 1024), (2, 2048), (6, 512), (12, 512)]:
        scene = scene_of(layers, width)
        seconds, found = timed(lambda scene=scene: ours(scene.image))
        base = base or seconds
        name = f"{layers} layers, {width}²"
        row(name, f"{seconds:.3g}", f"{seconds / base:.3g}", verdict(found, scene.lattices))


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
