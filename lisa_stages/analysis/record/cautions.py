"""What a reader should know before quoting a record's figures."""

from __future__ import annotations

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.doubts import ran_out, weak_layers
from lisa_stages.analysis.units import best_unit

# Overlap, noise and strays are worth a word once they touch this share of the sites.
NOTABLE_SHARE = 0.1
# Few crystals bear more strain than this, in percent, while scan distortion often looks like it.
_SUSPECT_HETEROSTRAIN = 4


def cautions(record: Record) -> list[str]:
    """The doubts, and then the routine remarks, from the record's other fields alone."""
    layers = record["layers"]
    found = [*record["doubts"], *weak_layers(record)]
    if record["capped"]:
        found.append(ran_out(record))
    sites = sum(layer["sites"] for layer in layers)
    for name, cause in (
        ("overlapped", "overlap a site of another layer too closely to be judged or placed alone"),
        ("unclear", "are too noisy to be called filled or vacant"),
    ):
        if (count := sum(layer[name] for layer in layers)) > NOTABLE_SHARE * sites:
            found.append(f"{count / sites:.0%} of the sites {cause}.")
    if layers and (record["diffraction"] or best_unit(record) not in ("px", "nm")):
        found.append(
            "This is a diffraction pattern: the cell is the reciprocal lattice's, and a vacant "
            "site is a weak reflection."
        )

    def greatest(name: str) -> float:
        return max((relation[name] or 0 for relation in record["relations"]), default=0)

    if (heterostrain := greatest("heterostrain_percent")) > _SUSPECT_HETEROSTRAIN:
        found.append(
            f"Two cells differ in shape by {heterostrain:.0f}%. Unless they are different "
            "materials, that is scan distortion more than heterostrain."
        )
    if greatest("moire_period_px") > max(record["width_px"], record["height_px"]):
        found.append(
            "The moiré period is longer than the frame: it follows from the lattices and is not "
            "seen. Crystals so alike may also be twins in one sheet."
        )
    return list(dict.fromkeys(found))
