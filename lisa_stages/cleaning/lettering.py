"""Letters, arrows and frames that were drawn onto a picture, in its brightest or darkest grey."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from lisa_stages.cleaning.scale_bars import OUTLINE, RIPPLE

# Ink repeats the extreme value in at least so many pixels, and covers at most this share.
_FEWEST_PIXELS, _MOST_INK = 20, 0.1
# A stroke covers this many times the widest disc that fits in it. A clipped spot is that disc.
_DRAWN_OUT = 2.5
# Ink is solid, whereas clipped noise has more than this share of pinholes: pixels with ink on the
# second share of their square of nine.
_MOST_PINHOLES, _SURROUNDED = 0.07, 0.6
# Ink has no flank: past its outline, at most this share of its step from the picture is left.
_FLANK = 0.25
# Its step is at least this share of the picture's range, along all but the second share of its
# outline. A clipped blotch is ragged, and fades somewhere.
_LEAST_STEP, _RAGGED = 2 * RIPPLE, 0.2
# More marks than this are the specimen's. So are the strokes, if over the second share of them lie
# in the middle quarter of the frame, which labels avoid.
_MOST_MARKS, _IN_THE_MIDDLE = 80, 1 / 8
# Less than this share of a specimen's own brightest or darkest patches are strokes by chance.
_IN_STROKES = 0.2


def find_lettering(values: NDArray, usable: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The strokes of ink, with their outlines. `values` are 0 at their median."""
    darkest, brightest = values.min(where=usable, initial=0), values.max(where=usable, initial=0)
    drawn, span = np.zeros(values.shape, bool), brightest - darkest
    for ink, is_near in [(darkest, np.less), (brightest, np.greater)]:
        if span and np.count_nonzero(values == ink) >= _FEWEST_PIXELS:
            inked = is_near(values, ink - np.sign(ink) * RIPPLE * span) & usable
            if 0 < np.count_nonzero(inked) <= _MOST_INK * np.count_nonzero(usable):
                drawn |= _strokes(inked, values, ink, span)
    return drawn & usable


def _strokes(inked: NDArray, values: NDArray, ink: float, span: float) -> NDArray[np.bool_]:
    drawn, middles = np.zeros(inked.shape, bool), []
    marks, _ = ndimage.label(inked, np.ones((3, 3)))
    large = np.flatnonzero(np.bincount(marks[inked]) >= _FEWEST_PIXELS)
    if not 0 < len(large) <= _MOST_MARKS:
        return drawn
    boxes, reach = ndimage.find_objects(marks), 3 * OUTLINE
    for number in large:
        sides = boxes[number - 1]
        box = tuple(slice(max(side.start - reach, 0), side.stop + reach) for side in sides)
        mark = marks[box] == number
        if mark.sum() < _DRAWN_OUT * np.pi * ndimage.distance_transform_edt(mark).max() ** 2:
            continue
        pinholes = ~mark & (ndimage.uniform_filter(mark.astype(float), 3) > _SURROUNDED)
        if pinholes.sum() > _MOST_PINHOLES * mark.sum():
            continue
        apart = np.rint(ndimage.distance_transform_edt(~mark))
        steps = [abs(values[box][apart == distance] - ink) for distance in (OUTLINE, reach)]
        near, far = (np.quantile(each, _RAGGED) if each.size else 0 for each in steps)
        if near > max((1 - _FLANK) * far, _LEAST_STEP * span):
            drawn[box] |= apart <= 2 * OUTLINE
            middles.append([(side.start + side.stop) / 2 for side in sides])
    central = (abs(np.reshape(middles, (-1, 2)) / inked.shape - 1 / 2) < 1 / 4).all(axis=1)
    share = np.count_nonzero(drawn & inked) / np.count_nonzero(inked)
    return drawn & (share > _IN_STROKES and central.sum() <= _IN_THE_MIDDLE * len(middles))
