"""What a reader should know before quoting a record's figures."""

from __future__ import annotations

from lisa_stages.analysis.record import Record
from lisa_stages.analysis.record.wording import counted
from lisa_stages.analysis.units import best_unit

# A layer this weak is near what noise can do somewhere among all the lattices that were tried.
_MARGINAL_SIGNIFICANCE = 10
# A layer this empty is more often a pattern of the detector or of compression than a crystal.
_SPARSE_OCCUPANCY = 0.2
# Overlap, noise and strays are worth a word once they touch this share of the sites.
NOTABLE_SHARE = 0.1
# Few crystals bear more strain than this, in percent, while scan distortion often looks like it.
_SUSPECT_HETEROSTRAIN = 4


def cautions(record: Record) -> list[str]:
    """A sentence for each doubt, from the record's other fields alone."""
    layers = record["layers"]
    found = []
    if record["capped"]:
        found.append(
            f"The search stopped at its limit of {counted(record['rounds'], 'round')} with signal "
            "left. Raise max_rounds to look for more."
        )
    weak = [
        str(layer["layer"])
        for layer in layers
        if layer["significance"] is not None and layer["significance"] < _MARGINAL_SIGNIFICANCE
    ]
    if weak:
        subject = f"Layer {weak[0]} is" if len(weak) == 1 else f"Layers {', '.join(weak)} are"
        found.append(f"{subject} marginal, at under {_MARGINAL_SIGNIFICANCE} σ.")
    found += [
        f"Only {layer['occupancy']:.0%} of layer {layer['layer']}'s sites are filled: check that "
        "it is a lattice of particles."
        for layer in layers
        if layer["occupancy"] is not None and layer["occupancy"] < _SPARSE_OCCUPANCY
    ]
    sites = sum(layer["sites"] for layer in layers)
    for name, cause in (
        ("overlapped", "overlap a site of another layer too closely to be judged or placed alone"),
        ("unclear", "are too noisy to be called filled or vacant"),
    ):
        if (count := sum(layer[name] for layer in layers)) > NOTABLE_SHARE * sites:
            found.append(f"{count / sites:.0%} of the sites {cause}.")
    if layers and best_unit(record) not in ("px", "nm"):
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
    return found
