"""The plan of a run: which sample is in which batch. Making one writes nothing."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io import provenance
from lisa_stages.io.images import extent
from lisa_stages.io.sample_names import Sample
from lisa_stages.io.samples import find_samples
from lisa_stages.io.stores import layout, made_with
from lisa_stages.pipeline import batching, losses, phases, told
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.fingerprints import code_version, fingerprint, step_keys
from lisa_stages.pipeline.jobs.crashes import to_retry
from lisa_stages.report.paths import sample_files
from lisa_stages.settings import RunSettings

# The settings that choose which image of a file is read, and so its size.
_CHOOSING = ("frame", "dataset", "sum_frames")
_SAVED = ("store", "keep", "report", "keys", "samples", "departed")


@dataclass
class Plan:
    out: Path
    store: str
    keep: str
    report: bool
    samples: dict[str, str]  # each sample's batch, in the order of the results
    keys: dict[str, str]  # fingerprints for the rules that span the batches
    departed: list[str] = field(default_factory=list)  # samples whose results are still to go
    _batches: dict[str, Batch] = field(default_factory=dict, repr=False)

    @classmethod
    def load(cls, out: Path) -> Plan:
        saved = layout.read_json(out / layout.PLAN)
        return cls(out, **{name: saved[name] for name in _SAVED if name in saved})

    def save(self) -> None:
        for batch in self.batches:
            batch.save(self.out)
        layout.write_json(self.out / layout.PLAN, {name: getattr(self, name) for name in _SAVED})

    @property
    def batch_names(self) -> list[str]:
        return sorted(set(self.samples.values()))

    @property
    def batches(self) -> list[Batch]:
        return list(map(self.batch, self.batch_names))

    def batch(self, name: str) -> Batch:
        """Read on demand, so that a cluster job reads only its own."""
        if name not in self._batches:
            if name not in self.samples.values():
                raise LisaError(f"there is no batch {name}; {layout.PLAN} gives each sample's")
            self._batches[name] = Batch.load(self.out, name)
        return self._batches[name]

    def home(self, sample: str) -> Batch:
        return self.batch(self.samples[sample])


def make_plan(run: RunSettings, cores: int = 1) -> Plan:
    out = run.out.expanduser().resolve()
    earlier = saved_batches(out)
    known = {member.name: (batch, member) for batch in earlier for member in batch.members}
    describe = _Describer(out, known)
    listing = find_samples(run)
    members = {sample.name: describe(sample) for sample in listing.samples}
    if (out / layout.PLAN).exists() or earlier:
        losses.refuse_missing_inputs(out, listing.gaps, members)
    listing.check()
    phases.check(members)
    losses.refuse_other_images(out, [member for _, member in known.values()], members)
    members = told.with_masks(members, {name: it for name, (_, it) in known.items()}, out)
    members = told.with_templates(members)

    first = 1 + max(map(int, batches_on_disk(out)), default=0)
    bare = batching.assign(members, earlier, run, cores, first)
    batches = {batch.name: replace(batch, keys=step_keys(batch)) for batch in bare}
    batches = phases.with_phases(batches, run.keep)
    homes = {member.name: name for name, batch in batches.items() for member in batch.members}
    samples = {name: homes[name] for name in members}
    answers = fingerprint(list(samples.items()), list(map(_records_key, batches.values())))
    keys = {rule: fingerprint(answers, code_version(rule)) for rule in ("results", "report")}
    departed = [name for name in _held_samples(out) if name not in members]
    return Plan(out, run.store, run.keep, run.report, samples, keys, departed, batches)


def _records_key(batch: Batch) -> str:
    """A record gives the path and every setting, also those that no stage reads."""
    return fingerprint(batch.answers[1], [(it.path, it.settings) for it in batch.members])


def _held_samples(out: Path) -> list[str]:
    """The last plan's samples, and those that it dropped if its run did not get to remove them."""
    if not (out / layout.PLAN).is_file():
        return []
    last = Plan.load(out)
    ended = made_with(out / layout.RECEIPTS["results"]) == last.keys["results"]
    pages = {name: sample_files(out / layout.REPORT, name)[0] for name in last.departed}
    return [*(name for name, page in pages.items() if not ended or page.exists()), *last.samples]


def batches_on_disk(out: Path) -> set[str]:
    patterns = (layout.BATCHES / "*", layout.pages_marker("*"))
    files = (file for pattern in patterns for file in out.glob(str(pattern)))
    return {file.stem for file in files if file.stem.isdecimal()}


def saved_batches(out: Path) -> list[Batch]:
    names = sorted(batches_on_disk(out), key=int)
    return [Batch.load(out, name) for name in names if (out / layout.batch_path(name)).exists()]


class _Describer:
    """Turns samples into members, opening only the files that are new or have changed."""

    def __init__(self, out: Path, known: dict[str, tuple[Batch, Member]]) -> None:
        self._out, self._known = out, known
        # A stack's frames share a file, and files share folders.
        self._stamp, self._checksum = cache(provenance.stamp), cache(provenance.checksum)
        self._folder = cache(lambda folder: Path(os.path.relpath(folder.resolve(), out)))
        self._answered = cache(partial(_answered, out))
        self._to_retry = cache(partial(to_retry, out))

    def __call__(self, sample: Sample) -> Member:
        path, settings = Path(sample.path), sample.settings.model_dump(mode="json")
        content = stamp = self._stamp(path)
        size = None
        if (before := self._unchanged(sample.name, path)) is not None:
            content = before.content
            # A header that could not be read is tried again: its reader may be installed by now.
            if before.frames and all(before.settings[it] == settings[it] for it in _CHOOSING):
                size = before.pixels, before.frames, before.held_bytes
        pixels, frames, held = size or _measure(sample)
        place = (self._folder(path.parent) / path.name).as_posix()
        crashes = self._crashes(sample.name)
        return Member(sample.name, place, settings, pixels, stamp, content, crashes, frames, held)

    def _crashes(self, name: str) -> int:
        """One more for a sample that the machine failed, which has this one try it again."""
        if name not in self._known:
            return 0
        batch, before = self._known[name]
        return before.crashes + (name in self._to_retry(batch.name))

    def _unchanged(self, name: str, path: Path) -> Member | None:
        """The sample as last planned, if its file is the same or was only touched or copied."""
        if name not in self._known:
            return None
        batch, before = self._known[name]
        if before.stamp == self._stamp(path):
            return before
        # A failed sample has none, so touching its file gives it another try.
        recorded = self._answered(batch.name, batch.keys["analysis"]).get(name)
        return before if recorded and recorded == self._checksum(path) else None


def _answered(out: Path, batch: str, key: str) -> dict[str, str]:
    """A batch's samples that have an answer under a key, with their inputs' checksums."""
    path = out / layout.records_path(batch)
    records = layout.read_json_lines(path) if path.exists() else iter(())
    answers = (each for each in records if each.get("key") == key and not each["error"])
    return {each["sample"]: each["provenance"]["sha256"] for each in answers}


def _measure(sample: Sample) -> tuple[int, int, int]:
    try:
        frames, shape, held = extent(sample.path, sample.settings)
    except LisaError:
        return 0, 0, 0  # its own job will fail it, with the cause
    summed = sample.settings.sum_frames and sample.settings.frame is None
    return math.prod(shape), frames if summed else 1, held
