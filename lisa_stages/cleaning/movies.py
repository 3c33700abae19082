"""A movie's frames, aligned and summed. Only one frame is in memory at a time."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from lisa_stages.cleaning.bad_pixels import find_spikes
from lisa_stages.cleaning.levels import centred, missing_pixels
from lisa_stages.common.limits import SMALLEST_SIDE

# Frames are matched with their values cut off at this many σ, so that no stray hit leads.
_CLIPPED = 6
# The Lanczos kernel reaches so many pixels each way. Shorter ones blur the finest lattices.
_REACH = 4
# A note names at most this many frames.
_MOST_NAMED = 8

_Read = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Sum:
    """In the pixels of the first frame that was used, and NaN where some frame does not reach."""

    pixels: np.ndarray
    notes: list[str]
    # Where each frame shows the specimen, as x + iy, and NaN for a dropped one. Empty if unaligned.
    shifts: tuple[complex, ...] = ()


def sum_movie(read: _Read, count: int, shape: tuple[int, int], align: bool) -> Sum:
    plain, varied = _Total(shape), []
    for frame in range(count):
        pixels = read(frame)
        present = ~missing_pixels(pixels)
        plain.add(pixels, present)
        if align and present.any() and (pixels[present] != pixels[present][0]).any():
            varied.append(frame)
    unaligned = f"{count} frames were summed, without alignment"
    if not align:
        return Sum(plain.pixels(), [f"{unaligned}."])
    if len(varied) < 2 or min(shape) < 2 * SMALLEST_SIDE:
        return Sum(plain.pixels(), [f"{unaligned}: they are too small or too blank for it."])

    from lisa_stages.cleaning.drift import measure_drift

    # A bad pixel stays in place, so it would hold the frames still, or else draw their track.
    known = np.isfinite(plain.pixels())
    usable = known & ~find_spikes(centred(plain.pixels(), known), known)
    shifts = measure_drift(lambda frame: _standardised(read(frame), usable), varied, shape)
    if shifts is None:
        return Sum(plain.pixels(), [f"{unaligned}: they have too little in common above noise."])
    notes = _notes(shifts, count, varied)
    if bad := np.count_nonzero(known & ~usable):
        notes.append(f"Hot or dead pixels were left out of each frame: {bad}.")
    listed = tuple(shifts.get(frame, complex(np.nan, np.nan)) for frame in range(count))
    return Sum(_aligned_sum(read, shifts, usable), notes, listed)


class _Total:
    def __init__(self, shape: tuple[int, ...]) -> None:
        self.total, self.present, self.frames = np.zeros(shape), np.zeros(shape, np.uint32), 0

    def add(self, pixels: np.ndarray, present: np.ndarray) -> None:
        np.add(self.total, pixels, out=self.total, where=present)
        self.present += present
        self.frames += 1

    def pixels(self) -> np.ndarray:
        """A pixel that some frames lack stands for all of them; one that all lack is NaN."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.total * (self.frames / self.present)


def _filled(pixels: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A frame with its mean in place of the missing pixels, and where it has its own."""
    present = usable & ~missing_pixels(pixels)
    pixels = pixels.astype(float)
    if not present.all():
        pixels[~present] = pixels.mean(where=present) if present.any() else 0
    return pixels, present


def _standardised(pixels: np.ndarray, usable: np.ndarray) -> np.ndarray:
    pixels = _filled(pixels, usable)[0]
    pixels -= pixels.mean()
    pixels /= np.sqrt(np.vdot(pixels, pixels) / pixels.size) or 1
    return pixels.astype(np.float32).clip(-_CLIPPED, _CLIPPED)


def _aligned_sum(read: _Read, shifts: dict[int, complex], usable: np.ndarray) -> np.ndarray:
    from lisa_stages.cleaning.drift import covered, following

    whole = np.full(usable.shape, np.nan)
    box = covered(shifts.values(), usable.shape)
    total = _Total(whole[box].shape)
    for frame, shift in shifts.items():
        pixels, present = _filled(read(frame), usable)
        part, fraction = following(box, shift)
        total.add(_resampled(pixels, fraction)[part], present[part])
    whole[box] = total.pixels()
    return whole


def _resampled(pixels: np.ndarray, offset: complex) -> np.ndarray:
    """The values at a fraction of a pixel from each pixel."""
    from scipy.ndimage import correlate1d

    for axis, fraction in enumerate((offset.imag, offset.real)):
        distance = np.arange(-_REACH, _REACH + 1) - fraction
        kernel = np.sinc(distance) * np.sinc(np.clip(distance / _REACH, -1, 1))
        pixels = correlate1d(pixels, kernel / kernel.sum(), axis)
    return pixels


def _notes(shifts: dict[int, complex], count: int, varied: list[int]) -> list[str]:
    notes = [
        f"{len(shifts)} frames were aligned with frame {min(shifts)} and summed. They had moved "
        f"by up to {max(map(abs, shifts.values())):.1f} px, and the area that all cover was kept."
    ]
    if blank := set(range(count)).difference(varied):
        notes.append(f"Blank frames were dropped: {_named(blank)}.")
    if strays := set(varied).difference(shifts):
        notes.append(f"Frames that show little of the others' area were dropped: {_named(strays)}.")
    return notes


def _named(frames: Iterable[int]) -> str:
    numbers = sorted(frames)
    more = len(numbers) - _MOST_NAMED
    return ", ".join(map(str, numbers[:_MOST_NAMED])) + (f" and {more} more" if more > 0 else "")
