"""Rerun He & Kang's synthetic experiments with the published method and the default.

    python benchmarks/paper.py --out DIR [distances] [over-fit] [timing] [metric]

Prints tables in Markdown and draws a figure for each experiment in DIR.
"""

from __future__ import annotations

import argparse
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from paper_experiments import EXPERIMENTS, Verdict, judge, scene_of

from lisa_stages import Lattice, separate
from lisa_stages.geometry import distance_matrix
from lisa_stages.result import FoundLayer
from lisa_stages.simulate import Scene

METHODS = ("published", "robust")
PARTS = ("distances", "over-fit", "timing", "metric")
# The only width that the paper states: the base case of its timings.
PAPER_WIDTH = 119
SWEEPS = {"width": (119, 179, 256, 358), "components": (3, 6, 9, 12), "corrections": (0, 5, 10, 20)}
SYMBOLS = {"width": "width (px)", "components": "J", "corrections": "K"}
# Figures show this many pixels about the middle, so that single particles can be made out.
SHOWN = 100


def distances(names: Sequence[str], methods: Sequence[str], width: int, out: Path) -> None:
    """Each layer's distance from the truth: as printed, and as each method finds it."""
    table_head("Experiment", "Printed", *methods)
    solved = dict.fromkeys(methods, 0)
    for name in names:
        rows = EXPERIMENTS[name]
        scene = scene_of(rows, width)
        found = {method: separate(scene.image, method=method).layers for method in methods}
        verdicts = {method: judge(layers, scene, rows) for method, layers in found.items()}
        cells = [f"{listed(each.distances)} ({each})" for each in verdicts.values()]
        table_row(name, listed([row.printed for row in rows]), *cells)
        for method, verdict in verdicts.items():
            solved[method] += verdict.solved
        compare(scene, found, verdicts, out / f"{name.replace(' ', '-').replace('%', '')}.png")
    table_row("Solved", "", *(f"{count} of {len(names)}" for count in solved.values()))


def over_fit(width: int, out: Path) -> None:
    """The moiré pair with and without the energy's second term."""
    rows = EXPERIMENTS["moire"]
    table_head("Width", "γ", "First layer's cell (px²)", "True cell (px²)", "Outcome")
    for size in sorted({PAPER_WIDTH, width}):
        scene, found, verdicts = scene_of(rows, size), {}, {}
        for gamma in (0, 10):
            label = f"γ = {gamma}"
            found[label] = separate(scene.image, method="published", gamma=gamma).layers
            verdicts[label] = judge(found[label], scene, rows)
            areas = found[label][0].lattice.area, scene.lattices[0].area
            table_row(size, gamma, *(f"{area:.1f}" for area in areas), verdicts[label])
        compare(scene, found, verdicts, out / f"over-fit-{size}.png")


def timing(out: Path) -> None:
    """CPU time against width, J and K, relative to the paper's base case."""

    def seconds(width: int = PAPER_WIDTH, method: str = "published", **settings: Any) -> float:
        image = scene_of(EXPERIMENTS["timing"], width).image
        start = time.process_time()
        separate(image, method=method, **settings)
        return time.process_time() - start

    for method in METHODS:
        seconds(method=method, corrections=0)  # pays for the imports
    base = seconds()
    print(f"\nThe base case ({PAPER_WIDTH} px, J = 6, K = 10) takes {base:.2f} s of CPU.")
    table_head("Varied", "Values", "Time over the base case's")
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (name, values) in zip(figure.subplots(1, 3), SWEEPS.items(), strict=True):
        for method in METHODS if name == "width" else METHODS[:1]:
            ratios = [seconds(method=method, **{name: value}) / base for value in values]
            times = ", ".join(f"{ratio:.2g}" for ratio in ratios)
            table_row(f"{SYMBOLS[name]}, {method}", ", ".join(map(str, values)), times)
            axes.plot(values, ratios, "o-", label=method)
        axes.set(xlabel=SYMBOLS[name], ylabel="CPU time / base case", xticks=values, ylim=(0, None))
        axes.legend(frameon=False)
    figure.savefig(out / "timing.png", dpi=120)


