"""Hot, dead and missing pixels."""

import numpy as np

from lisa_stages.cleaning.levels import scattered, sorted_sample

# The ordinary range of grey levels leaves out this share at each end, so that many can be bad.
_TAIL = 0.02
# A suspect lies this many ordinary ranges outside that range: 10 σ for Gaussian noise.
_FAR = 2.0
# At a low dose most pixels are equal, and the range counts as at least this many typical steps.
_FEWEST_STEPS = 4
# A spot with σ ≥ 0.5 px lifts three neighbours to 13% of its height, wherever it is centred.
_LIFTED_NEIGHBOURS = 3
_LIFT = 0.1
# A clump of bad pixels has no flanks: it and its surroundings are each level to within this share.
_CLUMP_UNEVENNESS = 0.4
# Suspects are examined this many at a time, which bounds the memory.
_BATCH = 65_536
# N scattered points have no Fourier power above 20 N; a lattice of them has nearly N².
_ORDERED_POWER = 25
# The side of the window in which that order is looked for, which bounds the transform's cost.
_ORDER_WINDOW = 1024
# In this many pairs of neighbours, white noise stays four σ below this correlation.
_PAIRS = 16_384
_CORRELATED = 0.03
# Narrower gaps are filled in; a wider one could hold a whole particle, and is left out.
_GAP_WIDTH = 5
# Blank lines are lost ones if they are at most this share of all, and if in the lines beside them
# the second share of the pixels differs from the next.
_MOST_BLANK, _NOISY = 0.2, 0.75

_SQUARE = [(down, right) for down in range(-2, 3) for right in range(-2, 3)]
_NEIGHBOURS = [step for step in _SQUARE if max(map(abs, step)) == 1]
_SURROUNDINGS = [step for step in _SQUARE if max(map(abs, step)) == 2]


