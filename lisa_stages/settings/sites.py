"""The `sites` setting as people type it: for each crystal a count, or places in its cell."""

from __future__ import annotations

import re
from itertools import combinations
from typing import Any

from lisa_stages.errors import LisaError
from lisa_stages.settings.number_lists import is_sequence, plain_text, readings

Places = tuple[tuple[float, float], ...]
# None leaves a crystal's sites to be found.
ToldSites = int | Places | None

# Fitting them takes time as the square of their number.
MOST_SITES = 64
# Places that differ by less than this share of the cell are one.
_SAME_PLACE = 0.005
_HOW_TO_GIVE = (
    f"give a number of sites from 1 to {MOST_SITES}, or their places as shares of b1 and b2, such "
    "as '(0, 0) (1/2, 1/2)', or auto; put ; between crystals"
)


def parse_sites(given: Any) -> list[ToldSites]:
    """Read `2`, `2; 1`, `2; auto` or `(0, 0) (1/3, 2/3)`; or the same as numbers and lists."""
    # A semicolon within brackets parts two numbers that have decimal commas.
    text = re.sub(r";(?=[^()]*\))", " ", plain_text(_as_text(given)))
    return [_parse_one(part.strip()) for part in text.rstrip("; ").split(";")]


def sites_text(given: Any, crystals: int | None) -> str:
    """The setting in one spelling. `crystals` is how many were told, if any were."""
    told = parse_sites(given)
    if len(told) > 1 and crystals is None:
        raise LisaError("give one value for all crystals, or list the crystals in lattices")
    if len(told) not in (1, crystals):
        raise LisaError(f"lattices lists {crystals}, so give as many values, or one for them all")
    return "; ".join(map(_spelt, told))


def _spelt(told: ToldSites) -> str:
    if isinstance(told, tuple):
        return " ".join(f"({u:z.6g}, {v:z.6g})" for u, v in told)
    return str(told or "auto")


def _as_text(given: Any) -> str:
    if not is_sequence(given):
        return "auto" if given is None else str(given)
    if _are_places(given):
        return " ".join(f"({u} {v})" for u, v in given)
    parts = list(map(_as_text, given))
    # A config's list may hold a place a line.
    return (" " if all(re.fullmatch(r"\([^()]*\)", each) for each in parts) else ";").join(parts)


def _are_places(given: Any) -> bool:
    return len(given) > 0 and all(
        is_sequence(each) and len(each) == 2 and not any(map(is_sequence, each)) for each in given
    )


def _parse_one(text: str) -> ToldSites:
    if text.lower() == "auto":
        return None
    if count := re.fullmatch(r"(\d+)([.,]0+)?", text):
        if 1 <= int(count[1]) <= MOST_SITES:
            return int(count[1])
        raise LisaError(_HOW_TO_GIVE)
    groups = re.findall(r"[(\[]([^()\[\]]*)[)\]]", text)
    if groups and re.search(r"[^\s,()\[\]]", re.sub(r"[(\[][^()\[\]]*[)\]]", "", text)):
        raise LisaError(_HOW_TO_GIVE)
    numbers = [n for each in groups or [text] for n in _shares(each, pair=bool(groups))]
    places = tuple(zip(numbers[::2], numbers[1::2], strict=True))
    if not 1 + (not groups) <= len(places) <= MOST_SITES:
        raise LisaError(_HOW_TO_GIVE)
    for one, other in combinations(places, 2):
        if all(abs(a - b - round(a - b)) < _SAME_PLACE for a, b in zip(one, other, strict=True)):
            raise LisaError(f"{_spelt((one, other))} are one place of the cell; list each once")
    return places


def _shares(text: str, pair: bool) -> list[float]:
    for numbers in readings(text):
        paired = len(numbers) == 2 if pair else len(numbers) % 2 == 0
        if paired and all(abs(each) <= 1 for each in numbers):
            return numbers
    raise LisaError(_HOW_TO_GIVE)
