"""Several numbers in one setting, whose commas may part them or mark their decimals."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from typing import Any
from unicodedata import normalize


def plain_text(text: str) -> str:
    """Without what word processors and spreadsheets add: odd dashes and spaces, and quotes."""
    text = normalize("NFKC", text).translate(str.maketrans("−–⁄\n", "--/;"))
    return text.strip(" \t'\"‘’“”")


def is_sequence(given: Any) -> bool:
    return isinstance(given, list | tuple) or getattr(given, "ndim", 0) > 0


def readings(text: str) -> Iterator[list[float]]:
    """The numbers if commas part them, and then if only spaces do. Brackets count as spaces."""
    text = re.sub(r"[()\[\]]", " ", text)
    for words in (text.replace(",", " ").split(), re.sub(r"\s,|,(?!\d)", " ", text).split()):
        try:
            yield list(map(_number, words))
        except (ValueError, ZeroDivisionError):
            continue


def _number(word: str) -> float:
    above, _, below = word.replace(",", ".").partition("/")
    if not math.isfinite(number := float(above) / float(below or 1)):
        raise ValueError(word)
    return number
