"""What a job asks a cluster for, from the size of its images. Each retry asks for double."""

from __future__ import annotations

import math

from lisa_stages.io.stores.layout import PREPROCESS, Step
from lisa_stages.pipeline.batch import Batch

# The interpreter, its libraries, and the Snakemake processes that share a cluster job with them.
_BASE_MB = 1000
# A job holds one sample at a time, and a stage some thirty single-precision copies of it at most.
_BYTES_A_PIXEL = 128
# Strain maps have a node a cell, and take this much more for each crystal that the rounds may find,
# up to a size past which most clusters would keep a job waiting. Retries go further.
_BYTES_A_PIXEL_AND_CRYSTAL, _CRYSTALS_A_ROUND, _MOST_FOR_MAPS = 3, 12, 16e9
# About ten times a typical stage's, to allow for hard images, slow nodes and slow storage.
_SECONDS_A_MEGAPIXEL = {"robust": 4, "published": 20}
_SECONDS_A_SAMPLE = 0.5
# Three times what reading and aligning a movie's frames takes, which varies far less.
_SECONDS_A_MOVIE_MEGAPIXEL = 1
_BYTES_A_SECOND = 5e7  # loaded from busy shared storage
# Only transforms of images larger than this gain more from threads than another batch would.
_PIXELS_A_THREAD = 4096**2
_MOST_THREADS = 4
# A run that failed a sample counts as a retry, up to here: more room does not mend every crash.
_MOST_CRASHES = 2
# The tables and the report's index take one record at a time. Snakemake and the plan hold them all.
_MB_A_RECORD = 0.01
_SECONDS_A_RECORD = 0.05


def threads(batch: Batch) -> int:
    return min(max(math.ceil(batch.largest / _PIXELS_A_THREAD), 1), _MOST_THREADS)


def memory_mb(batch: Batch, attempt: int, holds_maps: bool = False) -> int:
    maps = batch.largest * batch.rounds * _CRYSTALS_A_ROUND * _BYTES_A_PIXEL_AND_CRYSTAL
    extra = min(maps, _MOST_FOR_MAPS) if holds_maps else batch.most_held
    most = batch.largest * _BYTES_A_PIXEL + extra
    return _for_attempt(_BASE_MB + most / 1e6, _tries(batch, attempt))


def minutes(batch: Batch, step: Step, attempt: int) -> int:
    seconds = len(batch.members) * _SECONDS_A_SAMPLE + sum(
        pixels / 1e6 * _SECONDS_A_MEGAPIXEL[method]
        for method, pixels in batch.pixels_by_method.items()
    )
    if step == PREPROCESS:
        movies = sum(it.pixels * it.frames for it in batch.members if it.frames > 1)
        seconds += movies / 1e6 * _SECONDS_A_MOVIE_MEGAPIXEL
        seconds += sum(it.held_bytes for it in batch.members) / _BYTES_A_SECOND
    # A batch's submission asks for the sum over its steps, and few samples reach late rounds.
    return _for_attempt(seconds / max(step.round, 1) / 60, _tries(batch, attempt))


def dataset_memory_mb(samples: int, attempt: int) -> int:
    return _for_attempt(_BASE_MB + samples * _MB_A_RECORD, attempt)


def dataset_minutes(samples: int, attempt: int) -> int:
    return _for_attempt(2 + samples * _SECONDS_A_RECORD / 60, attempt)


def _tries(batch: Batch, attempt: int) -> int:
    return attempt + min(batch.crashes, _MOST_CRASHES)


def _for_attempt(amount: float, attempt: int) -> int:
    return math.ceil(amount) * 2 ** (attempt - 1)
