"""Score the default method on public micrographs, with no setting but which picture to read.

    pip install --editable '.[microscopy,benchmark]'
    python benchmarks/real.py [--folder DIR] [SAMPLE...]

`real_images/sources.tsv` credits each image. Those that the folder lacks are downloaded into it.
"""

from __future__ import annotations

import argparse
import csv
import time
from collections import Counter
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pooch
from accuracy import row
from real_grades import Grade, best_grade, load_answers

from lisa_stages import read_image, separate

LISTS = Path(__file__).parent / "real_images"


def fetch(source: dict[str, str], folder: Path) -> Path:
    path = folder / source["path"]
    if path.exists():
        # pooch would overwrite it, and it may be someone's own file.
        if pooch.file_hash(str(path)) != source["sha256"]:
            raise SystemExit(f"{path} is not the listed image. Move it away, and run again.")
        return path
    place = quote(f"{source['repository']}/raw/{source['commit']}/{source['source_path']}")
    return Path(pooch.retrieve(f"https://github.com/{place}", source["sha256"], path.name, folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("samples", nargs="*", help="all of them, if none is named")
    parser.add_argument("--folder", type=Path, default=pooch.os_cache("lisa-stages"))
    arguments = parser.parse_args()
    with (LISTS / "sources.tsv").open(encoding="utf-8") as sheet:
        sources = {each["sample"]: each for each in csv.DictReader(sheet, delimiter="\t")}
    if unknown := set(arguments.samples) - set(sources):
        parser.error(f"{', '.join(sorted(unknown))}: not in {LISTS / 'sources.tsv'}")
    answers = load_answers(LISTS / "answers.jsonl")

    total, doubted, pace = Counter(), Counter(), {}
    row("Image", "Grade", "Doubted", "Seconds")
    row(*["---"] * 4)
    for sample in arguments.samples or sources:
        source = sources[sample]
        frame = int(source["frame"]) if source["frame"] else None
        image = read_image(fetch(source, arguments.folder), frame, source["dataset"] or None)
        start = time.process_time()
        record = separate(image, crop=source["crop"] or None).to_dict()
        seconds = time.process_time() - start
        grade = best_grade(record, answers[sample])
        total[grade] += 1
        doubted[grade] += bool(record["doubts"])
        pace[sample] = seconds / image.size * 1e6
        row(sample, grade.name.lower(), "yes" if record["doubts"] else "", f"{seconds:.2f}")

    print(", ".join(f"{total[e]} {e.name.lower()} ({doubted[e]} doubted)" for e in Grade))
    slowest = max(pace, key=pace.__getitem__)
    median = np.median(list(pace.values()))
    print(f"CPU seconds a megapixel: median {median:.2g}, at most {pace[slowest]:.2g} ({slowest})")


if __name__ == "__main__":
    main()
