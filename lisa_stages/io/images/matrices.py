"""An image as rows of numbers in a text file, however a program or a spreadsheet wrote them."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from lisa_stages.common.calibration import Step
from lisa_stages.common.limits import SMALLEST_SIDE, refuse_too_large
from lisa_stages.errors import LisaError
from lisa_stages.io.images.entry import Entry, array_entry
from lisa_stages.io.text import decodings

_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([ed][-+]?\d+)?|[-+]?(nan|inf(inity)?)", re.I)
_MISSING = re.compile(r"|-+|\?|n/?a|null|none|#\S+|-?1\.#\w+", re.IGNORECASE)
_COMMENT = re.compile(r"\s*(#(?!N/A|NUM!|DIV/0!|VALUE!)|%|//|!)")
# Between rows of numbers, this is a spreadsheet's spacing or a scan line that was lost.
_EMPTY_ROW = re.compile(r"\d\n(?:[,;\t]{15,}\n)+[-+\d]")
_EMPTY_ROW_NOTE = (
    "Rows of empty cells were skipped. If they are lost scan lines, write NaN in them."
)
# Gwyddion and WSxM state the scan's size above the numbers.
_EXTENTS = ("Width|X Amplitude", "Height|Y Amplitude")
# Enough to get past a header to the first rows of the widest image.
_PEEK = 2**20


@contextmanager
def open_text(path: Path) -> Iterator[list[Entry]]:
    _refuse_too_large(path)
    text = decodings(path.read_bytes())[0]
    pixels = _parse(text)
    if pixels.shape[1] < SMALLEST_SIDE <= len(pixels):
        raise LisaError(
            f"it is a table of {pixels.shape[1]} columns, such as a spectrum or a list of points, "
            "not an image; save one row of pixels a line"
        )
    x, y = (_step(text, label, n) for label, n in zip(_EXTENTS, pixels.shape[::-1], strict=True))
    notes = (_EMPTY_ROW_NOTE,) if _EMPTY_ROW.search(text) else ()
    yield [replace(array_entry("", pixels), x=x, y=y, notes=notes)]


def is_matrix(path: Path) -> bool:
    """Whether a text file starts like an image, and not like notes, a log or a table of results."""
    rows = _first_rows(path)
    wide = [row for row in rows if len(row) >= SMALLEST_SIDE and _is_numeric(row, share=0.9)]
    if len(wide) <= len(rows) / 4:
        return False
    return not any(len(row) == len(wide[-1]) and _names_quantities(row) for row in rows)


def _names_quantities(row: list[str]) -> bool:
    """A table's columns have titles that differ in words; an image's are at most numbered."""
    words = {re.sub(r"[\d\W]", "", cell) for cell in row}
    return len(words) >= SMALLEST_SIDE / 2


def _first_rows(path: Path) -> list[list[str]]:
    with path.open("rb") as file:
        lines = _content(decodings(file.read(_PEEK))[0])
    return _cells(list(lines.values())[:100])


def _refuse_too_large(path: Path) -> None:
    """Text has no header, so a large file's lines are counted before any is kept."""
    if path.stat().st_size > _PEEK:
        with path.open("rb") as file:
            lines = sum(block.count(b"\n") for block in iter(lambda: file.read(_PEEK), b""))
        refuse_too_large(lines - 100, max(map(len, _first_rows(path)), default=1) - 1)


def _content(text: str) -> dict[int, str]:
    """The lines that are neither blank nor comments, by their numbers."""
    text = text.translate({0x2212: "-", 0x2013: "-", 0xA0: " ", 0x202F: " ", 0x2019: "'"})
    lines = enumerate(text.split("\n"), start=1)
    return {n: line for n, line in lines if line.strip(' \t,;"') and not _COMMENT.match(line)}


def _cells(lines: list[str]) -> list[list[str]]:
    """Split at the separator of the middle line, which is past any header."""
    middle = lines[len(lines) // 2].strip() if lines else ""
    separator = next((each for each in "\t;|" if each in middle), None)
    # Between blanks a comma is a decimal mark, unless it also ends a number or comes twice in one.
    if not separator and "," in middle:
        words = middle.split()
        decimal = len(words) > 1 and all(re.fullmatch(r"[^,.]+(,[^,.]+)?", word) for word in words)
        separator = None if decimal else ","
    if not separator:
        return [line.replace('"', "").split() for line in lines]
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    return [[cell.strip() for cell in row] for row in rows]


def _is_numeric(row: list[str], share: float = 0.5) -> bool:
    filled = [cell for cell in row[:64] if not _MISSING.fullmatch(cell)]
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in filled) >= share * len(filled)


