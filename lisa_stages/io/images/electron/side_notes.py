"""The text file in which JEOL's and Hitachi's microscopes put a picture's scale."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from lisa_stages.common.calibration import Step
from lisa_stages.io.text import decodings

if TYPE_CHECKING:
    from lisa_stages.io.images.entry import Entry

_LONGEST = 2**16
_MARK = re.compile(r"^(\$CM_FORMAT|\[[ST]emImageFile\])", re.M | re.I)
_WIDTH = re.compile(r"^(?:\$CM_FULL_SIZE\s+|DataSize=)(\d+)", re.M)
_HITACHI_NM = re.compile(r"^PixelSize=(\d+\.?\d*)\s*$", re.M)
_JEOL_BAR = re.compile(r"^\$\$SM_MICRON_BAR\s+([1-9]\d*)", re.M)
_JEOL_LABEL = re.compile(r"^\$\$SM_MICRON_MARKER\s+(\d+\.?\d*)\s*(\S+)", re.M)


def side_note(picture: Path) -> Path | None:
    notes = (picture.with_suffix(suffix) for suffix in (".txt", ".TXT"))
    return next((it for it in notes if it.is_file() and _MARK.search(_text(it))), None)


def with_noted_size(entry: "Entry", picture: Path) -> "Entry":
    if entry.x or entry.refusal or not (note := side_note(picture)):
        return entry
    text, step = _text(note), None
    if (width := _WIDTH.search(text)) and int(width[1]) != entry.shape[1]:
        return entry.noting(f"{note.name} describes a picture of another size; set pixel_size.")
    if size := _HITACHI_NM.search(text):
        step = Step.from_file(size[1], "nm")
    elif (bar := _JEOL_BAR.search(text)) and (label := _JEOL_LABEL.search(text)):
        step = Step.from_file(float(label[1]) / int(bar[1]), label[2])
    sized = replace(entry, x=step, y=step)
    return sized.noting(f"The pixel size is from {note.name}.") if step else entry


def _text(note: Path) -> str:
    with note.open("rb") as file:
        return next(iter(decodings(file.read(_LONGEST))), "")
