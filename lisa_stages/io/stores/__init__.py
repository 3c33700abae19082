"""Read what a run left in its output folder."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import closing
from difflib import get_close_matches
from itertools import count
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from lisa_stages.errors import LisaError
from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import Step
from lisa_stages.io.stores.store import Store, group_name
from lisa_stages.loop import ROUND, STAGES

if TYPE_CHECKING:
    import xarray as xr

_Folder = str | os.PathLike[str]
_STORED = (*STAGES, layout.ANALYSIS.stage)


def open_stage(
    out_dir: _Folder, sample: str, stage: str, round: int | Literal["last"] = 1
) -> xr.Dataset:
    """What one stage made of one sample, in memory and checked against its checksums.

    `stage` is `preprocess`, `spectrum`, `peaks`, `candidates`, `correction`, `subtraction` or
    `analysis`. Rounds count from 1, and "last" or -1 is the last, which holds the answer. The
    first and last stages have no rounds, and ignore `round`.
    The dataset's `encoding` gives the store's path as `source`, and the sample's `group` in it.
    """
    if stage not in _STORED:
        raise LisaError(f"there is no stage {stage!r}; choose from {', '.join(_STORED)}")
    place = _Place(out_dir, sample)
    step = Step(stage, place.round_number(round) if stage in ROUND else 0)
    found = place.find(step)
    if found is None:
        raise LisaError(f"sample {sample!r} {place.why_absent(step)}")
    path, group = found
    with closing(Store(path)) as store:
        dataset = store.read(group)
    dataset.encoding.update(source=str(path), group=group)
    return dataset


def count_rounds(out_dir: _Folder, sample: str) -> int:
    """How many rounds a sample has completed."""
    return _Place(out_dir, sample).rounds()


def read_records(out_dir: _Folder) -> Iterator[dict[str, Any]]:
    """The lines of results.jsonl, one at a time."""
    path = Path(out_dir) / layout.RESULTS
    if not path.is_file():
        raise LisaError(f"{out_dir} has no {layout.RESULTS}; name the --out of a finished run")
    return layout.read_json_lines(path)


def read_record(out_dir: _Folder, sample: str) -> dict[str, Any]:
    """One sample's record, which is there as soon as its batch has finished."""
    record = _Place(out_dir, sample).record()
    if record is None:
        raise LisaError(f"sample {sample!r} has no record yet; let the run finish")
    return record


def made_with(path: Path) -> str | None:
    """The key in a store, a batch's records or a receipt. None if that is absent or damaged."""
    if not path.exists():
        return None
    try:
        if path.suffix in layout.SUFFIXES.values():
            with closing(Store(path)) as store:
                return store.index.key
        if path.suffix == layout.RESULTS.suffix:
            return next(layout.read_json_lines(path), {}).get("key")
        return layout.read_json(path).get("key")
    except LisaError:
        return None


class _Place:
    """Where a sample's outputs are. Those that the latest run has outdated do not count."""

    def __init__(self, out_dir: _Folder, sample: str) -> None:
        self.out, self.sample = Path(out_dir), sample
        if not (self.out / layout.PLAN).is_file():
            raise LisaError(f"{out_dir} holds no run; name the folder that was given as --out")
        plan = layout.read_json(self.out / layout.PLAN)
        if sample not in plan["samples"]:
            names = list(plan["samples"])
            nearest = get_close_matches(str(sample), names, n=1, cutoff=0) or [""]
            raise LisaError(f"{out_dir} has no sample {sample!r}; did you mean {nearest[0]!r}?")
        self.batch, self.store = plan["samples"][sample], plan["store"]
        batch = self.out / layout.batch_path(self.batch)
        self._keys = layout.read_json(batch)["keys"] if batch.exists() else {}
        # The first release put no key in records, and no `departed` in plans.
        self._record_key = self._keys.get(str(layout.ANALYSIS)) if "departed" in plan else None

    def find(self, step: Step) -> tuple[Path, str] | None:
        """The store and group of a step, in full if that was kept."""
        small = group_name(self.sample, step)
        for kept, entry, group in (
            (step, self.sample, group_name(self.sample)),
            (layout.SMALL, small, small),
        ):
            if (path := self._path(kept)).exists():
                with closing(Store(path)) as store:
                    if store.index.key == self._keys.get(str(kept)):
                        return (path, group) if store.index.holds(entry) else None
        return None

    def rounds(self) -> int:
        return next(done for done in count() if not self.find(Step("subtraction", done + 1)))

    def round_number(self, asked: int | str) -> int:
        if asked in ("last", -1):
            return max(self.rounds(), 1)
        if not isinstance(asked, Integral) or int(asked) < 1:
            raise LisaError(f"there is no round {asked!r}; rounds count from 1, or give 'last'")
        return int(asked)

    def record(self) -> dict[str, Any] | None:
        """With its phases, once they have been named."""
        named = self._line(layout.phases_path(self.batch), self._keys.get(str(layout.PHASES), ""))
        return named or self._line(layout.records_path(self.batch), self._record_key)

    def _line(self, file: Path, key: str | None) -> dict[str, Any] | None:
        path = self.out / file
        records = layout.read_json_lines(path) if path.exists() else iter(())
        record = next((each for each in records if each["sample"] == self.sample), {})
        record.pop("signatures", None)
        return record if record and record.pop("key", None) == key else None

    def why_absent(self, step: Step) -> str:
        record, rounds = self.record(), self.rounds()
        if record and record["error"]:
            return f"failed: {record['error']}"
        if record and step.round > rounds > 0:
            return f"has no {step}: it ended with round {rounds}"
        path = self._path(step)
        state = "is of earlier images, settings or code" if path.exists() else "has not been made"
        return f"has no {step}: {path} {state}; run the pipeline to its end"

    def _path(self, step: Step) -> Path:
        return self.out / layout.store_path(self.batch, step, self.store)
