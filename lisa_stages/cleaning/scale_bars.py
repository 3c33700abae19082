"""Scale bars and their labels, burnt into the picture."""

import numpy as np

Box = tuple[slice, slice]

# A bar is at least this long, in pixels and as a share of the image's width.
_SHORTEST = 24
_SHORTEST_SHARE = 0.03
# JPEG ripples white and black ink by about this share of the image's range.
RIPPLE = 0.08
# Ink repeats one value exactly, even in a JPEG; a dim or bright part of the specimen does not.
_EXACT_SHARE = 1 / 3
# More flat stretches of one level than this are the specimen's: background, or saturation.
_MOST_MARKS = 4
# A drawn rectangle fills its box. A saturated spot fills π/4 of it.
_FILLED = 0.9
# A label stands within this share of the image's width from its bar, or this many pixels if more.
_LABEL_REACH = 0.07
_LABEL_HEIGHT = 32
# Smoothed edges and outlines reach this many pixels beyond the ink.
OUTLINE = 2


def find_scale_bars(pixels: np.ndarray, valid: np.ndarray) -> list[Box]:
    """Boxes around the few solid, level rectangles in the picture, and the text beside them."""
    darkest, brightest = pixels.min(), pixels.max()
    ripple = RIPPLE * (brightest - darkest)
    limits = darkest + ripple, brightest - ripple
    # Four probes in a row, a quarter of the shortest bar apart, fit on any bar.
    stride = max(_SHORTEST, int(_SHORTEST_SHARE * pixels.shape[1])) // 4
    probes = pixels[:, ::stride].clip(*limits)
    same = (probes[:, 1:] == probes[:, :-1]) & valid[:, ::stride][:, 1:]
    flat = same[:, :-2] & same[:, 1:-1] & same[:, 2:]
    flat = flat[:-1] & flat[1:] & (probes[:-1, :-3] == probes[1:, :-3])
    if not flat.any():
        return []
    from scipy import ndimage

    boxes: list[Box] = []
    levels, counts = np.unique(probes[:-1, :-3][flat], return_counts=True)
    for level in levels[np.argsort(-counts)[:_MOST_MARKS]]:
        marks, count = ndimage.label(flat & (probes[:-1, :-3] == level))
        if count > _MOST_MARKS:
            continue
        for rows, columns in ndimage.find_objects(marks):
            around = np.s_[
                rows.start : rows.stop + 1,
                max(0, columns.start - 1) * stride : (columns.stop + 3) * stride,
            ]
            bar = _rectangle(pixels, around, level, limits)
            if bar and bar[1].stop - bar[1].start >= 3 * stride:
                boxes.append(_with_label(pixels, bar, level, limits))
    return _merged(boxes)


def _rectangle(
    pixels: np.ndarray, around: Box, level: float, limits: tuple[float, float]
) -> Box | None:
    """The drawn rectangle in a stretch of one level, be it solid or a plate with text on it."""
    ink = pixels[around].clip(*limits) == level
    ends = np.flatnonzero(ink.mean(axis=0) >= _FILLED)
    if ends.size < 2:
        return None
    ink = ink[:, ends[0] : ends[-1] + 1]
    left = around[1].start + int(ends[0])
    box = np.s_[around[0], left : left + ink.shape[1]]
    values = pixels[box][ink]
    straight = min(ink[0].mean(), ink[-1].mean()) >= _FILLED
    exact = (values == np.median(values)).mean() >= _EXACT_SHARE
    elongated = ink.shape[1] > 1.5 * ink.shape[0]
    return box if straight and exact and elongated and _has_sharp_edge(pixels, box) else None


def _has_sharp_edge(pixels: np.ndarray, box: Box) -> bool:
    """Whether the picture resumes right above and below, as it does not around a clipped spot."""
    rows, columns = box
    level = np.median(pixels[box])
    beside = [rows.start - OUTLINE, rows.stop - 1 + OUTLINE]
    steps = [np.median(np.abs(pixels[y, columns] - level)) for y in beside if 0 <= y < len(pixels)]
    return bool(steps) and min(steps) > RIPPLE * (pixels.max() - pixels.min())


def _with_label(pixels: np.ndarray, bar: Box, level: float, limits: tuple[float, float]) -> Box:
    reach = max(_LABEL_HEIGHT, int(_LABEL_REACH * pixels.shape[1]))
    near = _grown(bar, reach)
    y, x = np.nonzero(pixels[near].clip(*limits) == level)
    top, left = near[0].start, near[1].start
    inked = np.s_[top + y.min() : top + y.max() + 1, left + x.min() : left + x.max() + 1]
    return _grown(inked, OUTLINE)


def _grown(box: Box, margin: int) -> Box:
    rows, columns = (
        slice(max(0, int(side.start) - margin), int(side.stop) + margin) for side in box
    )
    return rows, columns


def _merged(boxes: list[Box]) -> list[Box]:
    """One box for each group that overlaps, such as a bar and the plate behind it."""
    merged: list[Box] = []
    for box in boxes:
        for other in list(merged):
            sides = list(zip(box, other, strict=True))
            if all(a.start < b.stop and b.start < a.stop for a, b in sides):
                merged.remove(other)
                rows, columns = (
                    slice(min(a.start, b.start), max(a.stop, b.stop)) for a, b in sides
                )
                box = rows, columns
        merged.append(box)
    return merged
