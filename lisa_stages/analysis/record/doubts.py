"""Reasons to distrust a record's lattices, sites or arrangement, each with what to try."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.wording import counted

# A layer this weak is near what noise can do somewhere among all the lattices that were tried.
_MARGINAL_SIGNIFICANCE = 10
# A layer this empty is more often a pattern of the detector or of compression than a crystal.
_SPARSE_OCCUPANCY = 0.2
# Two sheets that slip by less than this share of a cell across the frame hardly differ from one
# whose motif changes. In simulations their twist is first measured wrongly near a fifth.
_LEAST_SLIP = 0.25
# Patches of order turn up in any dense packing. So many crystals should explain this share.
_SEVERAL, _LEAST_EXPLAINED = 3, 0.3


class Objection(NamedTuple):
    """A doubt, another reading and the setting that selects it. Any of them can be absent."""

    doubt: str | None
    reading: str | None = None
    setting: str | None = None


def numbered(noun: str, numbers: Sequence[int]) -> str:
    """Such as `crystal 1` or `crystals 0, 2 and 3`."""
    *others, last = map(str, numbers)
    return f"{noun}s {', '.join(others)} and {last}" if others else f"{noun} {last}"


def ran_out(record: Record) -> str:
    return (
        f"The search stopped at its limit of {counted(record['rounds'], 'round')} with signal "
        "left. Raise max_rounds to look for more."
    )


def without_lattice(record: Record) -> str:
    """What to try where nothing was found."""
    if "mask" in record["told"]:
        return "If you expect a lattice, check that the mask is non-zero on it, or set lattices."
    return (
        "If you can see a lattice, set lattices to its basis in pixels, as b1x,b1y,b2x,b2y. If it "
        "holds only a part of the frame, set crop or mask to that part."
    )


def weak_layers(record: Record) -> list[str]:
    layers = record["layers"]
    weak = [
        layer["layer"]
        for layer in layers
        if layer["significance"] is not None and layer["significance"] < _MARGINAL_SIGNIFICANCE
    ]
    found = []
    if weak:
        crystals = numbered("crystal", sorted({layers[each]["crystal"] for each in weak}))
        found.append(
            f"{numbered('Layer', weak)} {'are' if weak[1:] else 'is'} marginal, at under "
            f"{_MARGINAL_SIGNIFICANCE} σ, in {crystals}. Sum more frames, use a wider field, or "
            "set sites to those that you expect."
        )
    return found + [
        f"Only {layer['occupancy']:.0%} of layer {layer['layer']}'s sites are filled: check that "
        f"crystal {layer['crystal']} is a lattice of particles, and set lattices or sites if not."
        for layer in layers
        if layer["occupancy"] is not None and layer["occupancy"] < _SPARSE_OCCUPANCY
    ]


def weak_arrangement(record: Record) -> list[str]:
    """Stacks that the frame does not resolve, and patchworks that explain little."""
    found = [
        "Crystals {} and {} are called stacked, but differ too little for this frame: they may be "
        "one crystal whose motif changes, and their twist is unsure. Use a wider field, crop to "
        "an even part, or set lattices to one of them.".format(*relation["crystals"])
        for relation in record["relations"]
        if relation["arrangement"] == "stacked" and _slip(relation, record) < _LEAST_SLIP
    ][:1]
    explained = [layer["explained"] for layer in record["layers"]]
    count = len(record["crystals"])
    if count >= _SEVERAL and None not in explained and sum(explained) < _LEAST_EXPLAINED:
        found.append(
            f"{count} crystals explain only {sum(explained):.0%} of the image: some may be chance "
            "patches or parts of one, and others missed. Crop to one of them, or set lattices."
        )
    return found


def _slip(relation: Record, record: Record) -> float:
    """In cells, from one side of the frame to the other."""
    if relation["heterostrain_percent"] is None or record["diffraction"]:
        return math.inf
    strain = (abs(relation["mismatch_percent"]) + relation["heterostrain_percent"] / 2) / 100
    cells = max(record["width_px"], record["height_px"])
    cells /= record["crystals"][relation["crystals"][0]]["a_px"]
    return float(math.hypot(math.radians(relation["twist_deg"]), strain) * cells)
