"""The phases in the files that the setting `phases` names."""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path

from lisa_stages.analysis.phases.structures.cif import read_structures
from lisa_stages.analysis.phases.structures.phase import Phase, prepare
from lisa_stages.analysis.phases.structures.structure import Structure
from lisa_stages.errors import LisaError
from lisa_stages.settings.phases import cif_files, read_cif


def load_phases(paths: Iterable[str | Path]) -> list[Phase]:
    """A process works out each file's content once."""
    return [phase for file in cif_files(paths) for phase in _prepared(file, read_cif(file))]


def check_files(paths: Iterable[str | Path]) -> None:
    """Raise what `load_phases` would, in a part of its time."""
    for file in cif_files(paths):
        _structures(file, read_cif(file))


def _structures(file: Path, content: bytes) -> dict[str, Structure]:
    try:
        return read_structures(content)
    except LisaError as error:
        raise LisaError(f"{file} cannot be used as a phase: {error}") from None


@lru_cache(maxsize=4096)
def _prepared(file: Path, content: bytes) -> list[Phase]:
    structures = _structures(file, content)
    return [
        phase
        for block, structure in structures.items()
        for phase in prepare(file.stem, block if len(structures) > 1 else None, structure)
    ]
