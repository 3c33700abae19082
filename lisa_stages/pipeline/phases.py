"""Planning the step that names phases. Only batches that ask for it have it.

It reads a batch's records and no store, so it needs no stage again even with `keep: small`.
"""

from __future__ import annotations

import hashlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cache

from lisa_stages.errors import LisaError
from lisa_stages.io.stores.layout import ANALYSIS, PAGES, PHASES
from lisa_stages.pipeline.batch import Batch, Member
from lisa_stages.pipeline.fingerprints import code_version, fingerprint
from lisa_stages.settings import first_readers, suggestion
from lisa_stages.settings.phases import check_standard, cif_files, read_cif
from lisa_stages.settings.references import Bulk

# The batch of a sample, by its name.
Home = Callable[[str], Batch]


def check(members: Mapping[str, Member]) -> None:
    """Refuse a file, a standard or a lender that cannot be used, before any work."""
    libraries = {cif_paths(member) for member in members.values()}
    if any(libraries):
        from lisa_stages.analysis.phases.structures.library import check_files

        for paths in libraries:
            check_files(paths)
    for standard, paths in {(it.settings["standard"], cif_paths(it)) for it in members.values()}:
        check_standard(standard, paths)
    for name in lenders(members.values()):
        if name not in members:
            raise LisaError(f"calibrate_from names no sample {name!r}; {suggestion(name, members)}")
        if not members[name].settings["standard"]:
            raise LisaError(
                f"calibrate_from names {name!r}, which has no standard; give it one in the sample "
                "sheet, such as 'SrTiO3 [001]'"
            )


def with_phases(batches: Mapping[str, Batch], keep: str) -> dict[str, Batch]:
    """The batches, with the step's key in those that have it."""
    homes = {member.name: batch for batch in batches.values() for member in batch.members}
    planned, digest = dict(batches), cache(checksum)
    for name, batch in batches.items():
        if any(map(cif_paths, batch.members)) or lenders(batch.members):
            keys = batch.keys | {str(PHASES): step_key(batch, homes.__getitem__, digest)}
            if pages_show_phases(replace(batch, keys=keys), keep):
                keys[str(PAGES)] = fingerprint(keys[str(PAGES)], keys[str(PHASES)])
            planned[name] = replace(batch, keys=keys)
    return planned


def step_key(batch: Batch, home: Home, digest: Callable[[tuple[str, ...]], str]) -> str:
    def made_from(member: Member) -> list[object]:
        analysis = home(member.name).keys[str(ANALYSIS)]
        return [member.name, member.path, member.settings, analysis, digest(cif_paths(member))]

    lending = [home(name).member(name) for name in lenders(batch.members)]
    return fingerprint(code_version(PHASES.stage), [*map(made_from, [*batch.members, *lending])])


def pages_show_phases(batch: Batch, keep: str) -> bool:
    """With `keep: small`, drawing a page again means the search again. Only strain is worth it."""
    from_bulk = any(it.settings["strain_reference"] == str(Bulk()) for it in batch.members)
    return batch.names_phases and (keep != "small" or from_bulk)


def phase_settings(member: Member) -> dict[str, object]:
    readers = first_readers(member.settings["method"])
    return {name: member.settings[name] for name, it in readers.items() if it == PHASES.stage}


def cif_paths(member: Member) -> tuple[str, ...]:
    return tuple(member.settings.get("phases") or ())


def lenders(members: Iterable[Member]) -> list[str]:
    """The samples whose calibration these take."""
    named = (it.settings.get("calibrate_from") for it in members if not it.settings.get("standard"))
    return sorted({name for name in named if isinstance(name, str)})


def checksum(paths: tuple[str, ...]) -> str:
    """The SHA-256 of the phases' names and their files' contents."""
    digest = hashlib.sha256()
    for file in cif_files(paths):
        digest.update(ascii(file.stem).encode() + hashlib.sha256(read_cif(file)).digest())
    return digest.hexdigest()
