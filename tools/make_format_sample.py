"""Write a tiny output folder of the current format, for the tests to keep opening.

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


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        image, out = Path(scratch, "square.png"), Path(scratch, "out")
        simulate.render(simulate.crystal(8, angle=10), (56, 56), noise=0.02).save(image)
        settings = {"inputs": image, "out": out, "max_rounds": 1, "report": False}
        launch(parse_run_settings(settings), cores=1)
        shutil.rmtree(TARGET, ignore_errors=True)
        # Logs and Snakemake's own files are no part of the format, and they name this machine.
        shutil.copytree(out, TARGET, ignore=shutil.ignore_patterns(".*", str(layout.LOGS)))
    print(f"Wrote {TARGET}")


if __name__ == "__main__":
    main()
