"""Values that wrap round: a phase beyond ±π, or integers that overflowed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from lisa_stages.cleaning.levels import scattered

# Wrapped values fill this share of their period at least.
_FILLED = 0.97
# A step between neighbours is a wrap from this share of the period. Steps of about half a period
# are those of noise and of sharp edges, which wraps outnumber so many times.
_WRAP, _HALF_WAY, _OUTNUMBER = 0.65, (0.45, 0.55), 4
# Fewer wraps than this share of the pixels are bad pixels or lettering.
_FEWEST = 3e-3
# Whole rows are looked at, with about so many pixels in all.
_SAMPLE_SIZE = 2**17

_PHASE = (
    "The values wrap round at 2π, as a phase does, and were unwrapped. A step of over π between "
    "neighbouring pixels is beyond that: if there is one, give the unwrapped phase."
)
_OTHER = (
    "The values seem to wrap round at {:g}, as an overflow or a wrapped phase makes them, which "
    "spoils the sites and intensities. Unwrap the image, or save it again in a wider number type."
)


def unwrapped(raw: NDArray, missing: NDArray[np.bool_]) -> tuple[NDArray, list[str]]:
    """The values, unwrapped if they are a phase in radians, and a caution if they wrap."""
    rows = scattered(len(raw), _SAMPLE_SIZE // raw.shape[1] + 1)
    sample, sound = raw[rows], ~missing[rows]
    known = sample[sound]
    if not known.size:
        return raw, []
    low, high = float(known.min()), float(known.max())
    periods = [2 * np.pi, 360] if raw.dtype.kind == "f" else []
    periods += [2.0**bits for bits in (8, 10, 12, 14, 16, 32)]
    period = next((each for each in periods if _FILLED <= (high - low) / each < 2 - _FILLED), None)
    if not period or not _wraps(sample, sound & (sample > low) & (sample < high), period):
        return raw, []
    if period != 2 * np.pi:
        return raw, [_OTHER.format(period)]
    from skimage.restoration import unwrap_phase

    middle = (low + high) / 2
    phase = unwrap_phase(np.ma.array(np.where(missing, 0, raw - middle), mask=missing), rng=0)
    return (phase + middle).filled(np.nan).astype(np.result_type(raw, np.float32)), [_PHASE]


def _wraps(raw: NDArray, counted: NDArray[np.bool_], period: float) -> bool:
    """The ends of the range are not `counted`, since lettering and clipping put pixels there."""
    values = np.where(counted, raw, np.nan).astype(np.float32)
    steps = abs(np.diff(values)) / np.float32(period)
    wraps = np.count_nonzero(steps > _WRAP)
    half_way = np.count_nonzero((steps > _HALF_WAY[0]) & (steps < _HALF_WAY[1]))
    return bool(wraps > _FEWEST * raw.size and wraps > _OUTNUMBER * half_way)
