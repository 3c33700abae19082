"""PNG, JPEG, BMP and GIF, through Pillow. Their dots per inch are a printer's, and are ignored."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

import numpy as np
from PIL import BmpImagePlugin, GifImagePlugin, ImageFile, JpegImagePlugin, PngImagePlugin

from lisa_stages.io.images.entry import Entry
from lisa_stages.io.images.orientation import ORIENTATION_TAG, upright

# `Image.open` has a size limit of its own, below ours, that can only be lifted for the whole
# process. Each format's class has none.
_CLASSES: dict[bytes, Callable[[IO[bytes]], ImageFile.ImageFile]] = {
    b"\x89P": PngImagePlugin.PngImageFile,
    b"\xff\xd8": JpegImagePlugin.JpegImageFile,
    b"BM": BmpImagePlugin.BmpImageFile,
    b"GI": GifImagePlugin.GifImageFile,
}
_PLAIN_MODES = ("1", "L", "LA", "I", "I;16", "F", "RGB", "RGBA")


@contextmanager
def open_picture(path: Path) -> Iterator[list[Entry]]:
    with path.open("rb") as file:
        kind = _CLASSES.get(file.read(2))
        if kind is None:
            raise ValueError("no PNG, JPEG, BMP or GIF signature")
        file.seek(0)
        picture = kind(file)
        frames, shape = getattr(picture, "n_frames", 1), (picture.height, picture.width)
        entry = Entry("", frames, shape, lambda frame: _read(picture, frame, path))
        # Asked for tags that its header lacks, a PNG would decode itself to look further.
        tags = picture.getexif() if "exif" in picture.info else {}
        yield [upright(entry, tags.get(ORIENTATION_TAG))]


def _read(picture: ImageFile.ImageFile, frame: int, path: Path) -> np.ndarray:
    picture.seek(frame)
    if picture.format == "PNG" and picture.mode != "I;16" and ";16" in str(picture.tile):
        # Pillow keeps only the upper 8 bits of 16-bit colour.
        from imagecodecs import png_decode

        return png_decode(path.read_bytes())
    return np.array(picture if picture.mode in _PLAIN_MODES else picture.convert("RGBA"))
