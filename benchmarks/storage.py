"""The room and the CPU time that stores take: `benchmarks/storage.py [--samples SHEET]`

It runs the pipeline on one core with each format, on planted images of 512² or on a sheet's. With
--against, it also runs a commit of this repository on the same images.
"""

import argparse
import io
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from stat import S_ISREG
from typing import NamedTuple

from scaling import measure, plant

from lisa_stages.io.stores import layout, read_records

ROOT = Path(__file__).resolve().parents[1]


class Figures(NamedTuple):
    """For one sample. Folders count as files, and a file with several names counts once."""

    megabytes: float
    files: float
    names: float
    cpu: float

    def __str__(self) -> str:
        room = f"{self.megabytes:.2f} MB, {self.files:.1f} files under {self.names:.1f} names"
        return f"{room}, {self.cpu:.2f} s CPU"

    def against(self, other: "Figures") -> str:
        size, files, _, cpu = (ours / theirs for ours, theirs in zip(self, other, strict=True))
        return f"{size:.2f} of the bytes, {files:.2f} of the files, {cpu:.2f} of the CPU time"


def run(code: Path, inputs: list[object], out: Path, store: str) -> Figures:
    settings = ["--set=report=false", f"--set=store={store}"]
    # Without the path, the jobs would import the installed package.
    lisa = ["env", f"PYTHONPATH={code}", sys.executable, "-P", "-m", "lisa_stages"]
    cost = measure(*lisa, "run", *inputs, "--out", out, "--cores", 1, *settings, cores=1)
    names = [path.stat() for path in (out / layout.BATCHES).rglob("*")]
    sizes = {each.st_ino: each.st_size * S_ISREG(each.st_mode) for each in names}
    count = sum(1 for _ in read_records(out))
    totals = sum(sizes.values()) / 1e6, len(sizes), len(names), cost.cpu
    return Figures(*(total / count for total in totals))


def check_out(commit: str, folder: Path) -> Path:
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    return folder


def compare(scratch: Path, inputs: list[object], commit: str | None) -> None:
    earlier = commit and check_out(commit, scratch / "earlier")
    now = {}
    for store in layout.SUFFIXES:
        now[store] = run(ROOT, inputs, scratch / store, store)
        print(f"{store}: {now[store]}", flush=True)
        if earlier:
            then = run(earlier, inputs, scratch / f"earlier-{store}", store)
            print(f"  {commit}: {then}\n  against that: {now[store].against(then)}", flush=True)
    print(f"zarr against hdf5: {now['zarr'].against(now['hdf5'])}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=Path, metavar="SHEET")
    parser.add_argument("--count", type=int, default=20, help="of the planted images")
    parser.add_argument("--side", type=int, default=512, help="of the planted images")
    parser.add_argument("--against", metavar="COMMIT")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.samples:
            inputs = ["--samples", arguments.samples.resolve()]
        else:
            inputs = [plant(Path(scratch, "images"), arguments.count, arguments.side)]
        compare(Path(scratch), inputs, arguments.against)


if __name__ == "__main__":
    main()
