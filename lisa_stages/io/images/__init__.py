"""Image files, read as calibrated two-dimensional arrays."""

from __future__ import annotations

import json
import logging
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lisa_stages.common.limits import refuse_too_large
from lisa_stages.errors import LisaError
from lisa_stages.io.images.electron.side_notes import with_noted_size
from lisa_stages.io.images.failures import explained
from lisa_stages.io.images.formats import PICTURES, format_of, source_files
from lisa_stages.settings import Settings, parse_settings

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from lisa_stages.io.images.entry import Entry

__all__ = [
    "extent",
    "frame_count",
    "read_any",
    "read_image",
    "read_sample",
    "source_files",
]

# Without a handler, what these libraries log about a damaged file would land beside our one line.
for _library in ("tifffile", "igor2"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


def read_image(
    path: str | Path,
    frame: int | None = None,
    dataset: str | None = None,
    *,
    sum_frames: bool = False,
    align_frames: bool = True,
) -> xr.DataArray:
    """Read one image, in grey levels of the type in which they are stored.

    Parameters
    ----------
    path
        An image file, or a Zarr folder.
    frame
        The frame of a stack, from 0. A stack needs this or `sum_frames`.
    dataset
        The name of the image, in a file that holds several.
    sum_frames
        Add up the frames of a stack.
    align_frames
        Undo their drift first. The sum is in the first frame's pixels, and NaN outside the area
        that all frames cover.

    Returns
    -------
    An array with dimensions (y, x). Each coordinate starts at 0 and has a `units` attribute: the
    file's unit, such as "nm" or "1/nm", or "px" if the file is not calibrated. A stack's frame
    has the attribute `time_s`, in seconds from the first frame, if the file records that.

    Raises
    ------
    LisaError
        If the file holds no such image or cannot be read.
    """
    summing = {"sum_frames": sum_frames, "align_frames": align_frames}
    return read_sample(path, parse_settings({"frame": frame, "dataset": dataset, **summing}))


def read_sample(path: str | Path, settings: Settings) -> xr.DataArray:
    """Read the image that the settings `frame`, `dataset` and `sum_frames` pick from a file."""
    with _open(path, settings.dataset) as entry:
        return _image(entry, settings, Path(path).stem)


def read_any(image: Any, settings: Settings) -> Any:
    """What the settings pick from a path or a HyperSpy signal. All else is handed back."""
    if isinstance(image, str | os.PathLike):
        return read_sample(Path(image), settings)
    # Known by its form, so that HyperSpy need not be installed. A line of spectra is a mere array.
    if getattr(getattr(image, "axes_manager", None), "signal_dimension", 1) == 1:
        return image
    from lisa_stages.io.images.choice import choose
    from lisa_stages.io.images.electron.signals import object_entry

    try:
        entry = choose([object_entry(image)], None)
        refuse_too_large(*entry.shape)
        return _image(entry, settings, image.metadata.get_item("General.title") or None)
    except LisaError as error:
        raise LisaError(f"cannot use the signal: {error}") from None


class Extent(NamedTuple):
    frames: int
    shape: tuple[int, int]
    # The memory that its reader takes besides a frame, if it can only load the whole file.
    held_bytes: int


def frame_count(path: str | Path, settings: Settings) -> int:
    """How many frames the image has, from the header; 1 unless it is a stack."""
    with explained(Path(path)):
        if not format_of(Path(path)).stacks:
            return 1
    return extent(path, settings).frames


def extent(path: str | Path, settings: Settings) -> Extent:
    """The image's size, from the header."""
    with explained(Path(path)):
        status = Path(path).stat()
    version = status.st_ino, status.st_size, status.st_ctime_ns
    return _read_extent(Path(path), settings.dataset, version)


# Planning asks for a file's frames, then for each frame's shape: the header is read once for all.
@lru_cache(maxsize=2**20)
def _read_extent(path: Path, dataset: str | None, version: object) -> Extent:
    with _open(path, dataset) as entry:
        held = 0
        if format_of(path).whole:  # as stored, and as decoded
            held = path.stat().st_size + 2 * entry.frames * entry.read(0).nbytes
        return Extent(entry.frames, entry.shape, held)


@contextmanager
def _open(path: str | Path, dataset: str | None) -> Iterator[Entry]:
    from lisa_stages.io.images.choice import choose

    path = Path(path).expanduser()
    with explained(path), format_of(path).opener()(path) as entries:
        entry = choose(entries, dataset)
        refuse_too_large(*entry.shape)
        yield with_noted_size(entry, path) if path.suffix.lower() in PICTURES else entry


def _image(entry: Entry, settings: Settings, name: str | None) -> xr.DataArray:
    pixels, notes, shifts = _read_frames(entry, settings)

    import numpy as np
    import xarray as xr

    from lisa_stages.cleaning.shifts import shift_attrs

    coords = {
        axis: (axis, np.arange(count) * size, {"units": unit})
        for axis, count, (size, unit) in zip(
            "yx", pixels.shape, (entry.y or (1.0, "px"), entry.x or (1.0, "px")), strict=True
        )
    }
    attrs: dict[str, Any] = {"notes": json.dumps([*entry.notes, *notes]), **shift_attrs(shifts)}
    if entry.time and entry.frames > 1 and not entry.channels and settings.frame is not None:
        with suppress(LookupError, ValueError):  # a frame whose stamp was not written
            if math.isfinite(time := entry.time(settings.frame)):
                attrs["time_s"] = time
    return xr.DataArray(pixels, dims=("y", "x"), coords=coords, attrs=attrs, name=name)


def _wanted_frames(entry: Entry, settings: Settings) -> range:
    frames = f"frames 0 to {entry.frames - 1}" if entry.frames > 1 else "only frame 0"
    if settings.frame is not None:
        if settings.frame >= entry.frames:
            raise LisaError(f"it has {frames}, so frame cannot be {settings.frame}")
        return range(settings.frame, settings.frame + 1)
    if entry.channels:
        raise LisaError(
            f"it has {entry.frames} channels, which are never summed; set dataset to one of "
            + ", ".join(map(repr, entry.channels))
        )
    if entry.frames > 1 and not settings.sum_frames:
        raise LisaError(f"it is a stack with {frames}; set frame to one of them, or set sum_frames")
    return range(entry.frames)


def _read_frames(
    entry: Entry, settings: Settings
) -> tuple[np.ndarray, list[str], tuple[complex, ...]]:
    """Grey levels, notes, and the frames' shifts if they were aligned."""
    from lisa_stages.cleaning.arrays import grey_levels
    from lisa_stages.cleaning.movies import sum_movie

    frames = _wanted_frames(entry, settings)
    first, notes = grey_levels(entry.read(frames[0]))
    if len(frames) == 1:
        return first, notes, ()
    total = sum_movie(
        lambda frame: grey_levels(entry.read(frame))[0],
        entry.frames,
        entry.shape,
        settings.align_frames,
    )
    return total.pixels, notes + total.notes, total.shifts