def _parse(text: str) -> np.ndarray:
    lines = _content(text)
    rows = dict(zip(lines, _cells(list(lines.values())), strict=True))
    numeric = [number for number, row in rows.items() if _is_numeric(row)]
    if not numeric:
        raise LisaError(
            "it has no rows of numbers; save one row of pixels a line, "
            "or give it with --samples if it is a sample sheet"
        )
    width = Counter(len(rows[number]) for number in numeric).most_common(1)[0][0]
    # A title, or a line with the image's size, can look numeric but is nowhere near as full.
    first = next(n for n in numeric if 2 * sum(map(bool, rows[n])) > width or n == numeric[-1])
    rows = {number: row for number, row in rows.items() if first <= number <= numeric[-1]}
    if len(rows[first]) == width - 1 and _counts_up(rows[first]):
        rows[first].insert(0, "")
    for number, row in rows.items():
        if len(row) < width and width - len(row) == 1 and not rows[first][-1]:
            row.append("")
        if len(row) < width or any(row[width:]):
            raise LisaError(
                f"line {number} has {len(row)} values where the others have {width}; "
                "the file may be cut short, so copy or export it again"
            )
    return _without_labels(_numbers({number: row[:width] for number, row in rows.items()}))


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(start, start + len(cells))] for start in (0, 1))


def _numbers(rows: dict[int, list[str]]) -> np.ndarray:
    """Cells as numbers, without empty columns at the sides or a first column of names."""
    columns = range(len(next(iter(rows.values()))))
    filled = [index for index in columns if any(row[index] for row in rows.values())]
    names = not _is_numeric([row[filled[0]] for row in rows.values()])
    cells = [row[filled[0] + names : filled[-1] + 1] for row in rows.values()]
    marks = _number_marks(cells)
    pixels = np.empty((len(cells), len(cells[0])))
    for index, (number, row) in enumerate(zip(rows, cells, strict=True)):
        plain = "\t".join(row).translate(marks).split("\t")
        try:
            pixels[index] = plain
        except ValueError:
            pixels[index] = [_value(*pair, number) for pair in zip(plain, row, strict=True)]
    return pixels


def _value(plain: str, cell: str, line: int) -> float:
    try:
        return np.nan if _MISSING.fullmatch(cell) else float(plain)
    except ValueError:
        raise LisaError(f"{cell!r} on line {line} is not a number; mend it or write NaN") from None


def _number_marks(cells: list[list[str]]) -> dict[int, str | None]:
    """How to turn this file's numbers into Python's.

    One number cannot tell 1,234 from 1.234, but a whole image can: a mark groups thousands if it
    always stands before three digits, and is not simply there once in every number.
    """
    sample = [cell for row in cells[:: len(cells) // 64 + 1] for cell in row[:512]]
    sample = [cell for cell in sample if cell[-1:].isdigit()]
    marks: dict[str, str | None] = {",": ".", " ": None, "'": None, "D": "e", "d": "e"}
    for mark, other in (",.", ".,"):
        grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d+)?")
        marked = [cell for cell in sample if mark in cell]
        everywhere_once = all(cell.count(mark) == 1 and other not in cell for cell in sample)
        if marked and all(map(grouped.fullmatch, marked)) and not everywhere_once:
            marks[mark] = None
    return str.maketrans(marks)


def _without_labels(pixels: np.ndarray) -> np.ndarray:
    """Drop a first row and a first column that only number the others."""

    def is_label(line: np.ndarray, beside: np.ndarray) -> bool:
        return _is_ramp(line[1:]) and not _is_ramp(beside[1:])

    if min(pixels.shape) < SMALLEST_SIDE:
        return pixels
    return pixels[int(is_label(*pixels[:2])) :, int(is_label(*pixels.T[:2])) :]


def _is_ramp(values: np.ndarray) -> bool:
    """Whether nearly all steps are the same, to the rounding of a printed coordinate."""
    steps = np.diff(values)
    usual = np.sort(steps)[len(steps) // 2]
    return bool(usual != 0 and np.isclose(steps, usual, rtol=0.05, atol=0).mean() > 0.8)


def _step(text: str, label: str, count: int) -> Step | None:
    found = re.search(rf"^\W*(?:{label}):\s*([\d.,]+(?:e[-+]?\d+)?) *([^\s,;]+)", text[:4096], re.M)
    return Step.from_file(float(found[1].replace(",", ".")) / count, found[2]) if found else None
