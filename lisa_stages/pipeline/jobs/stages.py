"""One of the six stages on a batch: load, call the stage, save."""

from __future__ import annotations

import os
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from lisa_stages.common.startup import prepare_for_arrays
from lisa_stages.errors import LisaError
from lisa_stages.io.stores.layout import PREPROCESS, Step
from lisa_stages.io.stores.store import Index, Store, write_store
from lisa_stages.loop import stage_function
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.jobs.batch_stores import attempt, load, open_inputs, save
from lisa_stages.pipeline.jobs.crashes import in_turn

if TYPE_CHECKING:
    import xarray as xr

# No stage looks at these maps, and most would have to decode them.
_FOR_ANALYSIS = frozenset({"unlevelled", "recorded", "pixel_use"})


def run_stage(batch: Batch, step: Step) -> None:
    index = Index(batch.keys[str(step)])
    with (
        open_inputs(batch, step) as stores,
        write_store(batch.store_path(step), index, stores.values()) as writer,
    ):
        members = [member for member in batch.members if _goes_on(stores, member)]
        if any(member.mask or member.template for member in members):
            from lisa_stages.pipeline.jobs.told import check_told

            check_told(batch, step)
        for member in in_turn(batch.name, members, index.failed):
            prepare_for_arrays()
            loaded = {read: load(store, member, _FOR_ANALYSIS) for read, store in stores.items()}
            inputs = [loaded[read] for read in batch.reads(step)]
            index.checksums[member.name] = _checksum(member, stores)
            output = attempt(batch.name, index, member, _call, step, member, inputs)
            if output is not None:
                save(writer, index, member, output)
                if output.attrs.get("finished"):
                    index.finished.append(member.name)
            del loaded, inputs, output  # or two samples would be in memory at once
        given_up = (member for member in members if member.name not in index.checksums)
        index.checksums |= {member.name: _checksum(member, stores) for member in given_up}
    print(f"{step}: {len(members)} of {len(batch.members)} samples took part")


def _goes_on(stores: dict[Step, Store], member: Member) -> bool:
    indexes = (store.index for store in stores.values())
    return all(index.holds(member.name) and member.name not in index.finished for index in indexes)


def _call(step: Step, member: Member, inputs: list[xr.Dataset]) -> xr.Dataset:
    from scipy import fft

    from lisa_stages.cleaning import as_image
    from lisa_stages.io.images import read_sample
    from lisa_stages.pipeline.jobs.told import settings_for

    settings = settings_for(member, step)
    stage = stage_function(settings.method, step.stage)
    # Snakemake sets this to the job's threads, for the other numeric libraries.
    with fft.set_workers(int(os.environ.get("OMP_NUM_THREADS", 1))):
        if step == PREPROCESS:
            return stage(as_image(read_sample(member.file(Path.cwd()), settings)), settings)
        return stage(*inputs, settings)


def _checksum(member: Member, stores: dict[Step, Store]) -> str | None:
    if stores:
        return next(iter(stores.values())).index.checksums[member.name]
    return _file_checksum(member.file(Path.cwd()), member.stamp)


@cache  # a stack's frames share a file
def _file_checksum(file: Path, stamp: str) -> str | None:
    from lisa_stages.io.provenance import MISSING, checksum

    if (found := checksum(file)) is None and stamp != MISSING:
        # To record it as failed would replace any answer that it has.
        raise LisaError(f"{file} went missing during the run, or cannot be read; try again")
    return found
