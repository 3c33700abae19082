"""The ways of driving Snakemake that cannot work, and how the workflow says so."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lisa_stages.errors import LisaError
from lisa_stages.io import machine
from lisa_stages.pipeline.host import Host
from lisa_stages.pipeline.snakemake_log import REFUSAL, WARNING

# Executors put the output folder's path in a shell command, where these would be obeyed.
_SHELL_SYNTAX = frozenset("$`\\'\"\n")
# In a rule's files, these would be taken for wildcards and path variables.
_PATTERN_SYNTAX = frozenset("{}<>")


@contextmanager
def in_one_line() -> Iterator[None]:
    """End in one line. Snakemake would wrap any other exception in a traceback of the rules."""
    try:
        yield
    except LisaError as error:
        raise SystemExit(f"{REFUSAL}{error}") from None
    except OSError as error:
        raise SystemExit(f"{REFUSAL}{machine.in_words(error)}") from None


@contextmanager
def marking_warnings() -> Iterator[None]:
    """So that `lisa run` can tell them from Snakemake's lines, and show them."""
    handler, logger = logging.StreamHandler(), logging.getLogger("lisa_stages")
    handler.setFormatter(logging.Formatter(f"{WARNING}%(message)s"))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


def check_storage(host: Host) -> None:
    if not host.shares_files:
        raise LisaError(
            "storage providers are not supported, since jobs read the images and the output folder "
            "in place; use a shared file system, without --default-storage-provider"
        )
    if host.all_temp:
        raise LisaError("--all-temp would delete the results too; set keep=small to save room")


def check_cluster_path(out: Path) -> None:
    _refuse_signs(out, _SHELL_SYNTAX, "cluster jobs")


def check_module_path(out: Path) -> None:
    _refuse_signs(out, _PATTERN_SYNTAX, "a module's rules")


def _refuse_signs(out: Path, signs: frozenset[str], whom: str) -> None:
    if found := signs.intersection(str(out)):
        raise LisaError(
            f"{whom} cannot be given a path with {min(found)} in it, as {out} has; "
            "choose another output folder"
        )
