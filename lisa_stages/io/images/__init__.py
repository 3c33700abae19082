"""Image files, read as calibrated two-dimensional arrays."""

from __future__ import annotations

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from lisa_stages.common.limits import refuse_too_large
from lisa_stages.errors import LisaError
from lisa_stages.io.images.failures import explained
from lisa_stages.io.images.formats import format_of, source_files
from lisa_stages.settings import Settings, parse_settings

if TYPE_CHECKING:
    import numpy as np
    import xarray as xr

    from lisa_stages.io.images.entry import Entry

__all__ = ["frame_count", "image_shape", "read_image", "read_sample", "source_files"]

# Without a handler, what these libraries log about a damaged file would land beside our one line.
for _library in ("tifffile", "rsciio", "igor2"):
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
    file's unit, such as "nm" or "1/nm", or "px" if the file is not calibrated.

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
    attrs = {"notes": json.dumps([*entry.notes, *notes]), **shift_attrs(shifts)}
    return xr.DataArray(pixels, dims=("y", "x"), coords=coords, attrs=attrs, name=Path(path).stem)


def image_shape(path: str | Path, settings: Settings) -> tuple[int, int]:
    """Rows and columns, from the header."""
    return _extent(Path(path), settings.dataset)[1]


def frame_count(path: str | Path, settings: Settings) -> int:
    """How many frames the image has, from the header; 1 unless it is a stack."""
    with explained(Path(path)):
        if not format_of(Path(path)).stacks:
            return 1
    return _extent(Path(path), settings.dataset)[0]


def _extent(path: Path, dataset: str | None) -> tuple[int, tuple[int, int]]:
    with explained(path):
        status = path.stat()
    return _read_extent(path, dataset, (status.st_ino, status.st_size, status.st_ctime_ns))


# Planning asks for a file's frames, then for each frame's shape: the header is read once for all.
@lru_cache(maxsize=2**20)
def _read_extent(path: Path, dataset: str | None, version: object) -> tuple[int, tuple[int, int]]:
    with _open(path, dataset) as entry:
        return entry.frames, entry.shape


@contextmanager
def _open(path: str | Path, dataset: str | None) -> Iterator[Entry]:
    from lisa_stages.io.images.choice import choose

    path = Path(path).expanduser()
    with explained(path), format_of(path).opener()(path) as entries:
        entry = choose(entries, dataset)
        refuse_too_large(*entry.shape)
        yield entry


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
