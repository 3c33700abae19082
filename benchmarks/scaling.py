"""How the pipeline scales, and what it adds to the stages: `benchmarks/scaling.py [PART]...`

    growth    time, memory, files and bytes a sample, at 100 and 1,000 images of 256²
    stores    Zarr against HDF5, on 20 images of 256²
    planning  a dry run over 10,000 samples
    overhead  the pipeline against `separate` on 200 images of 512²; two cores against one
    startup   `lisa --help`, `lisa separate` and `lisa demo`

CPU time is that of a command and all its descendants, so other work on the machine bears on it far
less than on wall time. Every run's answers are checked against the planted lattices. Linux only.
"""

import argparse
import csv
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lisa_stages import simulate
from lisa_stages.io.stores import read_records
from lisa_stages.io.stores.layout import Step

LISA = [sys.executable, "-m", "lisa_stages"]
SPACINGS = (12, 17)
SEPARATE_ALL = """
import multiprocessing, os, sys
from lisa_stages import read_image, separate
def record(path):
    return separate(read_image(path)).to_dict()
with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
    pool.map(record, sys.argv[1:], chunksize=1)
    pool.close()
    pool.join()
"""
# A shared machine's speed drifts, so what is compared is run in turn, this many times.
TURNS, STARTS = 3, 5


class Cost(NamedTuple):
    wall: float
    cpu: float

    def __str__(self) -> str:
        return f"{self.wall:.2f} s wall, {self.cpu:.2f} s CPU"


