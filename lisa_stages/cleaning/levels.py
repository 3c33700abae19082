"""Grey levels of any type and size, brought to float32 without losing their contrast."""

import math
from collections.abc import Iterator

import numpy as np

# Writers mark "no data" with values near the end of float32's range; no measurement comes close.
_NO_DATA = 1e30
# Enough for a 2% quantile, and sorted in a fraction of a millisecond.
_SAMPLE_SIZE = 16_384
# Work in double precision goes through strips of this many pixels, which stay in the cache.
_STRIP_SIZE = 65_536


def missing_pixels(raw: np.ndarray) -> np.ndarray:
    """Where the image is NaN, infinite or marked as having no data."""
    if raw.dtype.kind != "f":
        return np.zeros(raw.shape, bool)
    limit = np.float64(_NO_DATA) if raw.itemsize == 2 else _NO_DATA
    missing = ~((raw < limit) & (raw > -limit))
    return ~np.isfinite(raw) if missing.all() else missing


def sorted_sample(pixels: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Usable pixels from all over the image, in ascending order."""
    if pixels.size > _SAMPLE_SIZE:
        # Steps of the golden ratio fall in with no lattice, as a regular stride would.
        places = np.arange(_SAMPLE_SIZE) * ((math.sqrt(5) - 1) / 2 * pixels.size)
        index = np.divmod(places.astype(np.int64) % pixels.size, pixels.shape[1])
        sample = pixels[index][usable[index]]
        if sample.size:
            return np.sort(sample)
    return np.sort(pixels[usable])


def centred(raw: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """The usable pixels less their median, as float32 within ±1; the others are 0."""
    pixels = np.zeros(raw.shape, np.float32)
    if not usable.any():
        return pixels
    raw = raw.view(np.uint8) if raw.dtype == bool else raw
    sample = sorted_sample(raw, usable)
    median = sample[len(sample) // 2]
    everywhere = usable.all()

    def deviation(strip: slice) -> np.ndarray:
        part = raw[strip] if everywhere else np.where(usable[strip], raw[strip], median)
        return _difference(part, median)

    reach = max(np.abs(deviation(strip)).max() for strip in strips(raw))
    for strip in strips(raw) if reach else ():
        pixels[strip] = deviation(strip) / reach
    return pixels


def normalise(pixels: np.ndarray, valid: np.ndarray, sign: int) -> None:
    """Scale centred pixels, in place, to a root mean square of 1 over the valid ones."""
    power = sum(np.square(pixels[strip], dtype=float).sum() for strip in strips(pixels))
    if power:
        pixels /= sign * math.sqrt(power / np.count_nonzero(valid))


def strips(image: np.ndarray) -> Iterator[slice]:
    height = max(1, _STRIP_SIZE // image.shape[1])
    return (slice(top, top + height) for top in range(0, len(image), height))


def _difference(values: np.ndarray, centre: np.generic) -> np.ndarray:
    if values.dtype.kind == "f" or values.itemsize < 8:
        return np.subtract(values, centre, dtype=np.result_type(values, float))
    # A double cannot tell large 64-bit counts apart, so they are subtracted as integers.
    distance = (np.maximum(values, centre) - np.minimum(values, centre)).view(np.uint64)
    return np.where(values < centre, -1.0, 1.0) * distance