def metric(count: int = 1000, sample: int = 100) -> None:
    """The cost of a matrix of distances, and how far the paper's paths are from a true metric."""
    cells = np.random.default_rng(0).uniform([10, 1, 0, 60], [13, 1.6, 180, 120], (count, 4))
    lattices = [Lattice.from_four_tuple(a, a * ratio, *angles) for a, ratio, *angles in cells]
    start = time.process_time()
    direct = distance_matrix(lattices)[:sample, :sample]
    print(f"\nThe matrix of {count} lattices takes {time.process_time() - start:.0f} s of CPU.")

    saved = 1 - (direct[:, :, None] + direct + 1e-8) / (direct[:, None, :] + 1e-8)
    broken = np.mean(saved > 1e-8)
    print(f"A detour is shorter in {broken:.2%} of triples, by up to {saved.max():.0%}.")
    before, after = (
        distance_matrix(
            [Lattice.from_four_tuple(a, a * ratio, *angles) for a, _, *angles in cells[-sample:]],
            lattices[:sample],
        )
        for ratio in (1 + 1e-7, 1 - 1e-7)
    )
    jump = abs(after / before - 1).max()
    print(f"Across |ρ| = 1, the distance to a third lattice jumps by up to {jump:.0%}.")


def compare(
    scene: Scene, found: dict[str, list[FoundLayer]], verdicts: dict[str, Verdict], path: Path
) -> None:
    figure = Figure(figsize=(4 * (1 + len(found)), 4.3), layout="constrained")
    panels: dict[str, Sequence[Any]] = {"truth": scene.layers}
    panels |= {f"{label}: {verdicts[label]}": layers for label, layers in found.items()}
    for axes, (title, layers) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        overlay(axes, scene.image, layers)
        axes.set_title(title)
    figure.savefig(path, dpi=110)


def overlay(axes: Axes, image: np.ndarray, layers: Sequence[Any]) -> None:
    """A ring on each site of each layer, in the layer's colour."""
    low, high = max(len(image) - SHOWN, 0) / 2, min((len(image) + SHOWN) / 2, len(image) - 1)
    axes.imshow(image, cmap="gray")
    for number, layer in enumerate(layers):
        sites = layer.lattice.points(complex(low, low), complex(high, high), layer.origin)
        axes.scatter(sites.real, sites.imag, 110, facecolors="none", edgecolors=f"C{number}")
    axes.set(xlim=(low, high), ylim=(high, low), xticks=[], yticks=[])


def listed(values: Sequence[float | None]) -> str:
    """To the paper's four decimals, or to one digit where those would all be zero."""
    return " ".join(
        "–" if value is None else format(value, ".4f" if value >= 5e-5 else ".0e")
        for value in values
    )


def table_head(*names: str) -> None:
    print()
    table_row(*names)
    table_row(*["---"] * len(names))


def table_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--out", type=Path, required=True, help="the folder for the figures")
    parser.add_argument("--width", type=int, default=256, help="the images' side (default 256)")
    parser.add_argument("--method", choices=METHODS, help="run only this one for the distances")
    parser.add_argument("--only", action="append", choices=EXPERIMENTS, help="one experiment")
    arguments = parser.parse_args()
    parts = arguments.parts or PARTS
    if not set(parts) <= set(PARTS):
        parser.error(f"choose parts from {', '.join(PARTS)}")
    arguments.out.mkdir(parents=True, exist_ok=True)
    if "distances" in parts:
        methods = [arguments.method] if arguments.method else METHODS
        distances(arguments.only or list(EXPERIMENTS), methods, arguments.width, arguments.out)
    if "over-fit" in parts:
        over_fit(arguments.width, arguments.out)
    if "timing" in parts:
        timing(arguments.out)
    if "metric" in parts:
        metric()


if __name__ == "__main__":
    main()
