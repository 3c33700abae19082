"""How well movies are aligned, and in how much memory: `benchmarks/movies.py [PART]...`

    accuracy  shifts and vacancies in 40 frames of 256² that drift by three cells and jump once
    memory    the peak memory and time of `lisa separate` on 200 frames of 1024²; Linux only

The lattice is square, of 12 px, on a background a fifth as high as its atoms.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import tifffile

from lisa_stages import read_image, separate, simulate
from lisa_stages.cleaning.shifts import image_shifts
from lisa_stages.common.dots import draw_dots

CELL, SIGMA, BACKGROUND, MARGIN = 12, 1.6, 0.2, 80
DRIFT_CELLS, JUMP, JITTER = 3, 11.7, 0.3
# Counts a pixel in each frame, and the share of sites that are vacant.
CASES = [(1, 0.02), (1, 0.005), (0.1, 0.02)]
SEEDS = 20


class Movie:
    def __init__(self, frames: int, side: int, vacancies: float, seed: int) -> None:
        self.rng, self.side = np.random.default_rng(seed), side
        crystal = simulate.crystal(CELL, self.rng.uniform(0, 90), vacancies=vacancies)
        [layer] = simulate.render(crystal, side + 2 * MARGIN, seed=seed).layers
        corner = MARGIN * (1 + 1j)
        self.atoms, self.vacancies = layer.particles - corner, layer.vacancies - corner
        heading, jump = np.exp(2j * np.pi * self.rng.random(2))
        shifts = np.linspace(0, DRIFT_CELLS * CELL, frames) * heading
        shifts += self.rng.normal(0, JITTER, (frames, 2)) @ [1, 1j]
        shifts[self.rng.integers(frames // 4, 3 * frames // 4) :] += JUMP * jump
        self.shifts = shifts - shifts[0]

    def frames(self, dose: float, drifting: bool = True) -> Iterator[np.ndarray]:
        for shift in self.shifts * drifting:
            image = BACKGROUND + draw_dots(self.atoms + shift, (self.side, self.side), SIGMA)
            yield self.rng.poisson(dose * image / image.mean()).astype(np.uint16)

    def inside(self, points: np.ndarray) -> np.ndarray:
        """The points that stay a cell from the edges in every frame."""
        places = (points[:, None] + self.shifts)[..., None].view(float)
        return points[((places > CELL) & (places < self.side - CELL)).all(axis=(1, 2))]

    def score(self, image: object) -> np.ndarray:
        """Vacancies planted, found, and reported where there is none."""
        sites = separate(image).particles.query("status == 'vacant'")
        reported = (sites.x_px + 1j * sites.y_px).to_numpy()
        planted, claimed = self.inside(self.vacancies), self.inside(reported)
        found = (abs(planted[:, None] - reported) < CELL / 4).any(axis=1)
        false = (abs(claimed[:, None] - self.vacancies) > CELL / 4).all(axis=1)
        return np.array([len(planted), found.sum(), false.sum()])


def accuracy(folder: Path) -> None:
    for dose, vacancies in CASES:
        errors, aligned, still = [], 0, 0
        for seed in range(SEEDS):
            movie = Movie(40, 256, vacancies, seed)
            np.save(folder / "movie.npy", list(movie.frames(dose)))
            image = read_image(folder / "movie.npy", sum_frames=True)
            errors.append(abs(image_shifts(image) - movie.shifts).max())
            aligned += movie.score(image)
            still += movie.score(sum(movie.frames(dose, drifting=False)))
        right = [error for error in errors if error < CELL / 4]
        print(
            f"Dose {dose}, {vacancies:.1%} vacant: {len(right)} of {SEEDS} movies have no hop, "
            f"and their worst frame is off by {max(right, default=np.nan):.2f} px. Vacancies "
            f"planted, found and false: {aligned} aligned, {still} without drift."
        )


def memory(folder: Path) -> None:
    path, movie = folder / "movie.tif", Movie(200, 1024, 0.02, seed=0)
    tifffile.imwrite(path, movie.frames(dose=1), shape=(200, 1024, 1024), dtype=np.uint16)
    command = [sys.executable, "-m", "lisa_stages", "separate", "--json", "--set=sum_frames=true"]
    with subprocess.Popen([*command, path], stdout=subprocess.PIPE) as process:
        record = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    print(record["summary"], *record["notes"], f"It moved by {abs(movie.shifts).max():.1f} px.")
    print(f"{usage.ru_maxrss * 1024 / 1e9:.2f} GB, {usage.ru_utime + usage.ru_stime:.0f} s of CPU")


if __name__ == "__main__":
    parts = {"accuracy": accuracy, "memory": memory}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", default=list(parts))
    with tempfile.TemporaryDirectory() as scratch:
        for name in parser.parse_args().parts:
            parts[name](Path(scratch))
