"""Grey levels of any type and size, brought to float32 without losing their contrast."""

import math
from collections.abc import Iterator

import numpy as np

# Writers mark "no data" with values near the end of float32's range; no measurement comes close.
_NO_DATA = 1e30
# Enough for a 2% quantile, and sorted in a fraction of a millisecond.
_SAMPLE_SIZE = 4096
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2
# Work goes through strips of this many pixels, which stay in the cache.
_STRIP_SIZE = 65_536


def missing_pixels(raw: np.ndarray) -> np.ndarray:
    """Where the image is NaN, infinite or marked as having no data."""
    if raw.dtype.kind != "f" or -_NO_DATA < float(raw.min()) <= float(raw.max()) < _NO_DATA:
        return np.zeros(raw.shape, bool)
    limit = np.float64(_NO_DATA) if raw.itemsize == 2 else _NO_DATA
    missing = ~((raw < limit) & (raw > -limit))
    return ~np.isfinite(raw) if missing.all() else missing


def scattered(size: int, count: int) -> np.ndarray:
    """Up to `count` indices from all over a range. A stride could fall in step with a lattice."""
    if size <= count:
        return np.arange(size)
    turns = np.arange(count) * _GOLDEN_RATIO
    return ((turns - np.floor(turns)) * size).astype(int)


def extremes(pixels: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The least and the greatest usable value."""
    values = pixels if usable.all() else pixels[usable]
    return np.array([values.min(), values.max()])


def sorted_sample(pixels: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Usable pixels from all over the image, in ascending order."""
    index = np.divmod(scattered(pixels.size, _SAMPLE_SIZE), pixels.shape[1])
    sample = pixels[index][usable[index]]
    return np.sort(sample if sample.size else pixels[usable])


def centred(raw: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The usable pixels less their median, as float32 within ±1; the others are 0."""
    return centred_with_scale(raw, usable)[0]


def centred_with_scale(raw: np.ndarray, usable: np.ndarray) -> tuple[np.ndarray, float]:
    """The centred pixels, and what they were divided by."""
    pixels = np.zeros(raw.shape, np.float32)
    if not usable.any():
        return pixels, 0
    raw = raw.view(np.uint8) if raw.dtype == bool else raw
    sample = sorted_sample(raw, usable)
    median = sample[len(sample) // 2]
    reach, whole = np.abs(_difference(extremes(raw, usable), median)).max(), usable.all()
    for strip in _strips(raw) if reach else ():
        part = raw[strip] if whole else np.where(usable[strip], raw[strip], median)
        np.divide(_difference(part, median), reach, out=pixels[strip], casting="same_kind")
    return pixels, float(reach)


def normalise(pixels: np.ndarray, valid: np.ndarray, sign: int) -> float:
    """Scale centred pixels, in place, to a root mean square of 1; returns the one they had."""
    # Once a huge spike is gone, what is left can be too small to square.
    if size := float(max(pixels.max(), -pixels.min())):
        power = sum(float(np.square(pixels[strip] / size).sum()) for strip in _strips(pixels))
        size *= math.sqrt(power / np.count_nonzero(valid))
        pixels /= sign * size
    return size


def _strips(image: np.ndarray) -> Iterator[slice]:
    height = max(1, _STRIP_SIZE // image.shape[1])
    return (slice(top, top + height) for top in range(0, len(image), height))


def _difference(values: np.ndarray, centre: np.generic) -> np.ndarray:
    if values.dtype.kind == "f" or values.itemsize < 8:
        return np.subtract(values, centre, dtype=np.result_type(values, np.float32))
    # A double cannot tell large 64-bit counts apart, so they are subtracted as integers.
    distance = (np.maximum(values, centre) - np.minimum(values, centre)).view(np.uint64)
    return np.where(values < centre, -1.0, 1.0) * distance
