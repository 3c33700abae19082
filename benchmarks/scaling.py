"""How the pipeline scales, and what it adds to the stages: `benchmarks/scaling.py [PART]...`

    changes   a changed, an added and a removed image and an idle setting, among 100 of 512²
    overhead  the pipeline against `separate` with its particles and maps, on 200 images of 512²
    planning  dry runs over 10,000 and 100,000 TIFF files
    growth    time, memory, files and bytes a sample, at 1,000 and 10,000 images of 64²
    startup   `lisa --help`, `lisa separate` and `lisa demo`

CPU time is that of a command and all its descendants, so other work on the machine bears on it far
less than on wall time. Every run's answers are checked against the planted lattices. Linux only.
"""

import argparse
import csv
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lisa_stages import simulate
from lisa_stages.io.stores import read_records
from lisa_stages.io.stores.layout import Step

LISA = [sys.executable, "-m", "lisa_stages"]
SPACINGS = (12, 17)
# Eight cells across. A smaller image costs no less.
SMALL_SIDE, SMALL_SPACINGS = 64, (8,)
SEPARATE_ALL = """
import multiprocessing, os, sys
from lisa_stages import read_image, separate
def record(path):
    result = separate(read_image(path))
    result.to_dataset()
    return result.to_dict()
with multiprocessing.get_context("fork").Pool(len(os.sched_getaffinity(0))) as pool:
    pool.map(record, sys.argv[1:], chunksize=1)
    pool.close()
    pool.join()
"""
STARTS, TURNS = 5, 3
# Fewer than any file system allows one file.
LINKS_A_FILE = 1000


class Cost(NamedTuple):
    wall: float
    cpu: float
    megabytes: float  # the peak of the largest process
    printed: str

    def __str__(self) -> str:
        return f"{self.wall:.2f} s wall, {self.cpu:.2f} s CPU"

    def against(self, other: "Cost") -> str:
        return f"{self.wall / other.wall:.2f} in wall time, {self.cpu / other.cpu:.2f} in CPU time"


def measure(*command: object, cores: int = 2) -> Cost:
    """Run a command confined to so many cores."""
    allowed, start = sorted(os.sched_getaffinity(0))[:cores], time.perf_counter()
    with subprocess.Popen(
        list(map(str, command)),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
    ) as process:
        printed = process.stdout.read()
        _, status, used = os.wait4(process.pid, 0)
    if status:
        sys.exit(printed)
    wall = time.perf_counter() - start
    return Cost(wall, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, printed)


def plant(folder: Path, count: int, side: int, spacings: Sequence[int] = SPACINGS) -> Path:
    """Noisy images of square lattices, each at angles of its own."""
    folder.mkdir()
    for number in range(count):
        angles = np.random.default_rng(number).uniform(0, 90, len(spacings))
        crystals = [simulate.crystal(a, angle=b) for a, b in zip(spacings, angles, strict=True)]
        scene = simulate.render(crystals, (side, side), noise=0.1, seed=number)
        np.save(folder / f"image{number:05}.npy", scene.image)
    return folder


def run(images: Path, out: Path, *settings: str, cores: int = 2) -> Cost:
    options = [f"--set={setting}" for setting in settings]
    return measure(*LISA, "run", images, "--out", out, "--cores", cores, *options, cores=cores)


def solved(out: Path, spacings: Sequence[int] = SPACINGS) -> str:
    right = []
    for record in read_records(out):
        found = sorted(np.hypot(*layer["b1"]) for layer in record["layers"])
        right.append(len(found) == len(spacings) and np.allclose(found, spacings, atol=0.1))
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


def changes(scratch: Path, share: float) -> None:
    count = max(round(100 * share), 4)
    images, out = plant(scratch / "images", count + 2, 512), scratch / "out"
    changed, removed, *_, other, added = sorted(images.iterdir())
    other, added = (file.rename(scratch / file.name) for file in (other, added))
    settings = ["report=false", f"batch_size={count // 2}"]
    first = run(images, out, *settings)
    print(f"{count} images: {first}; {solved(out)}", flush=True)
    for name, change in {
        "nothing changed": lambda: None,
        "one changed": lambda: other.replace(changed),
        "one added": lambda: shutil.move(added, images),
        "one removed": removed.unlink,
        "a setting of the published method": lambda: settings.append("gamma=5"),
    }.items():
        change()
        cost = run(images, out, *settings)
        print(f"{name}: {cost}; of the first run, {cost.against(first)}; {solved(out)}", flush=True)


