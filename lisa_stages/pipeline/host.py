"""All that we read of Snakemake's inner `workflow` object, which has no public interface."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from operator import attrgetter
from typing import Any

from lisa_stages.errors import LisaError


@dataclass(frozen=True)
class Host:
    """What Snakemake has been asked to do. `acts` and the two after it are unknown in parsing."""

    is_main_process: bool  # and not a cluster job's
    is_module: bool
    prefixed: Callable[[str], str]  # puts a module's `prefix` before a path
    has_directory: bool
    local_cores: int
    uses_conda: bool
    shares_files: bool
    all_temp: bool
    acts: bool  # and does not only look
    touches: bool
    submits: bool

    @classmethod
    def of(cls, workflow: Any) -> Host:
        def read(name: str) -> Any:
            try:
                return attrgetter(name)(workflow)
            except AttributeError:
                raise LisaError(
                    f"Snakemake {version('snakemake')} lacks `workflow.{name}`; reinstall "
                    "lisa-stages, which brings a version that it was tested with"
                ) from None

        shared = {each.name for each in read("storage_settings.shared_fs_usage")}
        deployment = {each.name for each in read("deployment_settings.deployment_method")}
        is_local = read("resource_settings.nodes") is None
        return cls(
            is_main_process=read("is_main_process"),
            is_module=not read("modifier.is_main_snakefile")(),
            prefixed=read("modifier.path_modifier.replace_prefix"),
            has_directory=bool(read("overwrite_workdir")),
            local_cores=(read("resource_settings.cores") or 1) if is_local else 1,
            uses_conda="CONDA" in deployment,
            shares_files={"INPUT_OUTPUT", "SOURCES"} <= shared
            and not read("storage_settings.default_storage_provider"),
            all_temp=read("storage_settings.all_temp"),
            acts=read("executor_plugin") is not None and not read("dryrun"),
            touches=read("touch"),
            submits=read("non_local_exec"),
        )
