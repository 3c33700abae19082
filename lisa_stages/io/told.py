"""Settings that name a file, exchanged for what it holds, since no stage reads files."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from lisa_stages.errors import LisaError
from lisa_stages.io.images import frame_count, read_image
from lisa_stages.settings import Settings

if TYPE_CHECKING:
    import numpy as np


def with_mask_read(settings: Settings) -> Settings:
    if not isinstance(settings.mask, str):
        return settings
    mask = _read_mask(Path(settings.mask).expanduser(), settings.frame)
    return settings.model_copy(update={"mask": mask})


def _read_mask(path: Path, frame: int | None) -> np.ndarray:
    """A stack of masks has one for each frame."""
    try:
        frames = frame_count(path, Settings())
        if frames > 1 and frame is None:
            raise LisaError(f"{path} is a stack of {frames}; save one, or set frame")
        return read_image(path, frame if frames > 1 else None).values
    except LisaError as error:
        raise LisaError(f"the mask cannot be used: {error}") from None
