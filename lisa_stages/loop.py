"""The order of the stages and what each reads, for the pipeline and the in-memory loop alike."""

from __future__ import annotations

from collections.abc import Callable
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr

    from lisa_stages.settings import Settings

# The datasets that each stage of a round takes, in order, before its settings. `previous` is the
# last round's subtraction, or the preprocessed image in round 1.
ROUND = {
    "spectrum": ("previous",),
    "peaks": ("spectrum",),
    "candidates": ("previous", "spectrum", "peaks"),
    "correction": ("preprocess", "previous", "candidates"),
    "subtraction": ("preprocess", "previous", "correction"),
}
STAGES = ("preprocess", *ROUND)

_PACKAGES = {"robust": "lisa_stages.stages", "published": "lisa_stages.published"}


def stage_module(method: str, stage: str) -> str:
    """Each stage has a module of its own, so a job imports only what it runs."""
    return f"{_PACKAGES[method]}.{stage}"


def stage_function(method: str, stage: str) -> Callable[..., xr.Dataset]:
    return getattr(import_module(stage_module(method, stage)), stage)


def run_rounds(image: xr.DataArray, settings: Settings) -> tuple[xr.Dataset, xr.Dataset]:
    """The preprocessed image and the last round's subtraction."""
    preprocessed = stage_function(settings.method, "preprocess")(image, settings)
    outputs = {"preprocess": preprocessed, "previous": preprocessed}
    while not outputs["previous"].attrs.get("finished"):
        for stage, reads in ROUND.items():
            inputs = [outputs[name] for name in reads]
            outputs[stage] = stage_function(settings.method, stage)(*inputs, settings)
        outputs["previous"] = outputs["subtraction"]
    return preprocessed, outputs["previous"]
