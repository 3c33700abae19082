"""What surrounds the picture: data footers, margins, and the blank that alignment leaves."""

import numpy as np

from lisa_stages.cleaning.levels import scattered

# JPEG ripples a plain area by about this share of the picture's range of grey levels.
_RIPPLE = 0.08
# A band meets the picture along a line that is plain from end to end, bar a frame's few pixels.
_PLAIN_LINE = 0.96
# Text and rules leave at least this share of a footer plain.
_PLAIN_BAND = 0.6
# Drawn areas repeat one value exactly, even in a JPEG; a dim part of the specimen does not.
_EXACT_SHARE = 1 / 3
# Deeper bands than this share of the image are not footers. Wholly blank ones may be any depth.
_DEEPEST_BAND = 0.4
# Lines are judged on this many of their pixels.
_LINE_SAMPLES = 256
# A blank shows as this many equal pixels in a row from a corner.
_CORNER_RUN = 8
# A level that the picture itself takes more often than _RARE could be the gap between particles,
# so a border of it must be _THICK pixels deep; past _BACKGROUND it is simply the background.
_RARE = 0.02
_THICK = 8
_BACKGROUND = 0.6
# Interpolation mixes the blank into this many pixels of the picture's rim.
_RIM = 2


def find_picture(raw: np.ndarray) -> np.ndarray:
    """False on plain bands along the edges, with any text on them, and on blank corners."""
    top, bottom = _band_depth(raw), len(raw) - _band_depth(raw[::-1])
    columns = raw[top:bottom].T
    left, right = _band_depth(columns), len(columns) - _band_depth(columns[::-1])

    picture = np.zeros(raw.shape, bool)
    inner = np.s_[top:bottom, left:right]
    picture[inner] = True
    for level in _corner_levels(raw[inner]):
        picture[inner] &= _inside_blank(raw[inner], level)
    return picture


def _band_depth(raw: np.ndarray) -> int:
    """How many of the first rows are a drawn band."""
    columns = scattered(raw.shape[1], _LINE_SAMPLES)
    _, counts = np.unique(raw[0, columns], return_counts=True, equal_nan=False)
    if counts.max() < _EXACT_SHARE * len(columns):
        return 0

    lines = raw[:, columns].astype(float)
    lines[~np.isfinite(lines)] = np.nan
    deepest = int(_DEEPEST_BAND * len(lines))
    middle = lines[deepest:-deepest]
    if np.isnan(middle).all():
        return 0
    ripple = _RIPPLE * np.ptp(np.nanquantile(middle, [0.02, 0.98]))
    # Only an exact match tells a black footer from a dark picture; only a loose one suits a JPEG.
    return max(_plain_depth(lines, deepest, tolerance) for tolerance in (0, ripple))


def _plain_depth(lines: np.ndarray, deepest: int, tolerance: float) -> int:
    levels = np.sort(lines, axis=1)[:, lines.shape[1] // 2]
    distance = np.abs(lines - levels[:, None])
    plain, exact = (distance <= tolerance).mean(axis=1), (distance == 0).mean(axis=1)
    if (plain[deepest:-deepest] >= _PLAIN_LINE).mean() > _RARE:
        return 0

    depths = np.arange(1, deepest + 1)
    ends = depths[
        (plain[:deepest] >= _PLAIN_LINE)
        & (np.cumsum(plain[:deepest]) >= _PLAIN_BAND * depths)
        & (np.cumsum(exact[:deepest]) >= _EXACT_SHARE * depths)
    ]
    if not ends.size:
        return 0
    depth = int(ends[-1])
    alike = np.abs(lines - levels[depth - 1]) <= tolerance
    # A drawn band ends at once; a dark part of the specimen fades into the rest.
    abrupt = alike[depth + 1 : depth + _THICK].mean() < _BACKGROUND
    return depth if abrupt and _is_foreign(alike[deepest:-deepest].mean(), depth) else 0


def _corner_levels(raw: np.ndarray) -> set[np.generic]:
    corners = [raw, raw[::-1], raw[:, ::-1], raw[::-1, ::-1]]
    runs = [edge[0, :_CORNER_RUN] for corner in corners for edge in (corner, corner.T)]
    return {run[0] for run in runs if (run == run[0]).all() and np.isfinite(run[0])}


def _inside_blank(raw: np.ndarray, level: np.generic) -> np.ndarray | bool:
    """The picture within a blank of one level. Shifts, turns and shears all leave it convex."""
    content = raw != level
    rows = np.flatnonzero(content.any(axis=1))
    # If the level fills the middle of the content too, it is the background: no need for a hull.
    if rows.size < 2 or 1 - content[_middle(content)].mean() > _BACKGROUND:
        return True
    height, width = raw.shape
    left, right = np.full(height, np.inf), np.full(height, -np.inf)
    span = np.arange(rows[0], rows[-1] + 1)
    left[span] = np.interp(span, *_lower_hull(rows, content.argmax(axis=1)[rows]))
    right[span] = np.interp(span, *_lower_hull(rows, content[:, ::-1].argmax(axis=1)[rows]))
    right[span] = width - 1 - right[span]
    columns = np.arange(width)
    inside = (columns > left[:, None] - 0.5) & (columns < right[:, None] + 0.5)

    area = np.count_nonzero(inside)
    share = 1 - np.count_nonzero(content) / area
    if area == inside.size or not _is_foreign(share, (inside.size - area) / max(height, width)):
        return True
    from scipy import ndimage

    return ndimage.minimum_filter(inside, 2 * _RIM + 1)


def _middle(content: np.ndarray) -> tuple[slice, ...]:
    """The central half, each way, of the box around the content."""
    spans = (np.flatnonzero(content.any(axis=axis))[[0, -1]] for axis in (1, 0))
    return tuple(
        slice((3 * first + last) // 4, (first + 3 * last) // 4 + 1) for first, last in spans
    )


def _lower_hull(positions: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The corners (positions, values) of the greatest convex function under the values."""
    hull: list[tuple[int, int]] = []
    for x, y in zip(positions.tolist(), values.tolist(), strict=True):
        while len(hull) > 1:
            (x0, y0), (x1, y1) = hull[-2:]
            if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
                break
            hull.pop()
        hull.append((x, y))
    return np.transpose(hull)


def _is_foreign(share: float, depth: float) -> bool:
    """Whether a border is no part of a picture that has `share` of its pixels at that level."""
    return share < _RARE or (share < _BACKGROUND and depth >= _THICK)
