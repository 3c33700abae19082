"""Sample sheets, as people type them and spreadsheets save them."""

import csv
import io
import os
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io.text import decodings, read_bytes
from lisa_stages.settings import RunSettings, Settings, parse_settings, setting_name, suggestion
from lisa_stages.settings.phases import parse_paths

_SEPARATORS = "\t,;|"
_COLUMNS = ("path", "sample", *Settings.model_fields)
_SYNONYMS = {
    **dict.fromkeys(("file", "filename", "file_name", "filepath", "file_path"), "path"),
    **dict.fromkeys(("name", "sample_name", "sample_id"), "sample"),
}
# Columns for people. Any other unknown one could be a misspelt setting.
_REMARKS = ("note", "notes", "comment", "comments", "description", "remark", "remarks")
# How R and pandas write an empty cell. As a name or a path, each stays text.
_EMPTY = ("na", "n/a", "#n/a", "nan", "none", "null", "-")
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


@dataclass(frozen=True)
class Row:
    """An image to work on. Without a name, it gets one from its path."""

    name: str | None
    path: Path
    settings: Settings


def read_sheet(path: Path, defaults: Settings) -> list[Row]:
    """A sheet's rows. Where a cell is empty, `defaults` has the setting."""
    data = read_bytes(path, "sample sheet")
    try:
        if data.startswith(_WORKBOOKS):
            raise LisaError("it is a workbook; save it as CSV or tab-separated text")
        folder = path.absolute().parent
        return _rows(_best_reading(decodings(data), folder), folder, defaults)
    except (LisaError, csv.Error) as error:
        raise LisaError(f"{path}: {error}") from None


_Records = dict[int, dict[str, str]]


def _best_reading(texts: list[str], folder: Path) -> _Records:
    """Of the code pages that fit, the first in which the most paths name a file."""
    first = _records(texts[0])
    if all(record.get("path", "").isascii() for record in first.values()):
        return first

    def found(records: _Records) -> int:
        return sum(os.path.exists(_locate(r.get("path", ""), folder)) for r in records.values())  # noqa: PTH110

    readings = [first]
    for text in texts[1:]:
        try:
            readings.append(_records(text))
        except LisaError:
            continue  # A double-byte code page can swallow a separator.
    return max(readings, key=found)


def _records(text: str) -> _Records:
    """The filled cells of each row under the header, by line number and column."""
    for separator in _SEPARATORS:
        lines = _lines(text, separator)
        # Whatever stands above the header is a title.
        header = next((cells for _, cells in lines if "path" in map(_column, cells)), None)
        if header and (len(header) > 1 or separator == "\t"):
            columns = _check_header(header)
            return {
                number: _record(number, columns, cells)
                for number, cells in lines
                if any(cells) and not cells[0].startswith("# ") and cells != header
            }
    raise LisaError("it has no `path` column; start it with a header such as sample,path")


def _lines(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    for cells in reader:
        yield reader.line_num, [cell.strip() for cell in cells]


def _column(title: str) -> str:
    name = setting_name(title)
    return _SYNONYMS.get(name, name)


def _check_header(header: list[str]) -> list[str]:
    columns = [_column(title) for title in header]
    for title, column in zip(header, columns, strict=True):
        if not column or column.startswith("#") or column in _REMARKS:
            continue
        if column in RunSettings.model_fields and column not in _COLUMNS:
            raise LisaError(f"{title!r} is set for a whole run, not a row; use --set {column}=...")
        if column not in _COLUMNS:
            raise LisaError(
                f"unknown column {title!r} (start its title with # to have it ignored); "
                + suggestion(column, _COLUMNS)
            )
        if columns.count(column) > 1:
            raise LisaError(f"two columns give {column!r}; keep one")
    return columns


def _record(number: int, columns: list[str], cells: list[str]) -> dict[str, str]:
    last = max(index for index, column in enumerate(columns) if column)
    if any(cells[last + 1 :]):
        raise LisaError(
            f"line {number} has more cells than the header; put quotes around a cell with a comma"
        )
    if any(
        "\n" in cell for column, cell in zip(columns, cells, strict=False) if column in _COLUMNS
    ):
        raise LisaError(f"a cell runs over several lines, up to line {number}; close its quotes")
    return {c: cell for c, cell in zip(columns, cells, strict=False) if cell and c in _COLUMNS}


def _rows(records: _Records, folder: Path, defaults: Settings) -> list[Row]:
    rows = []
    lines: dict[str, int] = {}
    default_values = defaults.model_dump()
    for number, record in records.items():
        if not record:
            continue
        name, path = record.pop("sample", None), record.pop("path", None)
        if path is None:
            raise LisaError(f"line {number} has no path; give one or delete the line")
        if name and lines.setdefault(name, number) != number:
            raise LisaError(f"lines {lines[name]} and {number} are both {name!r}; rename one")
        given: dict[str, object] = {
            key: cell for key, cell in record.items() if cell.lower() not in _EMPTY
        }
        if "phases" in given:
            paths = parse_paths(record["phases"], folder) or ()
            given["phases"] = [str(_locate(each, folder)) for each in paths]
        if "mask" in given:
            given["mask"] = str(_locate(record["mask"], folder))
        try:
            settings = parse_settings(default_values | given) if given else defaults
        except LisaError as error:
            raise LisaError(f"line {number}: {error}") from None
        rows.append(Row(name, _locate(path, folder), settings))
    if not rows:
        raise LisaError("it lists no images; add a row for each")
    return rows


def _locate(text: str, folder: Path) -> Path:
    """The file that a cell names, though Windows wrote its slashes or macOS its accents."""
    spellings = (
        folder / os.path.expanduser(form)  # noqa: PTH111 (Path's own raises for an unknown user)
        for slashed in (text, text.replace("\\", "/"))
        for form in (slashed, *(unicodedata.normalize(way, slashed) for way in ("NFC", "NFD")))
    )
    return next(filter(os.path.exists, spellings), folder / text)
