"""He & Kang's synthetic experiments, and how a result is judged against their truth."""

from __future__ import annotations

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from lisa_stages import lattice_distance
from lisa_stages import simulate as sim
from lisa_stages.geometry import equivalent
from lisa_stages.result import FoundLayer

# A found layer is a true one if its vectors are within this share of the true ones, and its sites
# within this many pixels at the layer's middle.
SAME_BASIS, SAME_SITE = 0.01, 0.5


@dataclass(frozen=True)
class Row:
    """T_μ Λ⟨β, ρ⟩, and the distance from it at which the paper found it, if it prints one."""

    mu: complex
    beta: complex
    rho: complex
    printed: float | None = None
    missing: float = 0  # the share of the frame, an upper right triangle, that it leaves empty
    jitter: float = 0


def at(degrees: float, length: float = 1) -> complex:
    return cmath.rect(length, math.radians(degrees))


EXPERIMENTS: dict[str, list[Row]] = {
    "three layers": [
        Row(2 - 4j, -9.9927 + 0.0315j, at(85, 1.0014), 0.0044),
        Row(-7 - 4j, -4.4820 + 12.1815j, 1j, 0.0093),
        Row(1 - 5j, -4.9898 - 8.5389j, at(105, 1.0298), 0.0586),
    ],
    "five layers": [
        Row(2 - 5j, 11, at(70), 0.0224),
        Row(3 + 4j, at(12, 12), 1j, 0.0053),
        Row(0, at(72, 12), at(80), 0.0065),
        Row(1 - 2j, at(20, 15), 1j, 0.0067),
        Row(0, at(10, 12), 1j, 0.0025),
    ],
    "translation": [
        Row(0, 12, 1j, 0.0406),
        Row(1 + 1j, at(10, 12), 1j, 0.0095),
        Row(2 - 3j, 12, 1j, 0.0053),
        Row(2 - 5j, at(10, 12), 1j, 0.0074),
    ],
    "close particles": [
        Row(4 - 2j, at(10, 15), 1j, 0.0072),
        Row(1 - 2j, at(10, 15), 1j, 0.0155),
        Row(2 - 5j, at(10, 15), 1j, 0.0113),
    ],
    "half missing": [
        Row(0, at(13, 12), at(80), 0.0056),
        Row(2 - 3j, at(10, 12), 1j, 0.0036, missing=0.5),
    ],
    "70% missing": [Row(0, at(13, 12), at(80)), Row(2 - 3j, at(10, 12), 1j, missing=0.7)],
    "moire": [Row(2 - 10j, 10, at(85)), Row(-3 + 5j, at(4, 10), at(85))],
    "flake": [
        Row(0, 10, at(60), 0.0120),
        Row(0, 13, at(60), 0.0230),
        Row(0, 15, at(60), 0.0062),
        Row(0, 12, at(60), 0.0143),
    ],
    "flower": [
        Row(0, at(53, 11), at(60), 0.0152),
        Row(0, at(143, 11), at(60), 0.0092),
        Row(0, at(-53, 11), at(60), 0.0058),
        Row(0, at(-143, 11), at(60), 0.0041),
    ],
    "missing peaks": [Row(4 - 3j, 12, 1j), Row(-4 + 3j, 12, 1j)],
    "jitter 0.5": [Row(0, at(10, 12), 1j, 0.0046, jitter=0.5)],
    "jitter 1": [Row(0, at(10, 12), 1j, 0.0081, jitter=1)],
    "timing": [Row(0, 12, 1j), Row(0, at(20, 12), at(80))],
}


def scene_of(rows: Sequence[Row], width: int, seed: int = 0) -> sim.Scene:
    """The paper's image model on a square frame, with μ counted from its middle."""
    crystals = []
    for row in rows:
        # A corner triangle with legs this long has the share of the frame that is not missing.
        legs = width * math.sqrt(2 * (1 - row.missing))
        corner = sim.half_plane(1j * (width - legs), towards=135) if row.missing else None
        crystals.append(
            sim.Crystal(
                row.beta, row.beta * row.rho, shift=row.mu, region=corner, jitter=row.jitter
            )
        )
    return sim.render(crystals, width, combine="max", seed=seed)


@dataclass(frozen=True)
class Verdict:
    distances: list[float | None]  # from each true layer to the one found for it
    extra: list[FoundLayer]
    too_far: int  # layers found, but farther off than the paper found them

    @property
    def lost(self) -> int:
        return self.distances.count(None)

    @property
    def solved(self) -> bool:
        return not (self.lost or self.extra or self.too_far)

    def __str__(self) -> str:
        faults = {"lost": self.lost, "extra": len(self.extra), "farther than printed": self.too_far}
        return ", ".join(f"{count} {name}" for name, count in faults.items() if count) or "solved"


def judge(found: Sequence[FoundLayer], scene: sim.Scene, rows: Sequence[Row]) -> Verdict:
    """Pair found layers with true ones, one to one."""
    same = np.array([[_is_same(layer, true) for layer in found] for true in scene.layers], bool)
    chosen = zip(*linear_sum_assignment(same, maximize=True), strict=True)
    pairs = {true: layer for true, layer in chosen if same[true, layer]}
    distances = [
        lattice_distance(found[pairs[number]].lattice, true.lattice) if number in pairs else None
        for number, true in enumerate(scene.layers)
    ]
    too_far = sum(
        distance > row.printed
        for distance, row in zip(distances, rows, strict=True)
        if distance is not None and row.printed is not None
    )
    extra = [layer for number, layer in enumerate(found) if number not in pairs.values()]
    return Verdict(distances, extra, too_far)


def _is_same(layer: FoundLayer, true: sim.TrueLayer) -> bool:
    lattice, offset = layer.lattice, true.origin - layer.origin
    k1, k2 = np.rint(lattice.indices(offset))
    miss = abs(offset - k1 * lattice.b1 - k2 * lattice.b2)
    return miss <= SAME_SITE and equivalent(lattice, true.lattice, SAME_BASIS)
