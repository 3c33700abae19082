"""Text files as editors and spreadsheets save them."""

import codecs
import re
from pathlib import Path

from lisa_stages.errors import LisaError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# What a file that is not Unicode may be in, the commonest first. Nothing in it says which.
_CODE_PAGES = ("cp1252", "mac_roman", "cp850", "cp1250", "cp1251", "cp932", "gbk", "cp949", "cp950")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a\0]")


def decodings(data: bytes) -> list[str]:
    """The one reading of Unicode text, or every reading of text in a legacy code page."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if not marked and b"\0" in data[:64]:
        marked = "utf-16-be" if data[:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    if marked:
        return [_tidy(data.decode(marked, "replace"))]
    readings = []
    for encoding in ("utf-8", *_CODE_PAGES):
        try:
            readings.append(_tidy(data.decode(encoding)))
        except UnicodeDecodeError:
            continue
        if encoding == "utf-8":
            break
    return readings


def read_bytes(path: Path, what: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise LisaError(
            f"cannot read the {what} {path}: {error.strerror}; check the path"
        ) from None


def _tidy(text: str) -> str:
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _INVISIBLE.sub("", text)
