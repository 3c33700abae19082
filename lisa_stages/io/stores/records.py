"""The records of every batch in the order of the samples, read from disk at each pass."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from pathlib import Path

from lisa_stages.analysis.record import Record
from lisa_stages.io.stores import layout


class BatchRecords(Collection[Record]):
    """`files` gives each sample's. Only where each record starts is held in memory."""

    def __init__(self, files: Mapping[str, Path]) -> None:
        self._files = files
        self._starts = dict.fromkeys(files, -1)
        for path in set(files.values()):
            start = 0
            with path.open("rb") as lines:
                for line in lines:
                    if files.get(sample := layout.parse_json(line, path)["sample"]) == path:
                        self._starts[sample] = start
                    start += len(line)
        for sample, start in self._starts.items():
            if start < 0:
                raise layout.damaged(files[sample], f"it lacks {sample!r}")

    def __iter__(self) -> Iterator[Record]:
        for path, samples in groupby(self._files, self._files.__getitem__):
            with path.open("rb") as lines:
                for sample in samples:
                    lines.seek(self._starts[sample])
                    yield layout.parse_json(lines.readline(), path)

    def __len__(self) -> int:
        return len(self._files)

    def __contains__(self, record: object) -> bool:
        return any(each == record for each in self)
