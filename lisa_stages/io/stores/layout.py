"""Where a run's files lie in its output folder, and the version of their format."""

from __future__ import annotations

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from lisa_stages.analysis.record import FORMAT_VERSION
from lisa_stages.errors import LisaError
from lisa_stages.io.whole_files import replacing
from lisa_stages.loop import ROUND

BATCHES = Path("stages")
PLAN = BATCHES / "plan.json"
RESULTS = Path("results.jsonl")
REPORT = Path("report")
INDEX = REPORT / "index.html"
PAGE_FOLDER = REPORT / "samples"
# Each holds the key that its rule's other outputs were made with, and is written after them.
RECEIPTS = {"results": BATCHES / "results.json", "report": REPORT / "index.json"}
LOGS = Path("logs")
SUFFIXES = {"hdf5": ".h5", "zarr": ".zarr"}


class Step(NamedTuple):
    """One job on a batch: a rule and, for the five that repeat, a round."""

    stage: str
    round: int = 0

    def __str__(self) -> str:
        return f"{self.stage}-{self.round}" if self.round else self.stage

    @classmethod
    def parse(cls, name: str) -> Step:
        stage, _, number = name.partition("-")
        return cls(stage, int(number or 0))


PREPROCESS, ANALYSIS, PAGES, SMALL = map(Step, ("preprocess", "analysis", "pages", "small"))
PHASES = Step("phases")


def round_steps(number: int) -> list[Step]:
    return [Step(stage, number) for stage in ROUND]


def store_path(batch: str, step: Step | str, store: str) -> Path:
    return BATCHES / batch / f"{step}{SUFFIXES[store]}"


def batch_path(batch: str) -> Path:
    return BATCHES / batch / "batch.json"


def records_path(batch: str) -> Path:
    return BATCHES / batch / "records.jsonl"


def phases_path(batch: str) -> Path:
    return BATCHES / batch / "phases.jsonl"


def library_path(key: str) -> Path:
    """Phases made ready for matching. It lasts until the run's results are written."""
    return BATCHES / f"phases-{key}.npy"


def pages_marker(batch: str) -> Path:
    """Stands for a batch's pages, and lies with them so that a deleted report is made again."""
    return REPORT / "batches" / f"{batch}.json"


def log_path(step: Step | str, batch: str = "") -> Path:
    return LOGS / batch / f"{step}.log"


def benchmark_path(step: Step | str, batch: str = "") -> Path:
    return LOGS / batch / f"{step}.benchmark.tsv"


def write_json(path: Path, content: dict[str, Any]) -> None:
    """Write a document with the format's version, unless the file says just that already."""
    text = json.dumps({"format_version": FORMAT_VERSION, **content}, indent=1) + "\n"
    if not path.exists() or path.read_bytes() != text.encode():
        with replacing(path) as partial:
            partial.write_bytes(text.encode())


def parse_json(text: bytes, source: Path) -> dict[str, Any]:
    """A document of ours, checked for damage and for its format's version."""
    try:
        content = json.loads(text)
        version = int(content["format_version"])
    except (ValueError, KeyError, TypeError):
        raise damaged(source, "it is not the JSON that was written") from None
    check_version(version, source)
    return content


def read_json(path: Path) -> dict[str, Any]:
    return parse_json(path.read_bytes(), path)


def read_json_lines(path: Path) -> Iterator[dict[str, Any]]:
    with path.open("rb") as lines:
        for line in lines:
            yield parse_json(line, path)


def check_version(version: int, source: Path) -> None:
    if version > FORMAT_VERSION:
        raise LisaError(
            f"{source} has format version {version}, and this lisa-stages reads up to "
            f"{FORMAT_VERSION}; upgrade lisa-stages"
        )


def damaged(path: Path, cause: str) -> LisaError:
    return LisaError(f"{path} is damaged: {cause}; delete it and repeat the run to make it again")