def find_spikes(pixels: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Pixels far outside the image's range that their neighbours do not follow."""
    spikes = np.zeros(pixels.shape, bool)
    sample = sorted_sample(pixels, usable)
    steps = np.abs(sample[sample != 0])
    if not steps.size:
        return spikes
    low, high = sample[int(_TAIL * sample.size)], sample[int((1 - _TAIL) * sample.size)]
    margin = _FAR * max(high - low, _FEWEST_STEPS * np.median(steps))
    far = (pixels > high + margin) | (pixels < low - margin)
    if not far.any():
        return spikes

    y, x = np.divmod(np.flatnonzero(far), pixels.shape[1])
    batches = [slice(start, start + _BATCH) for start in range(0, y.size, _BATCH)]
    sharp, first = np.hstack([_sharpness(pixels, y[some], x[some], margin) for some in batches])
    if not sharp.any():
        return spikes
    spikes[y[sharp], x[sharp]] = True
    # A drawing of a lattice can be as sharp, but then it shows nothing else.
    if _is_featureless(pixels, usable & ~far):
        return np.zeros_like(spikes) if _are_ordered(y[sharp & first], x[sharp & first]) else spikes
    # Of a patch that is stuck at one value, only the corners look sharp.
    values = pixels[y, x]
    stuck = np.isin(values, values[sharp])
    if (stuck & ~sharp).any():
        from scipy import ndimage

        far[y[~stuck], x[~stuck]] = False
        return ndimage.binary_propagation(spikes, mask=far)
    return spikes


def _sharpness(pixels: np.ndarray, y: np.ndarray, x: np.ndarray, margin: float) -> np.ndarray:
    """Whether each pixel is sharper than optics allow, and whether it is the first of its clump."""
    window = _around(pixels, y, x, _NEIGHBOURS + _SURROUNDINGS)
    base = np.median(window, axis=0)
    height = pixels[y, x] - base
    tall = np.abs(height) > margin
    lifts = (window - base) / np.where(tall, height, np.inf)
    lifted = lifts >= _LIFT
    # A spot that the image's edge cuts may have lost the neighbours that it lifts.
    on_edge = (y % (pixels.shape[0] - 1) == 0) | (x % (pixels.shape[1] - 1) == 0)
    unfollowed = (lifted[: len(_NEIGHBOURS)].sum(axis=0) < _LIFTED_NEIGHBOURS) & ~on_edge
    flankless = (np.abs(lifts - lifted) < _CLUMP_UNEVENNESS).all(axis=0)
    return np.array([tall & (unfollowed | flankless), ~lifted[: len(_NEIGHBOURS) // 2].any(axis=0)])


def blank_lines(pixels: np.ndarray, usable: np.ndarray) -> np.ndarray:
    """Rows and columns that were lost and hold one value, between lines full of contrast."""
    blank = np.zeros(pixels.shape, bool)
    for axis in (0, 1):
        spans = np.max(pixels, axis, where=usable, initial=-1) - np.min(
            pixels, axis, where=usable, initial=1
        )
        flat = (spans == 0) & (2 * np.count_nonzero(usable, axis) > pixels.shape[axis])
        if not flat.any() or flat.mean() > _MOST_BLANK:
            continue
        # In a drawing without noise, the lines between two rows of spots are flat too.
        beside = np.convolve(flat, [1, 0, 1], "same").astype(bool) & ~flat
        if (np.diff(pixels.compress(beside, 1 - axis), axis=axis) != 0).mean() > _NOISY:
            blank |= np.expand_dims(flat, axis)
    return blank & usable


def large_gaps(bad: np.ndarray) -> np.ndarray:
    """The areas of bad pixels that are too wide to fill in."""
    if np.count_nonzero(bad) < _GAP_WIDTH**2:
        return np.zeros(bad.shape, bool)
    from scipy import ndimage

    return ndimage.maximum_filter(ndimage.minimum_filter(bad, _GAP_WIDTH), _GAP_WIDTH)


def fill_from_neighbours(pixels: np.ndarray, valid: np.ndarray, bad: np.ndarray) -> None:
    """Give bad pixels their good neighbours' mean, in place. Those out of reach become invalid."""
    y, x = np.divmod(np.flatnonzero(bad), pixels.shape[1])
    pixels[y, x], valid[y, x] = 0, False
    for _ in range(_GAP_WIDTH):
        count = _around(valid, y, x, _NEIGHBOURS).sum(axis=0)
        total = _around(pixels, y, x, _NEIGHBOURS).sum(axis=0)
        pixels[y, x], valid[y, x] = total / np.maximum(count, 1), count > 0
        y, x = y[count == 0], x[count == 0]
        if not y.size:
            break


def _around(
    image: np.ndarray, y: np.ndarray, x: np.ndarray, steps: list[tuple[int, int]]
) -> np.ndarray:
    """The values a step away from each (y, x), a row a step, mirrored at the image's edges."""
    bottom, right = image.shape[0] - 1, image.shape[1] - 1
    return np.array(
        [
            image[bottom - abs(bottom - abs(y + down)), right - abs(right - abs(x + across))]
            for down, across in steps
        ]
    )


def _is_featureless(pixels: np.ndarray, usable: np.ndarray) -> bool:
    """Whether neighbouring pixels are unrelated, as in white noise or on a blank."""
    y, x = np.divmod(scattered(pixels.size, _PAIRS), pixels.shape[1])
    both = usable[y, x] & usable[y, x - 1]
    here, beside = pixels[y, x][both].astype(float), pixels[y, x - 1][both].astype(float)
    return bool(here @ beside <= _CORRELATED * (here @ here))


def _are_ordered(y: np.ndarray, x: np.ndarray) -> bool:
    """Whether the points are a lattice."""
    if y.size <= _ORDERED_POWER:
        return False
    y, x = y - y.min(), x - x.min()
    inside = (y < _ORDER_WINDOW) & (x < _ORDER_WINDOW)
    if not inside.any():
        return False
    points = np.zeros((y[inside].max() + 1, x[inside].max() + 1), np.float32)
    points[y[inside], x[inside]] = 1
    power = np.abs(np.fft.rfft2(points - points.mean())) ** 2
    return bool(power.max() > _ORDERED_POWER * points.sum())