def measure(*command: object, cores: int = 2) -> Cost:
    """Run a command confined to so many cores."""
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    before, start = resource.getrusage(resource.RUSAGE_CHILDREN), time.perf_counter()
    subprocess.run(
        list(map(str, command)),
        check=True,
        capture_output=True,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    )
    wall, after = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
    return Cost(wall, after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


def plant(folder: Path, count: int, side: int) -> Path:
    """Noisy images of two square lattices, each at angles of its own."""
    folder.mkdir()
    for number in range(count):
        angles = np.random.default_rng(number).uniform(0, 90, len(SPACINGS))
        crystals = [simulate.crystal(a, angle=b) for a, b in zip(SPACINGS, angles, strict=True)]
        scene = simulate.render(crystals, (side, side), noise=0.1, seed=number)
        np.save(folder / f"image{number:05}.npy", scene.image)
    return folder


def run(images: Path, out: Path, *settings: str, cores: int = 2) -> Cost:
    options = [f"--set={setting}" for setting in settings]
    return measure(*LISA, "run", images, "--out", out, "--cores", cores, *options, cores=cores)


def solved(out: Path) -> str:
    right = []
    for record in read_records(out):
        found = sorted(np.hypot(*layer["b1"]) for layer in record["layers"])
        right.append(len(found) == len(SPACINGS) and np.allclose(found, SPACINGS, atol=0.1))
    return f"{sum(right)} of {len(right)} right"


def job_figures(out: Path, pattern: str, column: str) -> Iterator[tuple[str, float]]:
    """Each job's rule, and one figure from its benchmark file."""
    for file in out.glob(f"logs/{pattern}.benchmark.tsv"):
        for row in csv.DictReader(file.read_text().splitlines(), delimiter="\t"):
            yield Step.parse(file.name.partition(".")[0]).stage, float(row[column])


def peak_megabytes(out: Path) -> dict[str, float]:
    """The largest of the jobs on a batch, and of those that span the batches."""
    return {
        kind: max(megabytes for _, megabytes in job_figures(out, pattern, "max_rss"))
        for kind, pattern in {"batch": "*/*", "dataset": "*"}.items()
    }


def shares_of_time(out: Path, cost: Cost) -> str:
    seconds: Counter[str] = Counter()
    for rule, spent in job_figures(out, "**/*", "cpu_time"):
        seconds[rule] += spent
    seconds["outside jobs"] = cost.cpu - seconds.total()
    return ", ".join(f"{rule} {spent / cost.cpu:.0%}" for rule, spent in seconds.most_common())


def footprint(folder: Path, count: int) -> str:
    """Folders count as files. For a million samples, read millions of files, and TB for MB."""
    entries = list(folder.rglob("*"))
    size = sum(path.stat().st_size for path in entries if path.is_file())
    return f"{len(entries) / count:.1f} files and {size / count / 1e6:.3f} MB a sample"


def growth(scratch: Path, share: float) -> None:
    few, many = max(round(100 * share), 2), max(round(1000 * share), 4)
    figures = {}
    for count in (few, many):
        images, out = plant(scratch / f"images{count}", count, 256), scratch / f"out{count}"
        cost, peaks = run(images, out, "report=false"), peak_megabytes(out)
        figures[count] = np.array([cost.wall / count, cost.cpu / count, max(peaks.values())])
        print(f"{count} images: {cost}; peak MB {peaks}; {solved(out)}")
        print(f"  {footprint(out, count)}")
    wall, cpu, memory = figures[many] / figures[few]
    print(f"{many} against {few}: wall {wall:.2f}, CPU {cpu:.2f} a sample; memory {memory:.2f}")
    run(images, out, "report=false", "keep=small")
    print(f"{many} images with keep=small: {footprint(out, many)}")


def stores(scratch: Path, share: float) -> None:
    count = max(round(20 * share), 2)
    images = plant(scratch / "images", count, 256)
    for store in ("hdf5", "zarr"):
        cost = run(images, scratch / store, "report=false", f"store={store}", cores=1)
        print(f"{count} images, {store}: {cost}; {footprint(scratch / store / 'stages', count)}")


def planning(scratch: Path, share: float) -> None:
    count, images = round(10_000 * share), scratch / "many"
    first = scratch / "first.tif"
    simulate.render(simulate.crystal(12), (256, 256)).save(first)
    images.mkdir()
    for number in range(count):
        os.link(first, images / f"image{number:05}.tif")
    cost = measure(*LISA, "run", images, "--out", scratch / "dry", "--", "--dry-run")
    print(f"dry run over {count} TIFF files: {cost}")


def overhead(scratch: Path, share: float) -> None:
    count = max(round(200 * share), 4)
    images = plant(scratch / "images", count, 512)
    files, out = sorted(images.iterdir()), scratch / "out"
    walls = np.zeros((TURNS, 2, 2))  # by turn, cores and (separate, pipeline)
    for turn, cores in product(range(TURNS), (1, 2)):
        shutil.rmtree(out, ignore_errors=True)
        alone = measure(sys.executable, "-c", SEPARATE_ALL, *files, cores=cores)
        piped = run(images, out, "report=false", cores=cores)
        walls[turn, cores - 1] = alone.wall, piped.wall
        print(f"{cores} core(s): separate {alone}; pipeline {piped}; {solved(out)}", flush=True)
    for name, ratios in {
        "pipeline against separate, one core": walls[:, 0, 1] / walls[:, 0, 0],
        "pipeline against separate, two cores": walls[:, 1, 1] / walls[:, 1, 0],
        "the second core's gain, pipeline": walls[:, 0, 1] / walls[:, 1, 1],
        "the second core's gain, separate": walls[:, 0, 0] / walls[:, 1, 0],
    }.items():
        print(f"{name}: {np.median(ratios):.2f} ({ratios.min():.2f} to {ratios.max():.2f})")
    print(f"CPU time: {shares_of_time(out, piped)}")
    print(f"stores: {footprint(out, count)}")
    cost = run(images, out, "report=true")
    print(f"the report: {cost.cpu / count:.2f} s CPU, {footprint(out / 'report', count)}")


def startup(scratch: Path, share: float) -> None:
    (image,) = plant(scratch / "one", 1, 512).iterdir()
    for name, arguments in {"--help": [], "separate": [image]}.items():
        costs = sorted(measure(*LISA, name, *arguments) for _ in range(STARTS))
        print(f"lisa {name}, median of {STARTS}: {costs[STARTS // 2]}")
    print(f"lisa demo: {measure(*LISA, 'demo', '--out', scratch / 'demo')}")


def main() -> None:
    parts = {part.__name__: part for part in (growth, stores, planning, overhead, startup)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all")
    parser.add_argument("--share", type=float, default=1, help="of the counts, for a quick try")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(parts):
        parser.error(f"no part {min(unknown)}; choose from {', '.join(parts)}")
    for name in arguments.parts or parts:
        print(f"== {name} (load average {os.getloadavg()[0]:.1f})", flush=True)
        with tempfile.TemporaryDirectory() as scratch:
            parts[name](Path(scratch), arguments.share)


if __name__ == "__main__":
    main()
