"""What every reader hands back: the arrays in a file, described before any is read."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.common.limits import SMALLEST_SIDE
from lisa_stages.io.images.times import Clock, clock, seconds_in

SPECTRUM = "a spectrum"
SPECTRUM_IMAGE = "a spectrum image"

_SPECTRAL_UNIT = re.compile(r"\W*[km]?_?e_?v\W*", re.IGNORECASE)
_SPECTRAL_NAME = re.compile(r"energy|wave_?(length|number)|raman", re.IGNORECASE)
_COLOUR_NAME = re.compile(r"rgba?|colou?r|band|channels?|c", re.IGNORECASE)
_CHANNEL_NAME = re.compile(r"channels?|ch?|bands?|detectors?|signals?|plane", re.IGNORECASE)
_FRAME_NAME = re.compile(r"frames?|time|t", re.IGNORECASE)
# ImageJ shows no more channels together. More are frames that their writer left unlabelled.
_MOST_CHANNELS = 8
_COLUMN_NAME = re.compile(r"[qk]?_?x|col(umn)?s?|width", re.IGNORECASE)
_ROW_NAME = re.compile(r"[qk]?_?y|rows?|height", re.IGNORECASE)


class Axis(NamedTuple):
    """What a file says about one axis of an array."""

    name: str = ""
    size: Any = None
    unit: object = None
    # The channels' own names, if the format knows the axis to hold channels and not colours.
    labels: tuple[str, ...] | None = None
    # Its coordinates, where the file lists them.
    values: Any = None


@dataclass(frozen=True)
class Entry:
    """One array. `read(frame)` gives rows × columns, with any colour along a third axis."""

    name: str
    frames: int
    shape: tuple[int, int]
    read: Callable[[int], np.ndarray]
    x: Step | None = None
    y: Step | None = None
    # What the array is instead, if it is no image.
    refusal: str | None = None
    # What would make it readable, if it may well be an image.
    remedy: str | None = None
    # Among several, the format itself may mark one as the image and others as derived from it.
    preferred: bool = False
    derived: bool = False
    notes: tuple[str, ...] = ()
    # The frames' names, if they are channels: different signals from one moment.
    channels: tuple[str, ...] = ()
    # Gives a frame's time, in seconds from the first.
    time: Clock | None = None

    def noting(self, *notes: str) -> "Entry":
        return replace(self, notes=(*self.notes, *notes))

    def channel(self, number: int) -> "Entry":
        name = f"{self.name}/{self.channels[number]}".lstrip("/")
        return replace(self, name=name, frames=1, read=lambda _: self.read(number), channels=())


def refused(name: str, what: str, remedy: str | None = None) -> Entry:
    """An array that is no image, or cannot be had."""
    return Entry(name, 0, (0, 0), lambda _: np.empty((0, 0)), refusal=what, remedy=remedy)


def navigated(axes: Sequence[Axis], navigates: Sequence[bool]) -> list[Axis]:
    """HyperSpy marks the axes that lie outside the image. Give them names that say so."""
    if navigates.count(False) != 2:
        return list(axes)
    return [
        _as_stack(axis) if is_outside else axis._replace(name=axis.name or "image")
        for axis, is_outside in zip(axes, navigates, strict=True)
    ]


def _as_stack(axis: Axis) -> Axis:
    """Even a line of patterns along an axis named x is one."""
    telling = _SPECTRAL_NAME.search(axis.name) or _CHANNEL_NAME.fullmatch(axis.name)
    return axis._replace(labels=()) if telling else axis._replace(name="frame")


def array_entries(name: str, array: Any, axes: Sequence[Axis]) -> list[Entry]:
    """As `array_entry`, but a movie of several channels is an entry for each."""
    kept = [index for index, size in enumerate(array.shape) if size != 1]
    colour = _colour_axis(array.shape, axes, kept)
    kept = [index for index in kept if index != colour]
    along = next((index for index in kept if _CHANNEL_NAME.fullmatch(axes[index].name)), None)
    if along is None or len(kept) < 4:
        return [array_entry(name, array, axes)]
    return [
        array_entry(f"{name}/{label}".lstrip("/"), _Channel(array, along, number), axes)
        for number, label in enumerate(_channel_names(axes[along], array.shape[along]))
    ]


class _Channel:
    """One channel of an array, with the channels' axis cut to length 1."""

    def __init__(self, array: Any, axis: int, channel: int) -> None:
        self.array, self.axis, self.channel = array, axis, channel
        self.shape = (*array.shape[:axis], 1, *array.shape[axis + 1 :])
        self.dtype = array.dtype

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        return self.array[(*index[: self.axis], self.channel, *index[self.axis + 1 :])]


def _channel_names(axis: Axis, count: int) -> tuple[str, ...]:
    labels = dict(enumerate(axis.labels or ()))
    return tuple(f"channel {n}/{labels.get(n) or ''}".rstrip("/") for n in range(count))


