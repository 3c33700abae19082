"""Which parts of a record the user told, and where the image does not bear them out."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.doubts import numbered
from lisa_stages.settings.sites import parse_sites
from lisa_stages.stages.fit.sites import CLOSEST, DIMMEST


def told_crystals(record: Record, borne_out: Sequence[int]) -> list[Record]:
    """The record's crystals, each with its told parts. `borne_out` is empty if all were found."""
    told, crystals = record["told"], record["crystals"]
    sites = parse_sites(told.get("sites", "auto"))
    marked = []
    for number, crystal in enumerate(crystals):
        parts = {"lattice": len(borne_out), "sites": "like" in told or sites[number % len(sites)]}
        shown = bool(borne_out[number]) if len(borne_out) else None
        marked.append(crystal | {"told": [it for it in parts if parts[it]], "borne_out": shown})
    return marked


def told_doubts(record: Record, too_large: Sequence[int]) -> Iterator[str]:
    setting = "like" if "like" in record["told"] else "lattices"
    unseen = [each["crystal"] for each in record["crystals"] if each["borne_out"] is False]
    if unseen:
        yield (
            f"The image does not bear out the told lattice of {numbered('crystal', unseen)}: noise "
            "or one set of fringes would fit as well, so its figures mean little. Check it against "
            f"the report's spectrum, or leave out {setting} to see what the search finds."
        )
    for number, times in enumerate(too_large):
        if times > 1:
            yield (
                f"The image does not bear out the whole told cell of crystal {number}: one {times} "
                f"times smaller has all the peaks that show. Leave out {setting} to get that one."
            )
    for crystal in record["crystals"]:
        layers = [record["layers"][number] for number in crystal["layers"]]
        absent = [each["layer"] for each in layers if _is_no_particle(each, layers)]
        if absent and "sites" in crystal["told"] and crystal["crystal"] not in unseen:
            yield (
                f"The image does not bear out every told site of crystal {crystal['crystal']}: it "
                f"shows little or no particle of its own for {numbered('layer', absent)}. Check "
                "the averaged cell, or set fewer sites."
            )


def _is_no_particle(layer: Record, layers: list[Record]) -> bool:
    """Whether it is dimmer, or closer to a brighter one, than any site that is found can be."""
    height, b1, b2 = layer["relative_brightness"], complex(*layer["b1"]), complex(*layer["b2"])
    for other in layers:
        u, v = (a - b - round(a - b) for a, b in zip(layer["site"], other["site"], strict=True))
        crowded = abs(u * b1 + v * b2) < CLOSEST * layer["width_px"]
        if height < other["relative_brightness"] * (1 if crowded else DIMMEST):
            return True
    return False
