"""One image in one process, with no files."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

from lisa_stages.analysis.record import Record
from lisa_stages.cleaning import as_image
from lisa_stages.errors import LisaError
from lisa_stages.io.images import read_any
from lisa_stages.io.told import with_mask_read, with_template_read
from lisa_stages.loop import run_rounds
from lisa_stages.result import Result
from lisa_stages.settings import Settings, parse_run_settings
from lisa_stages.settings.phases import check_standard


def separate(image: Any, **settings: Any) -> Result:
    """Find every lattice in an image.

    Args:
        image: a 2-D array, a calibrated DataArray, a HyperSpy signal or the path of a file.
        settings: any of the pipeline's, such as `polarity="dark"` or `pixel_size="0.02 nm"`.
            None is needed. Those that pick an image, such as `frame`, apply to a path or a signal.
            Otherwise they, and those of a whole run, are checked and have no effect, so that one
            config serves everywhere. `like` takes a result or its record, and `mask` an array too.
    """
    chosen = parse_run_settings(settings).per_image()
    chosen = with_mask_read(with_template_read(chosen))
    naming = _naming(chosen)
    pixels = as_image(read_any(image, chosen))
    return Result(
        *run_rounds(pixels, chosen),
        sample=str(pixels.name or "image"),
        name_phases=naming,
        moire_of=chosen.moire_of,
    )


def _naming(settings: Settings) -> Callable[..., Record] | None:
    """What will add the phases. The files are read now, so that a bad one costs no search."""
    lender, paths = settings.calibrate_from, settings.phases or ()
    if isinstance(lender, str):
        raise LisaError(f"calibrate_from is {lender!r}, but only a run has samples; pass a result")
    check_standard(settings.standard, paths)
    if not (paths or lender):
        return None
    from lisa_stages.analysis.phases.naming import name_phases
    from lisa_stages.analysis.phases.structures.library import load_phases

    return partial(name_phases, phases=load_phases(paths), settings=settings, lender=lender)
