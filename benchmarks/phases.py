"""How often phases are named rightly, how well a standard calibrates, and what naming costs.

    python benchmarks/phases.py [--scenes 200] [--seed 0]

A scene is one of 20 phases down a low-index axis: turned, perhaps mirrored, stretched and sheared
by up to 1% each, and with a stated pixel size up to 2% off. Times are CPU times.
"""

import argparse
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from phase_library import STRUCTURES, equal_axes, write_cif, z_contrast

from lisa_stages import separate
from lisa_stages.analysis.phases.naming import name_phases
from lisa_stages.analysis.phases.structures.library import load_phases
from lisa_stages.analysis.phases.wording import look_alikes
from lisa_stages.settings import Settings

AXES = [(1, 0, 0), (0, 1, 0), (0, 0, 1), (1, 1, 0), (1, 0, 1), (1, 1, 1), (2, 1, 0), (1, 1, 2)]
# Five sizes of each structure make a library of a hundred.
SCALES = (0.94, 0.97, 1, 1.03, 1.06)
SIZE = 320


def scenes(files, rng):
    """The file, the axis, the scan that was planted and the image."""
    while True:
        file, axis = files[rng.integers(len(files))], rng.choice(AXES)
        width, (stretch, shear) = rng.uniform(0.15, 0.22), rng.uniform(-0.01, 0.01, 2)
        steps = width * np.array([1, (1 + stretch) * (shear + 1j)]) * 1j ** rng.uniform(0, 4)
        steps = steps.conj() if rng.random() < 0.5 else steps
        mean = z_contrast(file, axis, steps, rng.uniform(0.35, 0.6), rng.uniform(1.4, 2), SIZE)
        if mean is not None:
            scan = np.array([width / 10 * (1 + stretch) ** 0.5, 100 * stretch, 100 * shear])
            yield file, axis, scan, rng.poisson(rng.uniform(5, 40) * (mean + 0.3)).astype("f4")


def timed(work, *arguments, **options):
    start = time.process_time()
    return work(*arguments, **options), time.process_time() - start


def measure(files, hundred, file, axis, scan, image, rng):
    """Whether each claim holds, the times, and the standard's errors. One search serves all."""
    stated = f"{scan[0] * rng.uniform(0.98, 1.02):.6f} nm"
    start = time.process_time()
    result = separate(image, pixel_size=stated)
    record, signatures = result.to_dict(), result._signatures
    times = {"search and record": time.process_time() - start}
    if not record["crystals"]:
        return {"a lattice is found": False}, {}, None
    uncalibrated = record | {"calibration": None}

    def named(record, phases, **settings):
        settings |= {"pixel_size": stated if record["calibration"] else None}
        return name_phases(record, signatures, phases, Settings(**settings))

    def is_right(match):
        return match["name"] == file.stem and match["zone_axis"] in equal_axes(file, axis)

    library, own = load_phases(files), load_phases([file])
    crystal = named(record, library)["crystals"][0]
    right = [*map(is_right, crystal["phases"])]
    others = [phase for phase in library if phase.name != file.stem]
    by_lengths = named(record, library, match_by="lengths")["crystals"][0]["phases"]
    sized = named(uncalibrated, own)["crystals"][0]["phases"][:1]
    held = {
        "a lattice is found": True,
        "first": any(right[:1]),
        "in the first three": any(right[:3]),
        "first by lengths alone": any(map(is_right, by_lengths[:1])),
        "none, if it is absent": not named(record, others)["crystals"][0]["phases"],
        "pixel size to 1%": any(abs(it["pixel_size_nm"] / scan[0] - 1) < 0.01 for it in sized),
    }
    if right and not look_alikes(crystal):
        held["first, where no look-alike is named"] = right[0]
    for name, each in (("100 phases", record), ("100 phases, no pixel size", uncalibrated)):
        times[name] = timed(named, each, hundred)[1] / len(record["crystals"])
    if not (found := named(uncalibrated, own, standard=f"{file.stem} {axis.tolist()}")["scan"]):
        return held, times, None
    names = ("pixel_size_{}nm", "stretch_{}percent", "shear_{}percent")
    values, errors = (np.array([found[it.format(part)] for it in names]) for part in ("", "se_"))
    return held, times, ((values - scan) * [100 / scan[0], 1, 1], (values - scan) / errors)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scenes", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    rng = np.random.default_rng(options.seed)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [write_cif(each, folder / f"{each}.cif") for each in STRUCTURES]
        many = [write_cif(it, folder / f"{it} {by}.cif", by) for it in STRUCTURES for by in SCALES]
        hundred, seconds = timed(load_phases, many)
        print(f"Preparing 100 phases, once: {seconds:.1f} s")
        drawn = zip(range(options.scenes), scenes(files, rng), strict=False)
        held, times, scans = zip(
            *(measure(files, hundred, *it, rng) for _, it in drawn), strict=True
        )

    for claim, count in Counter(claim for each in held for claim in each).items():
        share = sum(each.get(claim, False) for each in held) / count
        print(f"{claim}: {share:.1%} of {count}")
    search = np.median([each["search and record"] for each in times if each])
    for task in next(filter(None, times)):
        each = np.array([it[task] for it in times if it])
        middle = np.median(each)
        print(
            f"{task}: median {middle:.2f} s ({middle / search:.2f} times), most {each.max():.2f} s"
        )
    misses, scores = abs(np.array([each for each in scans if each])).transpose(1, 0, 2)
    print(f"A standard gave the pixel size, stretch and shear in {len(misses)} scenes")
    print("  median miss, in %:", np.median(misses, axis=0).round(4))
    print("  within two standard errors:", (scores < 2).mean(axis=0).round(2))
    print("  off by over 0.2%:", (misses > 0.2).any(axis=1).sum())


if __name__ == "__main__":
    main()
