"""TIFF in its many dialects, through tifffile."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from tifffile import EXTRASAMPLE, PHOTOMETRIC, TiffFile

from lisa_stages.io.images.electron.jeol import with_jeol_size
from lisa_stages.io.images.entry import Axis, Entry, array_entries
from lisa_stages.io.images.orientation import ORIENTATION_TAG, upright
from lisa_stages.io.images.probes.jpk import is_jpk, jpk_entries
from lisa_stages.io.images.probes.park import is_park, park_entry
from lisa_stages.io.images.tiff_tags import Tags

_AXIS_NAMES = {"Y": "y", "X": "x", "S": "samples", "E": "wavelength"}


@contextmanager
def open_tiff(path: Path) -> Iterator[list[Entry]]:
    with path.open("rb") as file, TiffFile(file) as tiff:
        _refuse_truncated(tiff)
        all_series: list[Any] = tiff.series
        if is_jpk(tiff):
            yield jpk_entries(tiff)
        elif is_park(tiff):
            yield [park_entry(tiff)]
        elif len(all_series) > 1 and _is_written_page_by_page(tiff):
            yield _entries(tiff, _Pages(list(tiff.pages), "I" + all_series[0].axes), "", 0)
        else:
            yield [
                entry
                for number, series in enumerate(all_series)
                for entry in _entries(tiff, _Pages.of(series), series.name, number)
            ]


class _Pages:
    """A series as an array that decodes only the page asked for."""

    def __init__(self, pages: Any, axes: str, shape: tuple[int, ...] = ()) -> None:
        self.pages, self.axes = pages, axes
        self.first = pages[0].keyframe
        self.shape = shape or (len(pages), *self.first.shape)
        self.dtype = self.first.dtype

    @classmethod
    def of(cls, series: Any) -> "_Pages":
        return cls(series, series.axes, series.shape)

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        # The leading axes count pages; the rest lie within one.
        inner = next(
            axis for axis in range(len(index)) if np.prod(self.shape[axis:]) == self.first.size
        )
        if slice(None) in index[:inner]:
            return self.pages.asarray()[index]
        number = int(np.ravel_multi_index(index[:inner], self.shape[:inner])) if inner else 0
        return self._page(number).reshape(self.shape[inner:])[index[inner:]]

    def _page(self, number: int) -> np.ndarray:
        if getattr(self.pages, "is_truncated", False):
            # ImageJ describes only the first page of a large stack; the others follow it.
            file = self.first.parent
            file.filehandle.seek(self.pages.dataoffset + number * self.first.nbytes)
            return file.filehandle.read_array(file.byteorder + self.dtype.char, self.first.size)
        return self.pages[number].asarray()


def _is_written_page_by_page(tiff: TiffFile) -> bool:
    """Frames appended one at a time come back as one nameless series each."""
    kinds = {(series.shape, series.dtype, series.name, len(series)) for series in tiff.series}
    return len(kinds) == 1 and kinds.pop()[2:] == ("", 1)


def _refuse_truncated(tiff: TiffFile) -> None:
    """tifffile passes over the pages that are missing, which would drop frames unnoticed."""
    if not tiff.series:
        raise ValueError("no image in it")
    promised = (tiff.imagej_metadata or {}).get("images", 1)
    series = tiff.series[0]
    file, layout = tiff.filehandle, tiff.tiff
    file.seek(tiff.pages.next_page_offset or 0)
    dangling = int.from_bytes(
        file.read(layout.offsetsize), "big" if tiff.byteorder == ">" else "little"
    )
    if dangling >= file.size or series.size < promised * series.keyframe.size:
        raise ValueError("some of its frames are missing")


def _entries(tiff: TiffFile, pages: _Pages, name: str, number: int) -> list[Entry]:
    page = pages.first
    names = [_AXIS_NAMES.get(letter, letter) for letter in pages.axes]
    has_alpha = bool({EXTRASAMPLE.ASSOCALPHA, EXTRASAMPLE.UNASSALPHA} & set(page.extrasamples))
    if page.photometric == PHOTOMETRIC.MINISBLACK and not has_alpha:
        names = ["plane" if each == "samples" else each for each in names]
    tags = Tags(tiff, page, number)
    x, y = tags.steps()
    axes = [Axis(each, *({"x": x, "y": y}.get(each) or ())) for each in names]
    if tiff.is_shaped and pages.axes in ("QYX", "SYX"):
        # A bare array, whose axes tifffile only guessed: it takes 3 or 4 frames for colour planes.
        axes = [axis._replace(name="") for axis in axes]
    if "C" in names:
        axes[names.index("C")] = Axis("channel", labels=tags.channel_labels())
    entries = []
    for entry in array_entries(name, pages, axes):
        time = tags.frame_times(entry.frames, "T" in pages.axes) if entry.frames > 1 else None
        derived = page.is_reduced or _is_rendering(page, tiff)
        entry = with_jeol_size(replace(entry, derived=derived, time=time), page)
        entries.append(
            upright(_as_displayed(entry, page, tiff), page.tags.valueof(ORIENTATION_TAG))
        )
    return entries


def _is_rendering(page: Any, tiff: TiffFile) -> bool:
    """A colour picture beside deeper grey values of its size only shows them, as in Olympus's."""
    return page.samplesperpixel > 1 and any(
        other.shape == page.shape[:2] and other.dtype.itemsize > page.dtype.itemsize
        for other in tiff.series
    )


def _as_displayed(entry: Entry, page: Any, tiff: TiffFile) -> Entry:
    """Undo the encodings in which a larger number is not a brighter pixel."""
    stored = entry.read
    if page.photometric == PHOTOMETRIC.PALETTE and not tiff.is_imagej:
        # ImageJ's palette is only a look-up table over the measured values.
        return replace(entry, read=lambda frame: page.colormap.T[stored(frame).astype(np.uint16)])
    if page.photometric == PHOTOMETRIC.MINISWHITE and tiff.is_imagej:
        return entry.noting(
            "ImageJ shows it through an inverting look-up table, which was ignored."
        )
    # tifffile itself labels every Boolean array so, without inverting it.
    if page.photometric == PHOTOMETRIC.MINISWHITE and not (tiff.is_shaped and page.dtype == bool):
        invert = np.negative if page.dtype.kind == "f" else np.invert
        shown = replace(entry, read=lambda frame: invert(stored(frame)))
        return shown.noting("The file says that zero is white, so its values were inverted.")
    if page.photometric == PHOTOMETRIC.SEPARATED:
        return replace(entry, read=lambda frame: _from_ink(stored(frame)))
    return entry


def _from_ink(cmyk: np.ndarray) -> np.ndarray:
    light = np.invert(cmyk).astype(np.float32)
    return light[..., :3] * light[..., 3:4]
