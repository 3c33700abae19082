"""A finished or unfinished run's stores, read back as one sample's story and drawings."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path

import xarray as xr
from rich.console import RenderableType
from rich.text import Text

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.summary import describe
from lisa_stages.common.calibration import stored_calibration
from lisa_stages.common.crystal import from_dataset
from lisa_stages.errors import LisaError
from lisa_stages.io.stores import count_rounds, open_stage, read_record
from lisa_stages.loop import ROUND
from lisa_stages.report import audit, spectra, story
from lisa_stages.report.canvas import Canvas
from lisa_stages.report.drawing import Panel, contrast_limits
from lisa_stages.report.terminal import passage_lines, plain_text

# The whole story shows the head of each table, and a single stage nearly all of it.
_STORY_ROWS, _STAGE_ROWS = 6, 50


def open_in_full(out_dir: Path, sample: str, stage: str, round: int = 1) -> xr.Dataset:
    """A stage's output with its large arrays, which a run with keep=small has dropped."""
    dataset = open_stage(out_dir, sample, stage, round)
    if json.loads(dataset.attrs.get("dropped", "[]")):
        raise LisaError(
            f"the {stage} arrays of {sample!r} were not kept; repeat the run with --set keep=all"
        )
    return dataset


class Inspection:
    def __init__(self, out_dir: Path, sample: str) -> None:
        self.out_dir, self.sample = out_dir, sample
        self.rounds = count_rounds(out_dir, sample)

    def story(self, only_round: int | None = None) -> Iterator[RenderableType]:
        """Every stage that has run, round by round, and then the answer or why there is none."""
        if only_round:
            open_stage(self.out_dir, self.sample, "spectrum", only_round)  # says why, if absent
        steps = [] if only_round else [("preprocess", 1)]
        numbers = [only_round] if only_round else range(1, self.rounds + 2)
        yield plain_text(self.sample)
        for stage, number in steps + [(stage, n) for n in numbers for stage in ROUND]:
            try:
                dataset = open_stage(self.out_dir, self.sample, stage, number)
            except LisaError as absent:
                yield plain_text(f"\n{absent}")
                return
            if stage == "spectrum":
                yield Text(f"\nRound {number}", "bold")
            yield from self._passage(stage, number, dataset, _STORY_ROWS)
            if dataset.attrs.get("finished"):
                break
        if not only_round and self._record:
            yield plain_text(f"\n{describe(self._record)}")

    def stage_story(self, stage: str, number: int) -> Iterator[RenderableType]:
        dataset = open_stage(self.out_dir, self.sample, stage, number)
        if stage == "analysis":
            yield plain_text(describe(read_record(self.out_dir, self.sample)))
        else:
            yield from self._passage(stage, number, dataset, _STAGE_ROWS)

    def panels(self, stage: str, number: int) -> list[Panel]:
        """The drawings of one stage's output."""

        def output(name: str, round: int = number) -> xr.Dataset:
            return open_in_full(self.out_dir, self.sample, name, round)

        if stage == "analysis":
            from lisa_stages.report.overview import overview_panels

            return overview_panels(read_record(self.out_dir, self.sample), output(stage))
        preprocessed = output("preprocess")
        image, canvas = (
            preprocessed["image"],
            Canvas(preprocessed, stored_calibration(preprocessed)),
        )
        match stage:
            case "preprocess":
                return [
                    audit.particles_panel(preprocessed, canvas),
                    *audit.drift_panels(preprocessed),
                ]
            case "spectrum":
                return [spectra.polar_panel(output(stage), None, [], canvas)]
            case "peaks":
                found = from_dataset(output("subtraction", self.rounds)) if self.rounds else []
                lattices = [crystal.lattice for crystal in found]
                return [spectra.polar_panel(output("spectrum"), output(stage), lattices, canvas)]
            case "candidates":
                if number > 1:
                    image = image.copy(data=output("subtraction", number - 1)["residual"].values)
                candidates = output(stage)
                best = audit.candidate_panels(candidates, image, canvas)
                return [audit.energy_panel(candidates), *best]
            case "correction":
                return [audit.crystals_panel(output(stage), image.values, canvas)]
        return [audit.residual_panel(output(stage), contrast_limits(image.values), canvas)]

    def _passage(
        self, stage: str, number: int, dataset: xr.Dataset, most_rows: int
    ) -> Iterator[RenderableType]:
        outputs = {stage: dataset}
        if stage == "candidates":
            with suppress(LisaError):  # the run may have stopped before it
                outputs["correction"] = open_stage(self.out_dir, self.sample, "correction", number)
        return passage_lines(story.tell(stage, outputs, most_rows))

    @cached_property
    def _record(self) -> Record | None:
        try:
            return read_record(self.out_dir, self.sample)
        except LisaError:  # the run was stopped after a stage
            return None