def overhead(scratch: Path, share: float) -> None:
    count = max(round(200 * share), 4)
    images, out = plant(scratch / "images", count, 512), scratch / "out"
    loop = [sys.executable, "-c", SEPARATE_ALL, *sorted(images.iterdir())]
    before, ratios = measure(*loop), []
    # A machine's speed drifts, so each run of the pipeline is set against the loops on either side.
    for _ in range(TURNS):
        shutil.rmtree(out, ignore_errors=True)
        piped, after = run(images, out, "report=false"), measure(*loop)
        print(f"{count} images: separate {before}; pipeline {piped}; separate {after}", flush=True)
        ratios.append(np.divide(piped[:2], np.mean([before[:2], after[:2]], axis=0)))
        before = after
    wall, cpu = np.median(ratios, axis=0)
    print(f"pipeline against separate: wall {wall:.2f}, CPU {cpu:.2f}; {solved(out)}")
    print(f"CPU time: {shares_of_time(out, piped)}")
    print(f"stores: {footprint(out, count)}", flush=True)
    cost = run(images, out, "report=true")
    print(f"the report: {cost.cpu / count:.2f} s CPU, {footprint(out / 'report', count)}")


def planning(scratch: Path, share: float) -> None:
    scene = simulate.render(simulate.crystal(12), (256, 256))
    for count in (round(10_000 * share), round(100_000 * share)):
        (images := scratch / f"images{count}").mkdir()
        files = [images / f"image{number:06}.tif" for number in range(count)]
        for number, file in enumerate(files):
            if place := number % LINKS_A_FILE:
                os.link(files[number - place], file)
            else:
                scene.save(file)
        cost = measure(*LISA, "run", images, "--out", scratch / "dry", "--", "--dry-run")
        jobs = dict(re.findall(r"^(preprocess|total) +(\d+)$", cost.printed, re.MULTILINE))
        print(f"dry run over {count} TIFF files: {cost}, {cost.megabytes:.0f} MB")
        print(f"  {jobs['preprocess']} batches, {jobs['total']} jobs", flush=True)


def growth(scratch: Path, share: float) -> None:
    few, many = max(round(1000 * share), 2), max(round(10_000 * share), 4)
    settings = ("report=false", "max_rounds=1")  # the round that finds their one lattice
    figures = {}
    for count in (few, many):
        images = plant(scratch / f"images{count}", count, SMALL_SIDE, SMALL_SPACINGS)
        cost = run(images, out := scratch / f"out{count}", *settings)
        figures[count] = np.array([cost.wall, cost.cpu]) / count
        print(f"{count} images: {cost}, {cost.megabytes:.0f} MB; {solved(out, SMALL_SPACINGS)}")
        print(f"  jobs' peak MB {peak_megabytes(out)}; {footprint(out, count)}")
        print(f"  CPU time: {shares_of_time(out, cost)}", flush=True)
    wall, cpu = figures[many] / figures[few]
    print(f"a sample of {many} against one of {few}: wall {wall:.2f}, CPU {cpu:.2f}", flush=True)
    min(images.iterdir()).unlink()
    print(f"one of {many} removed: {run(images, out, *settings)}")


def startup(scratch: Path, share: float) -> None:
    (image,) = plant(scratch / "one", 1, 512).iterdir()
    for name, arguments in {"--help": [], "separate": [image]}.items():
        costs = sorted(measure(*LISA, name, *arguments) for _ in range(STARTS))
        print(f"lisa {name}, median of {STARTS}: {costs[STARTS // 2]}")
    print(f"lisa demo: {measure(*LISA, 'demo', '--out', scratch / 'demo')}")


def main() -> None:
    parts = {part.__name__: part for part in (changes, overhead, planning, growth, startup)}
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
