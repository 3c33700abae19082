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
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lisa_stages import simulate
from lisa_stages.io.stores import read_records

LISA = [sys.executable, "-m", "lisa_stages"]
SPACINGS = (12, 17)
SEPARATE_ALL = """
import sys
from lisa_stages import read_image, separate
for path in sys.argv[1:]:
    separate(read_image(path)).to_dict()
"""
REPEATS = 5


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


def peak_megabytes(out: Path) -> dict[str, float]:
    """The largest of the jobs on a batch, and of those that span the batches."""
    patterns = {"batch": "logs/*/*.benchmark.tsv", "dataset": "logs/*.benchmark.tsv"}
    return {
        kind: max(
            float(row["max_rss"])
            for file in out.glob(pattern)
            for row in csv.DictReader(file.read_text().splitlines(), delimiter="\t")
        )
        for kind, pattern in patterns.items()
    }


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
    alone = measure(sys.executable, "-c", SEPARATE_ALL, *sorted(images.iterdir()), cores=1)
    print(f"separate on {count} images, one core: {alone}")
    costs = {}
    for cores in (1, 2):
        out = scratch / f"cores{cores}"
        cost = costs[cores] = run(images, out, "report=false", cores=cores)
        # Against `separate` shared perfectly among the cores.
        ratios = f"wall {cost.wall * cores / alone.wall:.2f}, CPU {cost.cpu / alone.cpu:.2f}"
        print(f"pipeline, {cores} core(s): {cost}; against separate: {ratios}; {solved(out)}")
    print(f"two cores against one: {costs[1].wall / costs[2].wall:.2f} times as fast")
    print(f"stores: {footprint(out, count)}")
    cost = run(images, out, "report=true")
    print(f"the report: {cost.cpu / count:.2f} s CPU, {footprint(out / 'report', count)}")


def startup(scratch: Path, share: float) -> None:
    (image,) = plant(scratch / "one", 1, 512).iterdir()
    for name, arguments in {"--help": [], "separate": [image]}.items():
        costs = sorted(measure(*LISA, name, *arguments) for _ in range(REPEATS))
        print(f"lisa {name}, median of {REPEATS}: {costs[REPEATS // 2]}")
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
