"""Write tiny output folders of the current format, for the tests to keep opening.

Run `python tools/make_format_sample.py` when FORMAT_VERSION goes up. The folders of released
versions are never remade: they stand for the results that users already have.
"""

import shutil
import tempfile
from pathlib import Path

from lisa_stages import simulate
from lisa_stages.io.stores import layout
from lisa_stages.pipeline.launch import launch
from lisa_stages.settings import parse_run_settings

TARGET = Path(__file__).parents[1] / "tests" / "stores" / f"format_{layout.FORMAT_VERSION}"


def run_into(target: Path, **settings: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        image, out = Path(scratch, "square.png"), Path(scratch, "out")
        simulate.render(simulate.crystal(8, angle=10), (56, 56), noise=0.02).save(image)
        run = {"inputs": image, "out": out, "max_rounds": 1, "report": False}
        launch(parse_run_settings(run | settings), cores=1)
        shutil.rmtree(target, ignore_errors=True)
        # Logs and Snakemake's own files are no part of the format, and they name this machine.
        shutil.copytree(out, target, ignore=shutil.ignore_patterns(".*", str(layout.LOGS)))


def main() -> None:
    run_into(TARGET)
    # A Zarr store is hundreds of files, so that folder is kept as an archive.
    with tempfile.TemporaryDirectory() as scratch:
        run_into(Path(scratch), store="zarr", keep="small")
        archive = shutil.make_archive(f"{TARGET}_small_zarr", "zip", scratch)
    print(f"Wrote {TARGET} and {archive}")


if __name__ == "__main__":
    main()
