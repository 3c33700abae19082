"""How exact the measures and their stated errors are under ordinary flaws of recording.

    python benchmarks/precision.py [--first SEED] [NAME ...]

Each row is a crystal without defects at 0°, 45°, 90° and one angle drawn at random, and shows the
worst of the four. "Over stated" is the root mean square error over that of the standard errors.
"""

from __future__ import annotations

import argparse

import numpy as np
from scipy.spatial import KDTree

from lisa_stages import separate, simulate
from lisa_stages.common.crystal import as_pairs

SIZE, COUNTS, CELL, SIGMA = 384, 100, 18, 2.3
OXIDE = simulate.crystal(CELL, 0, "perovskite")
SHEET = simulate.crystal(CELL, 0, "dichalcogenide")
DUMBBELLS = simulate.crystal(CELL, 0, "dumbbells")
# name: (crystals, how they are imaged, the flaws)
SCENES = {
    "No flaw": ([OXIDE], {}, {}),
    "3,000 counts": ([OXIDE], {"counts": 3000}, {}),
    "10 counts": ([OXIDE], {"counts": 10}, {}),
    "Line offsets of 0.3 heights": ([OXIDE], {}, {"line_offsets": 0.3 * COUNTS}),
    "Line jitter of 0.5 px": ([OXIDE], {}, {"line_jitter": 0.5}),
    "A slope of a height a cell": ([OXIDE], {}, {"slope": COUNTS / CELL * (1 + 0.4j)}),
    "A bowl 5 heights deep": ([OXIDE], {}, {"bowl": 5 * COUNTS}),
    "Mounds of ±0.7 heights": ([OXIDE], {}, {"mounds": 0.7 * COUNTS}),
    "A step of 2 heights": ([OXIDE], {}, {"step": 2 * COUNTS}),
    "Contrast of ±50%": ([OXIDE], {"shading": 0.5}, {}),
    "Tops clipped at 70%": ([OXIDE], {}, {"ceiling": 0.9 * COUNTS}),
    "Six bands of lost lines": ([OXIDE], {}, {"lost_bands": 6}),
    "Blurred by 1.5 px": ([OXIDE], {"sigma": 1.8}, {"blur": 1.5}),
    "Dumbbells 3.2 widths apart": ([DUMBBELLS], {}, {}),
    "A bilayer at 13°": ([SHEET, SHEET.turned(13)], {"sigma": 1.8}, {}),
}
HEADER = (
    "Scene",
    "Position's error, px",
    "Over stated",
    "Intensity's bias",
    "Its scatter over stated",
    "Cell's error over stated",
    "False strain",
    "False calls",
)


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(abs(values) ** 2)))


def measure(crystals: list, imaging: dict, flaws: dict, angle: float, seed: int) -> list[float]:
    imaging = {"sigma": SIGMA, "counts": COUNTS, "background": 0.2, "seed": seed} | imaging
    shift = complex(*np.random.default_rng(seed).uniform(0, CELL, 2))
    specimens = [each.turned(angle, 1.013).but(shift=shift) for each in crystals]
    scene = simulate.with_flaws(simulate.render(specimens, SIZE, **imaging), **flaws, seed=seed)
    result = separate(scene.image)
    table = result.particles
    table = table[table[["x_px", "y_px"]].sub(SIZE / 2).abs().max(axis=1) < SIZE / 2 - CELL]
    calls = (table.status.isin(["vacant", "dim", "unassigned"]) | table.bright | table.polar).sum()
    table = table[table.status == "present"]

    truth = np.concatenate([layer.particles for layer in scene.layers])
    heights = np.concatenate([[each.brightness] * len(each.particles) for each in scene.layers])
    gaps, own = KDTree(as_pairs(truth)).query(table[["x_px", "y_px"]])
    stated = np.hypot(table.x_se_px, table.y_se_px)
    volumes = imaging["counts"] * 2 * np.pi * imaging["sigma"] ** 2 * heights[own]
    if "shading" in imaging:  # which a flat field shows
        flat = simulate.render(specimens, SIZE, **imaging | {"counts": None})
        even = simulate.render(specimens, SIZE, **imaging | {"counts": None, "shading": 0})
        volumes *= (flat.image / even.image)[table.y_px.astype(int), table.x_px.astype(int)]
    shares = (table.intensity / volumes).groupby(table.layer).median()
    scatter = table.intensity - volumes * shares[table.layer].to_numpy()

    first = result.crystals[0]
    sides = sorted(specimens[0].lattice.four_tuple[:2])
    maps = result.strain().isel(node_x=slice(2, -2), node_y=slice(2, -2))
    return [
        rms(gaps),
        rms(gaps / stated),
        shares.iloc[np.argmax(abs(shares - 1))] - 1,
        rms(scatter / table.intensity_se),
        np.mean([first.a_px - sides[0], first.b_px - sides[1]]) / first.a_se_px * np.sqrt(2),
        max(rms(maps[name].values) for name in ("strain_xx", "strain_yy", "strain_xy")),
        calls,
    ]


def row(name: str, first: int) -> str:
    angles = [0, 45, 90, np.random.default_rng([first, len(name)]).uniform(0, 90)]
    measured = [measure(*SCENES[name], angle, 4 * first + n) for n, angle in enumerate(angles)]
    error, honesty, bias, scatter, cell, strain, calls = np.transpose(measured)
    cells = (
        f"{error.max():.3f}",
        f"{honesty.min():.2f} to {honesty.max():.2f}",
        f"{bias[abs(bias).argmax()]:+.1%}",
        f"{scatter.min():.2f} to {scatter.max():.2f}",
        f"{rms(cell):.1f}",
        f"{strain.max():.3f}%",
        f"{calls.sum():.0f}",
    )
    return f"| {name} | {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("names", nargs="*", help="only the scenes whose names hold one of these")
    parser.add_argument("--first", type=int, default=0, help="the seed")
    args = parser.parse_args()
    print(f"| {' | '.join(HEADER)} |\n{'|---' * len(HEADER)}|")
    for name in SCENES:
        if not args.names or any(part in name for part in args.names):
            print(row(name, args.first), flush=True)


if __name__ == "__main__":
    main()
