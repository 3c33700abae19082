"""A batch: the samples that go through every job together, and the steps that they take."""

from __future__ import annotations

import os
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from lisa_stages.io.stores import layout
from lisa_stages.io.stores.layout import ANALYSIS, PAGES, PHASES, PREPROCESS, SMALL, Step
from lisa_stages.loop import ROUND


@dataclass(frozen=True)
class Member:
    """A sample as a job needs it."""

    name: str
    path: str  # from the output folder, so that a project can be moved whole
    settings: dict[str, Any]
    pixels: int  # 0 if the header cannot be read
    stamp: str  # which file it is, with its size and times now
    content: str  # its stamp when it last really changed
    crashes: int = 0  # the runs in which the machine failed it, or it ended its job
    frames: int = 0  # those that are read; 0 if the header cannot be
    held_bytes: int = 0  # by a reader that loads the whole file
    mask: str = ""  # its mask's checksum
    mask_stamp: str = ""
    template: str = ""  # a fingerprint of all that makes the answer of the sample that it is like
    generation: int = 0  # its template's, plus one. A batch's members are all of one

    def file(self, out: Path) -> Path:
        return Path(os.path.normpath(out / self.path))


@dataclass(frozen=True)
class Batch:
    FOLLOWING: ClassVar = ("preprocess", "correction")  # the stages that read a template

    name: str
    store: str
    members: list[Member]
    # Those that have changed or gone, as they were. They still count in the keys, so that the
    # others' work stands, and no job takes them up.
    left: list[Member] = field(default_factory=list)
    # For each step, a fingerprint of all that goes into it: what changes it redoes the step.
    keys: dict[str, str] = field(default_factory=dict)

    @classmethod
    def load(cls, out: Path, name: str) -> Batch:
        saved = layout.read_json(out / layout.batch_path(name))
        members, left = ([Member(**m) for m in saved.get(it, ())] for it in ("members", "left"))
        return cls(name, saved["store"], members, left, saved["keys"])

    def save(self, out: Path) -> None:
        lists = {"members": [*map(vars, self.members)], "left": [*map(vars, self.left)]}
        saved = {"name": self.name, "store": self.store, **lists, "keys": self.keys}
        layout.write_json(out / layout.batch_path(self.name), saved)

    # Planning asks these of each of a batch's forty jobs, so each is worked out once.

    @cached_property
    def largest(self) -> int:
        return max(member.pixels for member in self.members)

    @cached_property
    def pixels_by_method(self) -> Counter[str]:
        pixels: Counter[str] = Counter()
        for member in self.members:
            pixels[member.settings["method"]] += member.pixels
        return pixels

    @cached_property
    def most_held(self) -> int:
        return max(member.held_bytes for member in self.members)

    @cached_property
    def crashes(self) -> int:
        return max(member.crashes for member in self.members)

    @cached_property
    def rounds(self) -> int:
        """Rounds are unrolled up to the cap; those after a sample's last pass it by."""
        return max(member.settings["max_rounds"] for member in (*self.members, *self.left))

    def templates(self, step: Step) -> list[str]:
        """The samples of other batches whose records a step takes."""
        followers = self.members if step.stage in self.FOLLOWING else ()
        return sorted({member.settings["like"] for member in followers if member.template})

    @property
    def names_phases(self) -> bool:
        return str(PHASES) in self.keys

    @property
    def answers(self) -> tuple[Path, str]:
        """The file of its final records, and the key that they must have."""
        if self.names_phases:
            return layout.phases_path(self.name), self.keys[str(PHASES)]
        return layout.records_path(self.name), self.keys[str(ANALYSIS)]

    def member(self, name: str) -> Member:
        return next(member for member in self.members if member.name == name)

    @property
    def stage_steps(self) -> list[Step]:
        rounds = map(layout.round_steps, range(1, self.rounds + 1))
        return [PREPROCESS, *(step for steps in rounds for step in steps)]

    @property
    def stored_steps(self) -> list[Step]:
        return [*self.stage_steps, ANALYSIS]

    def reads(self, step: Step) -> list[Step]:
        """The steps whose stores a step takes; for a stage, in the order of its arguments."""
        if step in (PREPROCESS, PHASES):
            return []
        if step == ANALYSIS:
            return self.stage_steps
        if step in (PAGES, SMALL):
            return self.stored_steps
        previous = Step("subtraction", step.round - 1) if step.round > 1 else PREPROCESS
        earlier = {"previous": previous, "preprocess": PREPROCESS}
        return [earlier.get(name, Step(name, step.round)) for name in ROUND[step.stage]]

    def store_path(self, step: Step) -> Path:
        return layout.store_path(self.name, step, self.store)
