"""CIF files and known crystals as people name them. It needs no numerics."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from lisa_stages.errors import LisaError


class Standard(NamedTuple):
    """A phase and the axis that it is seen down."""

    name: str
    axis: tuple[int, ...]

    def __str__(self) -> str:
        return f"{self.name} [{' '.join(map(str, self.axis))}]"


def parse_standard(text: str) -> Standard:
    """Read `SrTiO3 [001]`, `Si [1-10]`, `Si [1 -1 0]`, or with four indices `GaN [11-20]`."""
    if found := re.fullmatch(r"\s*(.+?)\s*[\[<]([-\d,\s]+)[\]>]\s*", text.replace("−", "-")):
        parted = len(re.split(r"[,\s]+", found[2].strip())) >= 3
        axis = [*map(int, re.findall(r"-?\d+" if parted else r"-?\d", found[2]))]
        if len(axis) == 4 and not sum(axis[:3]):
            axis = [axis[0] - axis[2], axis[1] - axis[2], axis[3]]
        if len(axis) == 3 and any(axis):
            return Standard(re.sub(r"(?i)\.cif$", "", found[1]), tuple(axis))
    raise LisaError("give a phase and its zone axis, such as 'SrTiO3 [001]' or 'Si [1 -1 0]'")


def check_standard(text: str | None, paths: Iterable[str | Path]) -> None:
    if text and (name := parse_standard(text).name) not in (it.stem for it in cif_files(paths)):
        raise LisaError(f"the standard {name!r} is not among the phases; add {name}.cif to them")


def parse_lender(value: Any) -> str | dict[str, Any]:
    """A sample's name, or what a result or its record says of its scan."""
    if isinstance(value, str | int):
        return str(value).strip()
    record = value.to_dict() if hasattr(value, "to_dict") else value
    if not isinstance(record, dict) or not record.get("scan"):
        raise LisaError("give a sample, or a result, that was calibrated on its `standard`")
    return {name: record[name] for name in ("sample", "scan")}


def parse_paths(value: Any, folder: Path = Path()) -> tuple[str, ...] | None:
    """A path or a list of them. In text, `;` parts them, or `,` unless a file is named so."""
    if isinstance(value, str) and not os.path.exists(folder / os.path.expanduser(value)):  # noqa: PTH110, PTH111
        listed = value.strip().removeprefix("[").removesuffix("]")
        value = [each.strip(" '\"") for each in listed.split(";" if ";" in listed else ",")]
    paths = [value] if isinstance(value, str | Path) else value
    if not isinstance(paths, Iterable):
        raise LisaError("give CIF files, or folders of them")
    return tuple(filter(None, map(str, paths))) or None


def cif_files(paths: Iterable[str | Path]) -> list[Path]:
    """Each file once, in the order of the phases' names. Folders are searched to any depth."""
    files: dict[str, Path] = {}
    for path in (Path(each).expanduser() for each in paths):
        for file in _in_folder(path) if path.is_dir() else [path]:
            first = files.setdefault(file.stem, file)
            if first != file and read_cif(first) != read_cif(file):
                raise LisaError(f"{first} and {file} would both be phase {file.stem!r}; rename one")
    return [files[name] for name in sorted(files)]


def read_cif(file: Path) -> bytes:
    try:
        return file.read_bytes()
    except OSError as error:
        raise LisaError(
            f"{file} cannot be read ({error.strerror}); give `phases` CIF files or folders of them"
        ) from None


def _in_folder(folder: Path) -> list[Path]:
    found = [
        file
        for file in sorted(folder.rglob("*.[cC][iI][fF]"))
        if not file.is_dir() and not any(it[0] == "." for it in file.relative_to(folder).parts)
    ]
    if not found:
        raise LisaError(f"{folder} holds no .cif file; give `phases` a folder that does")
    return found
