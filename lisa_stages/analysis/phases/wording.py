"""Phases, axes and planes as they are read out. Records from before there were any have none."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from math import lcm
from typing import Any

Entry = Mapping[str, Any]

# The image cannot tell the best match from one that has this share of its likelihood.
LOOK_ALIKE = 0.05
# Directions are written as fractions with denominators up to this, if they are such to 4 decimals.
_LARGEST_DENOMINATOR = 24


def indices_text(indices: Sequence[int], brackets: str = "[]") -> str:
    """Such as `[001]`, `(1 -1 0)` or `[12 3 1]`."""
    between = "" if all(0 <= each < 10 for each in indices) else " "
    return brackets[0] + between.join(map(str, indices)) + brackets[1]


def direction_text(direction: Sequence[float]) -> str:
    """Such as `1/2[1 -1 0]`."""
    exact = [Fraction(each).limit_denominator(_LARGEST_DENOMINATOR) for each in direction]
    parts = lcm(*(each.denominator for each in exact))
    rounded = all(abs(each - given) < 1e-4 for each, given in zip(exact, direction, strict=True))
    if not rounded or parts > _LARGEST_DENOMINATOR:
        return f"[{' '.join(f'{each:z.3f}' for each in direction)}]"
    return (f"1/{parts}" if parts > 1 else "") + indices_text([int(it * parts) for it in exact])


def phase_name(match: Entry) -> str:
    block = f" ({match['block']})" if match["block"] else ""
    return f"{'monolayer ' * match['monolayer']}{match['name']}{block}"


def match_text(match: Entry) -> str:
    return f"{phase_name(match)} {indices_text(match['zone_axis'])}"


def best_match(crystal: Entry) -> Entry | None:
    return next(iter(crystal.get("phases", ())), None)


def look_alikes(crystal: Entry) -> list[Entry]:
    return [each for each in crystal.get("phases", [])[1:] if each["likelihood"] >= LOOK_ALIKE]


def identity(crystal: Entry) -> str | None:
    """Such as `Au [001] or Fe [001]`."""
    if not (best := best_match(crystal)):
        return None
    names = [*map(match_text, [best, *look_alikes(crystal)])]
    return f"{names[0]} or {len(names) - 1} look-alikes" if names[3:] else " or ".join(names)


def phases_sentence(crystals: Iterable[Entry]) -> str:
    """What ends a summary: the largest crystal's phase first."""
    crystals = sorted(crystals, key=lambda each: -each["frame_share"])
    named: dict[frozenset[str], str] = {}
    for crystal in crystals:
        if text := identity(crystal):  # the same look-alikes in another order are no news
            named.setdefault(frozenset(text.split(" or ")), text)
    if not named:
        return "None of the phases fits."
    others = sum(not crystal["phases"] for crystal in crystals)
    rest = f"; none for {others} of the crystals" if others else ""
    return f"Phase{'s' * (len(named) > 1)}: {'; '.join(named.values())}{rest}."


def relationship_text(relationship: Entry) -> str:
    """Such as `[110] ∥ [110], (1 -1 1) ∥ (1 -1 -1)`."""
    axes = " ∥ ".join(map(indices_text, relationship["zone_axes"]))
    first, second = (indices_text(each, "()") for each in relationship["planes"])
    angle = f"{relationship['angle_deg']:.1f}°"
    if relationship["parallel"]:
        return f"{axes}, {first} ∥ {second} within {angle}"
    return f"{axes}, {first} at {angle} to {second}"


def scan_text(scan: Entry) -> str:
    return (
        f"pixel size {scan['pixel_size_nm']:.5g} nm, stretch {scan['stretch_percent']:+z.2f}%, "
        f"shear {scan['shear_percent']:+z.2f}%, from {scan['standard']} in {scan['sample']}"
    )
