"""The records of every batch in the order of the samples, read from disk at each pass."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from pathlib import Path

from lisa_stages.analysis.record import Record
from lisa_stages.io.stores import layout


class BatchRecords(Collection[Record]):
    """`batches` gives each sample's. Only where each record starts is held in memory."""

    def __init__(self, out: Path, batches: Mapping[str, str]) -> None:
        self._out, self._batches = out, batches
        self._starts = dict.fromkeys(batches, -1)
        for batch in set(batches.values()):
            path, start = out / layout.records_path(batch), 0
            with path.open("rb") as lines:
                for line in lines:
                    if batches.get(sample := layout.parse_json(line, path)["sample"]) == batch:
                        self._starts[sample] = start
                    start += len(line)
        for sample, start in self._starts.items():
            if start < 0:
                path = out / layout.records_path(batches[sample])
                raise layout.damaged(path, f"it lacks {sample!r}")

    def __iter__(self) -> Iterator[Record]:
        for batch, samples in groupby(self._batches, self._batches.__getitem__):
            path = self._out / layout.records_path(batch)
            with path.open("rb") as lines:
                for sample in samples:
                    lines.seek(self._starts[sample])
                    yield layout.parse_json(lines.readline(), path)

    def __len__(self) -> int:
        return len(self._batches)

    def __contains__(self, record: object) -> bool:
        return any(each == record for each in self)
