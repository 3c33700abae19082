"""The Orientation tag of TIFF and Exif, which says how the stored pixels are to be shown."""

from dataclasses import replace

import numpy as np

from lisa_stages.io.images.entry import Entry

ORIENTATION_TAG = 274
# For each of its values, the steps down the stored rows and along them. From 5 on, the axes swap.
_STEPS = {2: (1, -1), 3: (-1, -1), 4: (-1, 1), 5: (1, 1), 6: (-1, 1), 7: (-1, -1), 8: (1, -1)}
_FIRST_SWAPPED = 5


def upright(entry: Entry, orientation: object) -> Entry:
    if not isinstance(orientation, int) or orientation not in _STEPS:
        return entry
    (down, along), swapped = _STEPS[orientation], orientation >= _FIRST_SWAPPED

    def read(frame: int) -> np.ndarray:
        pixels = entry.read(frame)[::down, ::along]
        return np.ascontiguousarray(pixels.swapaxes(0, 1) if swapped else pixels)

    shown = replace(entry, shape=entry.shape[::-1], x=entry.y, y=entry.x) if swapped else entry
    return replace(shown, read=read).noting(
        "The image was turned or mirrored as its Orientation tag asks, and positions follow it."
    )
