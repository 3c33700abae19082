"""Settings that name a file, exchanged for what it holds, since no stage reads files."""

from __future__ import annotations

import json
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from lisa_stages.errors import LisaError
from lisa_stages.io.images import frame_count, read_image
from lisa_stages.settings import Settings
from lisa_stages.settings.template import following, template_of

if TYPE_CHECKING:
    import numpy as np


def with_template_read(settings: Settings) -> Settings:
    """Outside a run, `like` is a result, or a file with the record of one."""
    if isinstance(like := settings.like, str):
        try:
            like = template_of(json.loads(Path(like).expanduser().read_bytes()))
        except LisaError as error:
            raise LisaError(f"like cannot be {like!r}; {error}") from None
        except (OSError, ValueError):
            raise LisaError(
                f"like is {like!r}, but only a run has samples; give a result, or a file with "
                "what `lisa separate --json` printed for the template"
            ) from None
    return following(settings, like) if like else settings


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
        values = read_image(path, frame if frames > 1 else None).values
        return 255 - values if _has_inverting_palette(path) else values
    except LisaError as error:
        raise LisaError(f"the mask cannot be used: {error}") from None


def _has_inverting_palette(path: Path) -> bool:
    """Fiji shows a mask's zero as white, and its PNG and GIF files keep that."""
    from PIL import Image

    if path.suffix.lower() not in (".png", ".gif", ".bmp"):
        return False
    with suppress(OSError), Image.open(path) as picture:
        return picture.getpalette() == [level for level in range(255, -1, -1) for _ in "rgb"]
    return False