def array_entry(
    name: str, array: Any, axes: Sequence[Axis] = (), frames_last: bool = False
) -> Entry:
    """Describe anything with `shape`, `dtype` and NumPy's indexing, reading none of it."""
    shape = tuple(map(int, array.shape))
    axes = axes or [Axis()] * len(shape)
    kept = [index for index, size in enumerate(shape) if size != 1]
    colour = _colour_axis(shape, axes, kept)
    kept = [index for index in kept if index != colour]
    if what := _refusal(array.dtype, [shape[i] for i in kept], [axes[i] for i in kept]):
        return refused(name, what)

    frame_axis = _frame_axis(shape, axes, kept, frames_last) if len(kept) == 3 else None
    rows, columns = (index for index in kept if index != frame_axis)
    if _COLUMN_NAME.fullmatch(axes[rows].name) and _ROW_NAME.fullmatch(axes[columns].name):
        rows, columns = columns, rows
    order = [rows, columns] if colour is None else [rows, columns, colour]

    def read(frame: int) -> np.ndarray:
        index = tuple(
            slice(None) if axis in order else frame if axis == frame_axis else 0
            for axis in range(len(shape))
        )
        return np.array(array[index], copy=_is_mapped(array) or None).transpose(
            [sorted(order).index(axis) for axis in order]
        )

    stack, frames = (Axis(), 1) if frame_axis is None else (axes[frame_axis], shape[frame_axis])
    are_channels = _CHANNEL_NAME.fullmatch(stack.name) and frames <= _MOST_CHANNELS
    return Entry(
        name,
        frames=frames,
        shape=(shape[rows], shape[columns]),
        read=read,
        x=Step.from_file(axes[columns].size, axes[columns].unit),
        y=Step.from_file(axes[rows].size, axes[rows].unit),
        derived=array.dtype == bool,
        channels=_channel_names(stack, frames) if are_channels else (),
        time=clock(stack.unit, stack.size, stack.values),
    )


def _is_mapped(array: Any) -> bool:
    """A view of a mapped file would change, or crash, with the file."""
    return isinstance(array, np.memmap)


def _colour_axis(shape: tuple[int, ...], axes: Sequence[Axis], kept: list[int]) -> int | None:
    if len(kept) < 3:
        return None
    if named := [index for index in kept if axes[index].name == "samples"]:
        return named[0]
    last = kept[-1]
    name, labels = axes[last].name, axes[last].labels
    could_be = not name or (_COLOUR_NAME.fullmatch(name) and labels is None)
    is_picture = min(shape[index] for index in kept[-3:-1]) > 4
    return last if could_be and is_picture and shape[last] in (3, 4) else None


def _refusal(dtype: np.dtype, shape: list[int], axes: list[Axis]) -> str | None:
    if dtype.kind == "c":
        return "complex data (a Fourier transform or a wave; save its amplitude or phase)"
    if dtype.kind not in "biuf":
        return "Python objects, which are never unpickled" if dtype.hasobject else "text or records"
    if 0 in shape or not shape:
        return "an empty array" if shape else "a single number"
    if any(_SPECTRAL_UNIT.fullmatch(str(a.unit)) or _SPECTRAL_NAME.search(a.name) for a in axes):
        return SPECTRUM if len(shape) == 1 else SPECTRUM_IMAGE
    if len(shape) == 1:
        return f"{SPECTRUM} or other 1-D data"
    if len(shape) > 3:
        return f"{len(shape)}-D data ({' × '.join(map(str, shape))}; save a 2-D image from it)"
    if len(shape) == 3 and not axes[2].name and _has_many_channels(*shape):
        return f"what looks like {SPECTRUM_IMAGE} ({' × '.join(map(str, shape))})"
    return None


def _has_many_channels(rows: int, columns: int, channels: int) -> bool:
    """Taken as a stack, such an array would have frames four times as wide as high."""
    return min(rows, columns) >= SMALLEST_SIDE and channels >= 4 * max(rows, columns)


def _frame_axis(
    shape: tuple[int, ...], axes: Sequence[Axis], kept: list[int], frames_last: bool
) -> int:
    others = [
        index
        for index in kept
        if not (_ROW_NAME.fullmatch(axes[index].name) or _COLUMN_NAME.fullmatch(axes[index].name))
    ]
    names = (_FRAME_NAME, _CHANNEL_NAME)
    named = [index for index in others if any(it.fullmatch(axes[index].name) for it in names)]
    named = named or [index for index in others if seconds_in(axes[index].unit)]
    if named or len(others) == 1:
        return (named or others)[0]
    first, second, third = (shape[index] for index in kept)
    # The frames' axis is the one too short for an image, or else the odd one out of a square.
    if min(first, third) < SMALLEST_SIDE and first != third:
        return kept[0] if first < third else kept[2]
    if (first == second) != (second == third):
        return kept[2] if first == second else kept[0]
    return kept[2] if frames_last else kept[0]
