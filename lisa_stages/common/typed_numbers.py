"""One number, as people in any country type it."""

import re
from unicodedata import normalize

from lisa_stages.errors import LisaError

# Thousands in groups, then decimals after another mark: 1,250.5 or 1.250,5 or 1 250,5.
_GROUPED = re.compile(r"[-+]?\d{1,3}([,. '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


def parse_number(text: str) -> float:
    text = normalize("NFKC", text).strip().replace("−", "-")
    if _AMBIGUOUS.fullmatch(text):
        raise LisaError("its comma could mark decimals or thousands, so write it without one")
    if grouped := _GROUPED.fullmatch(text):
        text = text.replace(grouped[1], "")
    try:
        return float(text.replace(",", "."))
    except ValueError:
        raise LisaError("give a number") from None
